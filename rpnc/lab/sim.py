"""One run of the whole stack in virtual time, with traffic both ways."""

import math
import random
import struct
import time
from collections import Counter, deque
from typing import Any

import numpy as np
from scapy.layers.l2 import Ether
from scapy.packet import Packet

from rpnc.lab.frame_fates import FrameFates
from rpnc.lab.virtual import VirtualNetwork
from rpnc.layers.deferred import deferred
from rpnc.link.endpoint import Endpoint, endpoint_for
from rpnc.link.port import LinkPort
from rpnc.profiles import AdaptiveProfile
from rpnc.radio.mac.adaptive.hop import LIFE_SLOTS
from rpnc.radio.mac.node import Node
from rpnc.radio.mac.station import MAX_AHEAD_SLOTS, frame_life_slots
from rpnc.radio.phy.precompile import precompile
from rpnc.radio_header import LINKS
from rpnc.settings import RadioSettings, Settings
from rpnc.wire import PEERS

# An Ethernet frame the size of a 1470-byte UDP datagram, with the local experimental EtherType.
FRAME_BYTES, PAYLOAD_BYTES = 1512, 1470
_HEADER = bytes.fromhex("020000000002 020000000001 88b5")
_STAMP = struct.Struct(">Qd")
_STARTUP_S, _STARTUP_SLOTS = 1.0, 200
# In `adaptive`, a queue for the top rate would be so long at a low one that CoDel dropped frames. So the queue holds
# this many times the most that one of the last few slots took.
_QUEUE_BURSTS = 1.5
_REMEMBERED_SLOTS = 16


class Traffic:
    """An interface that always has numbered frames to send, and checks those that it gets."""

    def __init__(self, network: VirtualNetwork, endpoint: Endpoint) -> None:
        self.sending = True
        self.sent = 0
        self.numbers: list[int] = []  # of the frames received
        self.delays_s: list[float] = []
        self.corrupt = 0
        self._network, self._endpoint = network, endpoint
        self._sent_frames = 0  # that the link had taken from the queue at the last read
        self._taken_frames = deque([1], maxlen=_REMEMBERED_SLOTS)  # between reads

    @staticmethod
    def _frame(number: int, now_s: float) -> bytes:
        return (_HEADER + _STAMP.pack(number, now_s) * 94)[:FRAME_BYTES]

    def _wanted_frames(self) -> int:
        """In the queue."""
        if not isinstance(self._network.profile, AdaptiveProfile):
            return 2 * self._network.grid.max_frames
        sent_frames = self._endpoint.counts["sent_frames"]
        if sent_frames > self._sent_frames:
            self._taken_frames.append(sent_frames - self._sent_frames)
        self._sent_frames = sent_frames
        return math.ceil(_QUEUE_BURSTS * max(self._taken_frames))

    def read(self) -> list[Packet]:
        missing_frames = max(self._wanted_frames() - self._endpoint.queue.frames, 0)
        first = self.sent
        self.sent += missing_frames if self.sending else 0
        return [deferred(Ether, self._frame(number, self._network.now_s)) for number in range(first, self.sent)]

    def write(self, packet: Packet) -> None:
        frame = bytes(packet)
        number, sent_s = _STAMP.unpack_from(frame.ljust(64), len(_HEADER))
        if frame != self._frame(number, sent_s):
            self.corrupt += 1
            return
        self.numbers.append(number)
        self.delays_s.append(self._network.now_s - sent_s)


class _WatchedPort(LinkPort):
    """Notes each radio frame that the node sends or gets."""

    def __init__(self, sim: "Simulation", role: str) -> None:
        super().__init__(sim.endpoints[role], sim.traffic[role])
        self._sim = sim
        self._own_fates = sim.fates[role]
        self._peers_fates = sim.fates[PEERS[role]]

    def deliver(self, frames: list[bytes], now_s: float, pace: int) -> None:
        self._peers_fates.note_arrived(frames, self._sim.now_s)
        super().deliver(frames, now_s, pace)

    def pull(self, slot: int, count: int) -> list[bytes]:
        frames = super().pull(slot, count)
        self._own_fates.note_sent(frames, self._sim.now_s)
        return frames


class Simulation(VirtualNetwork):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.endpoints: dict[str, Endpoint] = {}
        self.traffic: dict[str, Traffic] = {}
        self.fates = {role: FrameFates(self._frame_life_s()) for role in "ab"}  # by sender
        self.arrival_differences_s: list[float] = []  # at the relay, by the air's truth
        self._arrivals: dict[int, float] = {}
        self._rng = random.Random(settings.air.seed)
        for link in LINKS:
            precompile(self.profile, link)
        self.medium.precompile()
        self.add("relay")
        self.add_node("a")
        self.add_node("b")

    def _frame_life_s(self) -> float:
        """The longest from a node's port to its peer's: in the transmitter, at the relay, and through four radios."""
        is_adaptive = isinstance(self.profile, AdaptiveProfile)
        held_slots = 2 * LIFE_SLOTS if is_adaptive else frame_life_slots(self.grid)
        return (2 * MAX_AHEAD_SLOTS + held_slots) * self.grid.slot_s + 4 * self.settings.air.latency_ms / 1000

    def add_node(self, role: str, radio: RadioSettings | None = None) -> None:
        endpoint = self.endpoints[role] = endpoint_for(self.settings.link, self.profile, self._rng)
        self.traffic[role] = Traffic(self, endpoint)
        node = self.add(role, _WatchedPort(self, role), radio)
        assert isinstance(node, Node)
        node.on_burst = lambda slot, time: self._note_arrival(role, slot, time)

    def _note_arrival(self, role: str, slot: int, time: float) -> None:
        if "relay" in self.devices:
            at_s = self.medium.arrival_s(self.devices[role].radio, self.devices["relay"].radio, time)
            if slot in self._arrivals:
                self.arrival_differences_s.append(abs(at_s - self._arrivals[slot]))
            self._arrivals[slot] = at_s
            if len(self._arrivals) > 32:
                del self._arrivals[next(iter(self._arrivals))]

    def is_up(self) -> bool:
        synced = all(isinstance(node := self.stations[role], Node) and node.state == "sync" for role in "ab")
        return synced and all(endpoint.state != "connecting" for endpoint in self.endpoints.values())

    def start(self) -> float | None:
        """Run until the link is up and its pipeline is full. Gives when it came up."""
        up_s = self.now_s if self.run(_STARTUP_S + _STARTUP_SLOTS * self.grid.slot_s, self.is_up) else None
        self.run(20 * self.grid.slot_s)
        self.arrival_differences_s.clear()
        return up_s


def _counts(sim: Simulation) -> Counter[str]:
    return sum((endpoint.counts for endpoint in sim.endpoints.values()), Counter[str]())


def _drops(sim: Simulation) -> Counter[str]:
    drops = sum((station.drops for station in sim.stations.values()), Counter[str]())
    return sum((endpoint.drops + endpoint.queue_drops for endpoint in sim.endpoints.values()), drops)


def _settled_frame_loss(sim: Simulation) -> float:
    """Stops counting frames, and runs on until none that was counted is still on its way."""
    both_ways = sim.fates.values()
    for fates in both_ways:
        fates.counting = False
    while not all(fates.is_settled(sim.now_s) for fates in both_ways):
        sim.run(sim.grid.slot_s)
    sent = sum(fates.sent for fates in both_ways)
    arrived = sum(fates.arrived for fates in both_ways)
    return 1 - arrived / max(sent, 1)


def _percentile(values: list[float], percent: float, scale: float) -> float | None:
    return round(float(np.percentile(values, percent)) * scale, 2) if values else None


def simulate(settings: Settings, seconds: float) -> dict[str, Any]:
    """Figures over `seconds` of saturated traffic. Goodput counts 1470 bytes a frame, as iperf3 would."""
    sim = Simulation(settings)
    up_s = sim.start()
    before = {role: len(traffic.numbers) for role, traffic in sim.traffic.items()}
    counts_before = _counts(sim)
    drops_before = _drops(sim)
    for fates in sim.fates.values():
        fates.counting = True
    began_s = time.process_time()
    sim.run(seconds)
    cpu_s = time.process_time() - began_s
    counts = _counts(sim) - counts_before
    drops = _drops(sim) - drops_before
    got = {role: traffic.numbers[before[role] :] for role, traffic in sim.traffic.items()}
    mbit_s = {role: round(len(numbers) * 8 * PAYLOAD_BYTES / seconds / 1e6, 4) for role, numbers in got.items()}
    delivered = sum(map(len, got.values()))
    delays_s = [delay for role, traffic in sim.traffic.items() for delay in traffic.delays_s[before[role] :]]
    arrival_difference_ns = _percentile(sim.arrival_differences_s, 90, 1e9)
    frame_loss = _settled_frame_loss(sim)  # last, since it runs beyond `seconds`
    return {
        "emulated": True,
        "seconds": seconds,
        "link_up_s": up_s and round(up_s, 3),
        "goodput_mbit_s": round(sum(mbit_s.values()) / 2, 4),
        "a_to_b_mbit_s": mbit_s["b"],
        "b_to_a_mbit_s": mbit_s["a"],
        "sent_frames": counts["sent_frames"],
        "delivered_frames": delivered,
        "frame_loss": round(frame_loss, 4),
        "corrupt_frames": sum(traffic.corrupt for traffic in sim.traffic.values()),
        "retransmissions": counts["retransmissions"],
        "delay_median_ms": _percentile(delays_s, 50, 1e3),
        "arrival_difference_p90_ns": arrival_difference_ns,
        "drops": dict(drops),
        "times_real_time": round(seconds / cpu_s, 2),
    }
