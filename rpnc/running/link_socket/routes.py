"""The open links' routes in Scapy's own tables, for IPv4 and IPv6. The kernel does not know of them.

With the routes, Scapy fills in our addresses, and asks for its neighbours' MACs over the link. Without them, a packet
for the peer would leave by the default route.
"""

import functools
import ipaddress
from ipaddress import IPv4Interface, IPv6Interface
from typing import Any

from scapy.config import conf
from scapy.route import Route
from scapy.route6 import Route6

from rpnc.settings import ADDRESSES

_BEST_METRIC = 0
_SOURCE_COLUMN = 4  # of a route: an IPv4 address, or a list of IPv6 addresses

_addresses: dict[str, IPv4Interface | IPv6Interface] = {}  # by interface, oldest first
_inserted: dict[int, list[tuple[Any, ...]]] = {4: [], 6: []}  # the routes that came from here, by IP version


def add(iface: str, address: IPv4Interface | IPv6Interface) -> None:
    _restore_after_resync()
    _addresses[iface] = address
    _refresh_both()


def remove(iface: str) -> None:
    """The user's own routes through the interface go with it."""
    _addresses.pop(iface, None)
    conf.route.ifdel(iface)
    conf.route6.ifdel(iface)
    _refresh_both()


@functools.cache  # once
def _restore_after_resync() -> None:
    """`resync` replaces a table with the kernel's. Scapy has no hook for routes, so we wrap that method."""
    _wrap_resync(Route, version=4)
    _wrap_resync(Route6, version=6)


def _wrap_resync(table_class: Any, version: int) -> None:
    from_the_kernel = table_class.resync

    @functools.wraps(from_the_kernel)
    def resync(table: Route | Route6) -> None:
        from_the_kernel(table)
        _refresh(table, version)

    table_class.resync = resync


def _refresh_both() -> None:
    _refresh(conf.route, version=4)
    _refresh(conf.route6, version=6)


def _refresh(table: Any, version: int) -> None:
    """Among equal routes Scapy takes the first, so the newest link's go in front."""
    others = [route for route in table.routes if route not in _inserted[version]]
    links = {iface: address for iface, address in list(_addresses.items()) if address.version == version}
    # Scapy keeps a packet for an address of this host off the link, unless that address has a route of its own. But the
    # peer may run on this host: as another link socket, or on a TAP, perhaps one that is yet to come.
    nearby = [*links.values(), *ADDRESSES.values(), *_sources_of(others)]
    hosts = list(dict.fromkeys(ipaddress.ip_interface(address).ip for address in nearby))
    ours = []
    for iface, own in reversed(links.items()):
        ours.append(_route(own.network, iface, own))
        if own.version == 6 and own.is_link_local:  # every interface has such an address, so it shows no peer
            continue
        peers = [host for host in hosts if host in own.network and host != own.ip]
        ours += [_route(ipaddress.ip_network(peer), iface, own) for peer in peers]
    table.routes = ours + others
    table.invalidate_cache()
    _inserted[version] = ours


def _sources_of(routes: list[tuple[Any, ...]]) -> list[str]:
    sources: list[str] = []
    for route in routes:
        source = route[_SOURCE_COLUMN]
        sources += [source] if isinstance(source, str) else source
    return [source for source in sources if source]


def _route(
    network: ipaddress.IPv4Network | ipaddress.IPv6Network, iface: str, own: IPv4Interface | IPv6Interface
) -> tuple[Any, ...]:
    """As the table of its version has it, with no gateway."""
    if network.version == 4:
        return int(network.network_address), int(network.netmask), "0.0.0.0", iface, str(own.ip), _BEST_METRIC
    return str(network.network_address), network.prefixlen, "::", iface, [str(own.ip)], _BEST_METRIC
