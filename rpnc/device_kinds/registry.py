"""Finding a kind by its prefix, and a device's setting by its name."""

from collections.abc import Iterable
from dataclasses import fields

from rpnc.device_kinds.air import AirKind
from rpnc.device_kinds.base import DeviceKind
from rpnc.device_kinds.file import FileKind
from rpnc.device_kinds.plug_ins import PlugIns, load_plug_ins
from rpnc.device_kinds.soapy import SoapyKind
from rpnc.device_kinds.usrp import UsrpKind
from rpnc.device_kinds.zmq import ZmqKind
from rpnc.errors import InputError

BUILT_IN_KINDS: dict[str, type[DeviceKind]] = {
    kind.prefix: kind for kind in (AirKind, UsrpKind, SoapyKind, ZmqKind, FileKind)
}
BUILT_IN_SETTINGS = {item.name: item for kind in BUILT_IN_KINDS.values() for item in fields(kind.settings)}


def list_forms(kinds: Iterable[type[DeviceKind]]) -> str:
    """As in "air:NAME, uhd:ARGS or file:PATH"."""
    *others, last = (f"{kind.prefix}:{kind.argument_form}" for kind in kinds)
    return f"{', '.join(others)} or {last}"


BUILT_IN_FORMS = list_forms(BUILT_IN_KINDS.values())


class Registry:
    """Outside packages are looked at only for what is not built in, so they cannot slow or break what is."""

    def __init__(self, reserved_names: Iterable[str]) -> None:
        """`reserved_names` are those of RPNC's own that no device's setting may have."""
        self._taken_names = frozenset([*reserved_names, *BUILT_IN_SETTINGS])

    def plug_ins(self) -> PlugIns:
        return load_plug_ins(frozenset(BUILT_IN_KINDS), self._taken_names)

    def kind_of(self, device: str | None) -> type[DeviceKind]:
        """`device` is PREFIX:ARGUMENT or a prefix alone. None is the air."""
        if not device:
            return AirKind
        prefix = device.partition(":")[0].strip().lower()
        if prefix in BUILT_IN_KINDS:
            return BUILT_IN_KINDS[prefix]
        plug_ins = self.plug_ins()
        if prefix in plug_ins.kinds:
            return plug_ins.kinds[prefix]
        if prefix in plug_ins.faults:
            raise InputError(plug_ins.faults[prefix])
        forms = list_forms([*BUILT_IN_KINDS.values(), *plug_ins.kinds.values()])
        raise InputError(plug_ins.with_faults(f"device: {device!r} is not one of {forms}"))

    def parse(self, device: str | None) -> DeviceKind:
        kind = self.kind_of(device)
        argument = (device or "").partition(":")[2]
        return kind(argument or kind.default_argument())
