"""An open link as a Scapy interface, with routes in Scapy's own table. The kernel knows of neither."""

import ipaddress
from collections.abc import Callable
from typing import Any

import scapy.route  # noqa: F401 (it makes conf.route)
from scapy.config import conf
from scapy.data import ARPHDR_ETHER
from scapy.interfaces import InterfaceProvider, NetworkInterface
from scapy.supersocket import SuperSocket

from rpnc.errors import DeviceError
from rpnc.running.link_socket.frame_filter import FrameFilter
from rpnc.running.link_socket.shared_link import SharedLink
from rpnc.settings import ADDRESSES

_NO_GATEWAY = "0.0.0.0"
_BEST_METRIC = 0


class LinkProvider(InterfaceProvider):
    name = "RPNC"
    headers = ("Name",)
    header_sort = 0
    # Gets a link, whether to give packets without their Ethernet header, and a test of each frame. The socket's module
    # sets it, since that imports this one.
    open_socket: Callable[[SharedLink, bool, Callable[[bytes], bool] | None], SuperSocket]

    def load(self) -> dict[str, NetworkInterface]:
        return {link.iface: self._interface_of(link) for link in SharedLink.running()}

    def _interface_of(self, link: SharedLink) -> NetworkInterface:
        names = dict.fromkeys(("name", "network_name", "description"), link.iface)
        ips = [str(link.identity.address.ip)] if link.identity.address else []
        return NetworkInterface(self, names | {"mac": link.identity.mac, "ips": ips, "type": ARPHDR_ETHER})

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
    """With the routes, Scapy fills in our addresses, and sends its ARP requests over the link."""
    withdraw(link)
    conf.ifaces[link.iface] = conf.ifaces.providers[LinkProvider]._interface_of(link)
    own = link.identity.address
    if not own:
        return
    # The peer may run on this host. Scapy routes a local address to the loopback, unless it has a route of its own.
    peers = [ipaddress.IPv4Interface(address).ip for address in ADDRESSES.values()]
    networks = [own.network, *(ipaddress.IPv4Network(peer) for peer in peers if peer in own.network and peer != own.ip)]
    for network in networks:
        route = (int(network.network_address), int(network.netmask), _NO_GATEWAY, link.iface, str(own.ip), _BEST_METRIC)
        conf.route.routes.insert(0, route)
    conf.route.invalidate_cache()


def withdraw(link: SharedLink) -> None:
    conf.ifaces.pop(link.iface, None)
    conf.route.ifdel(link.iface)


conf.ifaces.register_provider(LinkProvider)
