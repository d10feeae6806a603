"""An open link as a Scapy interface, with routes in Scapy's own table. The kernel knows of neither."""

from collections.abc import Callable
from typing import Any

from scapy.config import conf
from scapy.data import ARPHDR_ETHER
from scapy.interfaces import InterfaceProvider, NetworkInterface
from scapy.supersocket import SuperSocket

from rpnc.errors import DeviceError
from rpnc.running.link_socket import routes
from rpnc.running.link_socket.frame_filter import FrameFilter
from rpnc.running.link_socket.identity import Identity
from rpnc.running.link_socket.shared_link import SharedLink

# By interface. A link that has failed stays until it is closed, so that its packets raise and take no other route.
_announced: dict[str, Identity] = {}


class LinkProvider(InterfaceProvider):
    name = "RPNC"
    headers = ("Name",)
    header_sort = 0
    # Gets a link, whether to give packets without their Ethernet header, and a test of each frame. The socket's module
    # sets it, since that imports this one.
    open_socket: Callable[[SharedLink, bool, Callable[[bytes], bool] | None], SuperSocket]

    def load(self) -> dict[str, NetworkInterface]:
        return {iface: self._interface_of(iface, identity) for iface, identity in list(_announced.items())}

    def _interface_of(self, iface: str, identity: Identity) -> NetworkInterface:
        names = dict.fromkeys(("name", "network_name", "description"), iface)
        return NetworkInterface(self, names | {"mac": identity.mac, "ips": identity.ips, "type": ARPHDR_ETHER})

    def _is_valid(self, dev: NetworkInterface) -> bool:
        return False  # or Scapy would make it the default interface on a host without routes

    def _opener(self, dev: NetworkInterface, is_layer_3: bool) -> Any:
        def open_socket(filter: str | None = None, **_: object) -> SuperSocket:
            for link in SharedLink.running():
                if link.iface == dev.name:
                    return LinkProvider.open_socket(link, is_layer_3, FrameFilter(filter) if filter else None)
            raise DeviceError(f"{dev.name} is closed")

        return open_socket

    def _l2socket(self, dev: NetworkInterface) -> Any:
        return self._opener(dev, is_layer_3=False)

    _l2listen = _l2socket

    def _l3socket(self, dev: NetworkInterface, ipv6: bool) -> Any:
        return self._opener(dev, is_layer_3=True)

    def _format(self, dev: NetworkInterface, **options: Any) -> tuple[str]:
        return (dev.name,)


def announce(link: SharedLink) -> None:
    if _announced.get(link.iface) is link.identity:  # by an earlier socket
        return
    withdraw(link)  # a failed link of that name, or the parent's before a fork
    _announced[link.iface] = link.identity
    conf.ifaces[link.iface] = conf.ifaces.providers[LinkProvider]._interface_of(link.iface, link.identity)
    if link.identity.address:
        routes.add(link.iface, link.identity.address)


def withdraw(link: SharedLink) -> None:
    _announced.pop(link.iface, None)
    conf.ifaces.pop(link.iface, None)
    routes.remove(link.iface)


conf.ifaces.register_provider(LinkProvider)
