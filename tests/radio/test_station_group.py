"""Stations with no profile of their own follow their relay's, in virtual time."""

import random

import pytest

from rpnc.device_kinds.base import SourceFacts
from rpnc.errors import DeviceError
from rpnc.lab.virtual import VirtualDevice, VirtualNetwork
from rpnc.link.endpoint import endpoint_for
from rpnc.link.port import LinkPort
from rpnc.radio.devices import tuning_for
from rpnc.radio.station_group import StationGroup, resolve
from rpnc.settings import LinkSettings, Settings, radio_settings
from tests.link.pair import number_of, numbered
from tests.support import long


class Host:
    """A node's interface."""

    def __init__(self):
        self.waiting, self.received = [], []

    def read(self):
        waiting, self.waiting = self.waiting, []
        return waiting

    def write(self, packet):
        self.received.append(number_of(bytes(packet)))


class Network:
    """Groups on a virtual air, which tells them its sample rate and nothing else."""

    def __init__(self, monkeypatch, air_profile="paper"):
        self.virtual = VirtualNetwork(Settings().updated({"profile": air_profile, "snr": 14}))
        self.groups, self.hosts, self.endpoints = {}, {}, {}
        facts = SourceFacts(link="both", rate_hz=self.virtual.grid.rate_hz)
        monkeypatch.setattr("rpnc.device_kinds.air.AirKind.source_facts", lambda *_: facts)
        monkeypatch.setattr("rpnc.radio.station_group.open_device", self._open_device)

    def _open_device(self, settings, role, link, wait_s):
        return VirtualDevice(self.virtual.medium, tuning_for(settings, role, link), self.virtual.now_s)

    def add(self, role, profile=None, link=None):
        settings, links = resolve(role, radio_settings(device="air:virtual", profile=profile), link)
        port = None
        if role in ("a", "b"):
            self.hosts[role] = Host()
            self.endpoints[role] = endpoint_for(LinkSettings(), settings.modem, random.Random(role))
            port = LinkPort(self.endpoints[role], self.hosts[role])
        if role in self.groups:
            self.groups[role].close()
        group = self.groups[role] = StationGroup(role, settings, links, port)
        if port:
            port.endpoint.change_profile(group.profile)
            group.on_new_profile.append(port.endpoint.change_profile)
        return group

    def run(self, seconds, until=lambda: False):
        def ready_s(group):
            return min(each.device.ready_s(each.stream.missing(*each.wanted())) for each in group._all_stations)

        end_s = self.virtual.now_s + seconds
        while not until() and self.virtual.now_s < end_s:
            group = min(self.groups.values(), key=ready_s)
            self.virtual.now_s = ready_s(group)
            group.step()
        return until()

    def offer(self, numbers):
        for host in self.hosts.values():
            host.waiting += [numbered(number, 1000) for number in numbers]

    def has_delivered(self, count):
        return all(host.received == list(range(count)) for host in self.hosts.values())


@pytest.fixture
def network(monkeypatch):
    return Network(monkeypatch)


@pytest.mark.parametrize(
    "profile",
    ["adaptive", "modulation=qpsk,slot=12ms", long("adaptive,slot=4ms"), long("wide"), long("adaptive,rate=2M")],
)
def test_nodes_follow_a_relay_that_starts_later_and_keep_what_was_queued(monkeypatch, profile):
    network = Network(monkeypatch, profile)
    nodes = [network.add(role) for role in "ab"]
    network.offer(range(10))
    network.run(0.1)
    relay = network.add("relay", profile)
    assert network.run(2, lambda: network.has_delivered(10))
    for node in nodes:
        status = node.stations[0].status()
        assert status["profile"] == str(relay.profile) and not status["warnings"]


def test_nodes_follow_a_relay_that_restarts_with_another_profile_and_back(network, caplog):
    nodes = [network.add(role) for role in "ab"]
    for lap, profile in enumerate(["paper", "adaptive", "paper"]):
        network.add("relay", profile)
        ends = network.endpoints.values()
        assert network.run(2, lambda: all(node.profile == network.groups["relay"].profile for node in nodes))
        network.offer(range(5 * lap, 5 * lap + 5))
        assert network.run(
            1,
            lambda lap=lap, ends=ends: network.has_delivered(5 * lap + 5) and not any(end.held_frames for end in ends),
        )
    assert network.endpoints["a"].counts["sessions_ended"] == 2 and not caplog.records


def test_frames_that_a_change_of_profile_leaves_unconfirmed_are_counted(network):
    network.add("relay")
    node, _ = network.add("a"), network.add("b")
    assert network.run(1, lambda: network.endpoints["a"].state == "up")
    network.add("relay", "adaptive")
    network.offer(range(3))
    assert network.run(2, lambda: str(node.profile) == "adaptive")
    assert network.endpoints["a"].drops["profile_changed"] == 3


@pytest.mark.parametrize("role", ["a", "monitor"])
def test_a_profile_that_was_set_is_kept_and_the_relays_is_named(network, role):
    network.add("relay", "adaptive,slot=5ms")
    group = network.add(role, "paper")
    network.run(1)
    status = group.stations[-1].status()
    assert status["profile"] == "paper"
    assert "the relay uses adaptive,rate=5000000,slot=5ms, this station paper" in status["warnings"]["relay"]


def test_a_user_who_sets_the_profile_keeps_a_shared_node_from_following(network):
    group = network.add("a")
    assert group.share(None) and not group.share("adaptive") and group.follows
    assert group.share("paper")
    network.add("relay", "adaptive")
    assert network.run(1, lambda: group.stations[0].status()["warnings"])
    assert str(group.profile) == "paper"


@pytest.mark.parametrize(("link", "links"), [("both", {"up", "down"}), ("up", {"up"}), long("down", {"down"})])
def test_a_monitor_follows_whichever_link_it_shows(network, link, links):
    profile = "modulation=qpsk,slot=12ms"
    for role in ("relay", "a", "b"):
        network.add(role, profile)
    monitor, frames = network.add("monitor", link=link), []
    for station in monitor.stations:
        station.observers.append(frames.append)
    assert network.run(1, lambda: not monitor.is_profile_in_doubt)
    assert monitor.profile == network.groups["relay"].profile
    assert not any(station.drops for station in monitor.stations)
    network.offer(range(4))
    assert network.run(1, lambda: network.has_delivered(4))
    network.run(0.05)
    assert {frame.link for frame in frames if numbered(0, 100) in frame.frame or frame.link == "down"} == links


def test_a_node_takes_the_rate_of_an_air_that_appears_while_it_waits(monkeypatch):
    network = Network(monkeypatch, "rate=2M,slot=25ms")
    rates_hz = iter([None, 2e6])

    def open_device(settings, *arguments):
        if settings.modem.grid.rate_hz != 2e6:
            raise DeviceError("profile mismatch")
        return network._open_device(settings, *arguments)

    monkeypatch.setattr("rpnc.device_kinds.air.AirKind.source_facts", lambda *_: SourceFacts(rate_hz=next(rates_hz)))
    monkeypatch.setattr("rpnc.radio.station_group.open_device", open_device)
    assert network.add("a").profile.grid.rate_hz == 2e6
