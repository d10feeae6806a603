"""The device kinds of outside packages, which name them in entry points. See docs/extending.md."""

import functools
import re
from dataclasses import Field, dataclass, field, fields, is_dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from rpnc.device_kinds.base import DeviceKind
from rpnc.errors import InputError
from rpnc.setting_fields import is_setting

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

ENTRY_POINT_GROUP = "rpnc.devices"
# What users type is put in lower case before it is looked up, and a prefix also names a socket's file.
_NAME = re.compile(r"[a-z][a-z0-9_]{0,31}")
_NAME_RULE = "up to 32 lower-case letters, digits and underscores, a letter first"


class _Offer(NamedTuple):
    package: str
    kind: type[DeviceKind]

    @property
    def settings(self) -> dict[str, Field[Any]]:
        return {item.name: item for item in fields(self.kind.settings)}


@dataclass
class PlugIns:
    """All but `settings` are by prefix."""

    kinds: dict[str, type[DeviceKind]] = field(default_factory=dict)
    packages: dict[str, str] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)  # why one cannot be used
    settings: dict[str, Field[Any]] = field(default_factory=dict)

    def with_faults(self, message: str) -> str:
        """For a prefix or setting that is unknown. It may be that of a package which cannot be used."""
        return " ".join([message, *(f"({fault})" for fault in self.faults.values())])


def describe_fault(package: str, prefix: str, cause: str) -> str:
    return f"device {prefix} of package {package} cannot be used: {cause}; mend, update or uninstall that package"


def describe_exception(error: Exception) -> str:
    return " ".join([f"{type(error).__name__}:", *str(error).split()])


@functools.cache
def load_plug_ins(taken_prefixes: frozenset[str], taken_names: frozenset[str]) -> PlugIns:
    """Import them all. One that cannot be used is noted, and is an error only to whoever asks for it."""
    from importlib.metadata import entry_points  # slow to import

    plug_ins = PlugIns()
    try:
        entries = sorted(entry_points(group=ENTRY_POINT_GROUP), key=lambda entry: (entry.name, _package(entry)))
    except (OSError, TypeError, ValueError) as error:
        plug_ins.faults[ENTRY_POINT_GROUP] = f"some package's entry_points.txt is damaged ({describe_exception(error)})"
        return plug_ins

    offers = []
    for entry in entries:
        try:
            offer = _Offer(_package(entry), _load_kind(entry, taken_prefixes))
            _check_settings(offer.kind.settings, taken_names)
            offers.append(offer)
        except InputError as error:
            plug_ins.faults[entry.name] = describe_fault(_package(entry), entry.name, str(error))

    for offer in offers:
        prefix = offer.kind.prefix
        if clash := _find_clash(offer, offers):
            plug_ins.faults[prefix] = describe_fault(offer.package, prefix, clash)
        else:
            plug_ins.kinds[prefix] = offer.kind
            plug_ins.packages[prefix] = offer.package
            plug_ins.settings |= offer.settings
    return plug_ins


def _package(entry: "EntryPoint") -> str:
    name = entry.dist.metadata["Name"] if entry.dist else None
    return name or entry.value


def _load_kind(entry: "EntryPoint", taken_prefixes: frozenset[str]) -> type[DeviceKind]:
    if entry.name in taken_prefixes:
        raise InputError("its prefix is one of RPNC's own")
    if not _NAME.fullmatch(entry.name):
        raise InputError(f"a prefix must be {_NAME_RULE}")
    try:
        kind = entry.load()
    except Exception as error:  # importing runs the package's code, which may raise anything
        raise InputError(f"{entry.value} fails to import ({describe_exception(error)})") from None
    if not isinstance(kind, type) or not issubclass(kind, DeviceKind):
        raise InputError(f"{entry.value} is not a subclass of rpnc.radio.DeviceKind")
    if getattr(kind, "prefix", None) != entry.name:
        raise InputError(f"{entry.value} must set prefix to the name of its entry point")
    if not isinstance(getattr(kind, "driver", None), str):
        raise InputError(f'{entry.value} must set driver to a text like "module:Class"')
    return kind


def _check_settings(settings: object, taken_names: frozenset[str]) -> None:
    if not isinstance(settings, type) or not is_dataclass(settings):
        raise InputError("its settings are not a dataclass")
    for item in fields(settings):
        if not is_setting(item):
            raise InputError(f"its setting {item.name} is not made by rpnc.radio.setting")
        if not _NAME.fullmatch(item.name):
            raise InputError(f"the name of its setting {item.name} must be {_NAME_RULE}")
        if item.name in taken_names:
            raise InputError(f"its setting {item.name} has a name that RPNC uses")


def _find_clash(offer: _Offer, offers: list[_Offer]) -> str | None:
    """Both sides of a clash are refused. To prefer one would give the other's users the wrong device, or range."""
    for other in offers:
        if other is offer:
            continue
        if other.kind.prefix == offer.kind.prefix:
            return f"package {other.package} has the same prefix"
        for name, item in offer.settings.items():
            # Kinds that inherit a setting from one base class have the very same field, and so share it.
            if name in other.settings and other.settings[name] is not item:
                return f"device {other.kind.prefix} of package {other.package} also has a setting {name}"
    return None
