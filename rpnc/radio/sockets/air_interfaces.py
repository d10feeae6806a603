"""Running airs as Scapy interfaces, for `sniff(iface=...)` and `sendp(iface=...)`."""

from collections.abc import Callable
from typing import Any

from scapy.interfaces import InterfaceProvider, NetworkInterface
from scapy.supersocket import SuperSocket

from rpnc.device_kinds.air import AirKind
from rpnc.errors import DeviceError, InputError
from rpnc.host import runtime


class AirProvider(InterfaceProvider):
    """Each running air as interfaces: air:NAME listens to both links, and air:NAME:a and air:NAME:b are nodes."""

    name = "RPNC"
    headers = ("Name",)
    header_sort = 0
    socket_class: Callable[..., SuperSocket]  # set by the socket's module, which imports this one

    def load(self) -> dict[str, NetworkInterface]:
        try:
            airs = runtime.running("air")
        except DeviceError:
            return {}
        names = [f"{AirKind(air)}{suffix}" for air in airs for suffix in ("", ":a", ":b")]
        return {
            name: NetworkInterface(self, {"name": name, "network_name": name, "description": name}) for name in names
        }

    def _is_valid(self, dev: NetworkInterface) -> bool:
        return False  # or Scapy would make one its default interface on a host without routes

    def _l2socket(self, dev: NetworkInterface) -> Any:
        name, _, role = dev.name.removeprefix(f"{AirKind.prefix}:").partition(":")
        air = AirKind(name)

        def open_socket(filter: str | None = None, **_: object) -> SuperSocket:
            if filter:
                raise InputError("a BPF filter cannot read RPNC frames; use lfilter")
            return self.socket_class(role or "monitor", str(air))

        return open_socket

    _l2listen = _l2socket

    def _format(self, dev: NetworkInterface, **options: Any) -> tuple[str]:
        return (dev.name,)
