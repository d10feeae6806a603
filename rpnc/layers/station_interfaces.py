"""Running stations as Scapy interfaces, for `sniff(iface="rpnc:NAME")` and `sendp(iface="rpnc:NAME")`."""

import importlib
from typing import Any

from scapy.config import conf
from scapy.interfaces import InterfaceProvider, NetworkInterface
from scapy.supersocket import SuperSocket

from rpnc.errors import DeviceError, InputError
from rpnc.host.station_names import INTERFACE_PREFIX, running_stations

_SOCKET_MODULE = "rpnc.radio.wiretap.supersocket"  # it needs the layers, so it loads on use


class StationProvider(InterfaceProvider):
    name = "RPNC"
    headers = ("Name",)
    header_sort = 0

    def load(self) -> dict[str, NetworkInterface]:
        try:
            names = [INTERFACE_PREFIX + station for station in running_stations()]
        except DeviceError:
            return {}
        return {
            name: NetworkInterface(self, {"name": name, "network_name": name, "description": name}) for name in names
        }

    def _is_valid(self, dev: NetworkInterface) -> bool:
        return False  # or Scapy would make one its default interface on a host without routes

    def _opener(self, dev: NetworkInterface, sees_all: bool) -> Any:
        def open_socket(filter: str | None = None, **options: object) -> SuperSocket:
            if filter:
                raise InputError("a BPF filter cannot read RPNC frames; use lfilter")
            reads_at_once = sees_all or "nofilter" in options  # `srp` gives that, and `sendp` does not
            return importlib.import_module(_SOCKET_MODULE).WiretapSocket(dev.name, sees_all, reads_at_once)

        return open_socket

    def _l2listen(self, dev: NetworkInterface) -> Any:
        return self._opener(dev, sees_all=True)

    def _l2socket(self, dev: NetworkInterface) -> Any:
        return self._opener(dev, sees_all=False)

    def _format(self, dev: NetworkInterface, **options: Any) -> tuple[str]:
        return (dev.name,)


# Registering it the usual way would look for stations at once. Scapy looks again when it meets a name it does not know.
conf.ifaces.providers[StationProvider] = StationProvider()
