"""Hooks and crafted frames on whole networks in virtual time: what gets through, and what the status says."""

import itertools
from collections import deque

import pytest

from rpnc import wire
from rpnc.lab.sim import Simulation
from rpnc.layers import RPNC
from rpnc.link.hooked_port import HookedPort
from rpnc.radio.sockets.outbox import Outbox
from rpnc.radio.wiretap.crafted_port import CraftedFirst
from rpnc.running.diagnosis import diagnose
from rpnc.settings import Settings
from tests.pins import pinned
from tests.support import ether, long

CRAFTED = bytes(ether())


class Network(Simulation):
    """Node A has the hooks, and sends what is put in `crafted`."""

    def __init__(self, values, **hooks):
        self.hooks, self.crafted = hooks, Outbox()
        super().__init__(Settings().updated({"snr": 14} | values))
        assert self.start()
        self.crafted_arrivals = 0
        self._write_at_b, self.traffic["b"].write = self.traffic["b"].write, self._sort_at_b

    def _sort_at_b(self, packet):
        if bytes(packet) == CRAFTED:
            self.crafted_arrivals += 1
        else:
            self._write_at_b(packet)

    def add(self, role, port=None, radio=None):
        if role == "a":
            port = CraftedFirst(self.crafted, HookedPort(port.endpoint, port.interface, **self.hooks))
        return super().add(role, port, radio)

    def describe(self, role):
        report, endpoint = self.stations[role].status(), self.endpoints[role]
        report["link"] = endpoint.status() | {"tap": "rpnc0", "tap_up": True}
        report["drops"]["link"] = dict(endpoint.drops)
        if role == "a":
            report["hooks"] = {direction: made.status() for direction, made in self.hooks.items()}
        return report

    def faults_after(self, seconds):
        self.run(seconds - 2)
        earlier = {role: self.describe(role) for role in "ab"}
        self.run(2)
        return [diagnose(self.describe(role), earlier[role], 2)["fault"] for role in "ab"]

    def frames_in(self, seconds):
        """From A and from B."""
        before = [len(self.traffic[role].numbers) for role in "ba"]
        self.run(seconds)
        return [len(self.traffic[role].numbers) - count for role, count in zip("ba", before, strict=True)]

    def assert_unharmed(self):
        for role, peer in ("ab", "ba"):
            numbers = self.traffic[role].numbers
            assert not self.endpoints[role].counts["sessions_ended"] and not self.traffic[role].corrupt
            assert numbers == sorted(set(numbers))
            assert numbers[-1] + 1 - len(numbers) <= self.endpoints[peer].queue_drops.total()


ADAPTIVE = {"profile": "adaptive", "snr": 26, "relaying": "decode"}
AMPLIFYING = {"profile": "adaptive", "snr": 26, "relaying": "amplify"}


def spoilt(packet):
    frame = bytearray(bytes(packet))
    frame[100] ^= 1
    return bytes(frame)


def with_slot_id(packet):
    return wire.stamp(bytes(packet), "a", 7)


@pytest.mark.parametrize(
    ("values", "change"),
    [(ADAPTIVE, spoilt), long(AMPLIFYING, spoilt), long({}, spoilt), long(ADAPTIVE, with_slot_id)],
)
def test_a_change_to_every_hundredth_frame_loses_nothing(hook, values, change):
    calls = itertools.count(1)
    network = Network(values, outgoing=hook(lambda packet: True if next(calls) % 100 else change(packet)))
    assert min(network.frames_in(1.5)) > (1000 if values else 130)
    network.assert_unharmed()


@pytest.mark.long
@pytest.mark.parametrize(
    ("values", "change", "frames"),
    [(ADAPTIVE, spoilt, [1692, 1900]), (AMPLIFYING, spoilt, [3109, 2988]), (ADAPTIVE, with_slot_id, [1271, 1600])],
)
def test_a_change_to_every_tenth_frame_neither_lowers_the_rate_nor_piles_up(hook, values, change, frames):
    calls = itertools.count(1)
    network = Network(values, outgoing=hook(lambda packet: True if next(calls) % 10 else change(packet)))
    network.run(1)
    assert network.frames_in(2) == pinned(frames) and not network.stations["relay"].drops["relay_full"]
    network.assert_unharmed()


@pytest.mark.parametrize("values", [{"loss": 0.05}, long(ADAPTIVE)])
def test_a_flood_of_crafted_datagrams_leaves_the_link_half_of_its_slots(values):
    network = Network(values)
    usual, _ = network.frames_in(0.5)
    for seq in range(250):
        network.crafted.put(bytes(RPNC(seq=seq) / ether()), None, 1)
    assert network.frames_in(2)[0] > 0.4 * 4 * usual
    assert network.run(4, lambda: not len(network.crafted)) and network.crafted_arrivals > 200
    network.assert_unharmed()


def test_a_flood_that_a_hook_adds_does_not_end_the_session(hook):
    floods = deque()
    network = Network({}, outgoing=hook(lambda packet: [packet, *(floods.pop() if floods else ())]))
    floods.append([bytes(RPNC() / ether())] * 250)
    network.run(3)
    assert min(network.frames_in(0.5)) > 40 and network.crafted_arrivals == 250
    network.assert_unharmed()


def is_marked(packet):
    return bool(packet.flags.S) and packet.seq == 60


@pytest.mark.parametrize(
    ("direction", "function", "words"),
    [
        ("outgoing", lambda packet: not is_marked(packet), "outgoing function <lambda> drops frames"),
        long("outgoing", lambda packet: spoilt(packet) if is_marked(packet) else True, "<lambda> changes frames"),
        long("incoming", lambda packet: not is_marked(packet), "incoming function <lambda> drops frames"),
    ],
)
def test_a_hook_that_never_passes_a_frame_is_named_and_its_losses_count_as_stalled(hook, direction, function, words):
    network = Network({"peer_timeout_s": 4}, **{direction: hook(function, direction)})
    at_a, at_b = network.faults_after(3.6)
    assert at_a["stage"] == "hook" and words in at_a["cause"] and at_b["stage"] == "peer"
    network.run(1.5)
    sender = network.endpoints["a" if direction == "outgoing" else "b"]
    assert sender.drops["stalled"] > 100 and not any(end.drops["peer_away"] for end in network.endpoints.values())


def test_a_hook_that_drops_even_hellos_is_named(hook):
    passes = [True]
    network = Network({}, incoming=hook(lambda packet: passes[0], "incoming"))
    passes[0] = False
    assert "incoming function <lambda> drops every frame" in network.faults_after(3.2)[0]["cause"]


@pytest.mark.long
def test_a_hook_that_drops_frames_at_random_is_no_fault(hook):
    calls = itertools.count()
    network = Network({}, outgoing=hook(lambda packet: next(calls) % 7 > 2))
    assert [network.faults_after(2) for _ in range(5)] == [[None, None]] * 5


def test_a_reader_that_holds_its_peer_back_is_named():
    network = Network({})
    network.endpoints["b"].takes_data = False
    at_a, at_b = network.faults_after(3)
    assert at_a["stage"] == "peer" and "does not confirm" in at_a["cause"] and at_b["stage"] == "socket"
