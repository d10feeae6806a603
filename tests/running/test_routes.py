"""A link's routes in Scapy's tables, beside a made-up kernel's. Nothing is sent."""

from ipaddress import ip_interface

import pytest
from scapy.config import conf
from scapy.route import Route
from scapy.route6 import Route6

from rpnc.running.link_socket import routes

VERSIONS = pytest.mark.parametrize(
    ("name", "first", "second", "third", "length"),
    [("route", "10.9.0.1", "10.9.0.2", "10.9.0.3", 24), ("route6", "fd86::1", "fd86::2", "fd86::3", 64)],
)


@pytest.fixture(autouse=True)
def kernel(monkeypatch):
    tables = {
        "route": [(0, 0, "192.0.2.1", "lan", "192.0.2.2", 0)],
        "route6": [("::", 0, "fe80::1", "lan", ["2001:db8::2"], 0), ("fe80::", 64, "::", "lan", ["fe80::2"], 256)],
    }
    monkeypatch.setattr("scapy.arch.read_routes", lambda: list(tables["route"]))
    monkeypatch.setattr("scapy.route6.read_routes6", lambda: list(tables["route6"]))
    monkeypatch.setattr(conf, "route", Route())
    monkeypatch.setattr(conf, "route6", Route6())
    yield tables
    routes.remove("a")
    routes.remove("b")


def way_to(name, address):
    return getattr(conf, name).route(address)[:2]


@VERSIONS
def test_a_links_route_outlives_each_rebuilding_and_goes_with_the_link(kernel, name, first, second, third, length):
    routes.add("a", ip_interface(f"{first}/{length}"))
    table = getattr(conf, name)
    before = list(table.routes)
    assert way_to(name, second) == ("a", first)
    table.resync()
    assert way_to(name, second) == ("a", first) and table.routes == before
    setattr(conf, name, type(table)())
    assert way_to(name, second) == ("a", first) and way_to("route6", "ff02::1")[0] == "lan"
    routes.remove("a")
    assert getattr(conf, name).routes == kernel[name]
    getattr(conf, name).resync()
    assert way_to(name, second)[0] == "lan"


@VERSIONS
def test_two_links_of_one_process_reach_each_other(name, first, second, third, length):
    routes.add("a", ip_interface(f"{first}/{length}"))
    routes.add("b", ip_interface(f"{second}/{length}"))
    for _ in range(2):
        assert [way_to(name, to) for to in (second, first, third)] == [("a", first), ("b", second), ("b", second)]
        getattr(conf, name).resync()
    routes.remove("b")
    assert way_to(name, third) == ("a", first)


def test_a_tap_of_this_host_is_reached_over_the_link(kernel):
    routes.add("a", ip_interface("10.9.0.1/24"))
    kernel["route"].append((0x0A090000, 0xFFFFFF00, "0.0.0.0", "tap", "10.9.0.2", 0))
    conf.route.resync()
    assert way_to("route", "10.9.0.2") == ("a", "10.9.0.1")


def test_the_users_route_through_a_link_stays_while_other_links_come_and_go():
    routes.add("a", ip_interface("10.9.0.1/24"))
    conf.route.add(net="198.51.100.0/24", gw="10.9.0.2")
    routes.add("b", ip_interface("fd86::2/64"))
    routes.remove("b")
    assert way_to("route", "198.51.100.7") == ("a", "10.9.0.1")
