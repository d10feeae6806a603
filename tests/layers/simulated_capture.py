"""Captures of a simulated link, with the truth about them. The endpoints are real, and the radio is a model."""

import itertools
import random
import struct
from collections import Counter, defaultdict, deque
from dataclasses import dataclass, replace
from typing import NamedTuple

from hypothesis import strategies as st
from scapy.layers.l2 import Ether
from scapy.utils import checksum

from rpnc import wire
from rpnc.layers.deferred import deferred
from rpnc.layers.packed import Chunk, split_chunks
from rpnc.link.endpoint import endpoint_for
from rpnc.profiles import PROFILE_NAMES, get_profile
from rpnc.radio.formats import pcapng
from rpnc.radio_header import RADIO_HEADER, RadioFrame
from rpnc.settings import Settings

PEERS = {"a": "b", "b": "a"}
UDP_PORT = 40000
_MACS = bytes.fromhex("020000000002 020000000001")
_ADDRESSES = bytes([10, 86, 0, 1, 10, 86, 0, 2])
_EPOCH_NS = 1_797_000_000 * 10**9
_FIRST_SLOT = 1000
_RELAY_SLOTS = 2
_RANGING_SLOTS = 12  # of a node that starts again. With ARQ, a session may start again at once.
_REPAIR_SLOTS = 4  # of a hop, in `adaptive`
_SETTLING_SLOTS = 8  # after a gap or a restart, frames of both sides of it may come mixed
_CHECKSUM_END = 42  # in a UDP packet
# Who hears what: a frame's link and origin
VIEWS = {
    "node a": {("up", "sent"), ("down", "heard"), ("down", "recovered")},
    "uplink": {("up", "separated")},
    "downlink": {("down", "heard")},
    "both links": {("up", "separated"), ("down", "heard")},
    "everything": {("up", "sent"), ("up", "separated"), ("down", "heard"), ("down", "recovered")},
}


def udp_packet(number, payload):
    segment = struct.pack(">4H", UDP_PORT, UDP_PORT, 8 + len(payload), 0) + payload
    summed = checksum(_ADDRESSES + struct.pack(">HH", 17, len(segment)) + segment) or 0xFFFF
    header = struct.pack(">BBHHHBB", 0x45, 0, 20 + len(segment), number % 65536, 0, 64, 17)
    header += struct.pack(">H", checksum(header + _ADDRESSES)) + _ADDRESSES
    return _MACS + b"\x08\x00" + header + segment[:6] + struct.pack(">H", summed) + segment[8:]


def opaque_packet(number, payload):
    """It has no length and no checksum that could give a wrong join away."""
    return _MACS + b"\x88\xb5" + payload


@dataclass(frozen=True)
class Story:
    profile: str = "paper"
    seed: int = 1
    laps: float = 3  # of A's sequence numbers, unless the link stalls
    arq: bool = True
    two_way: bool = False
    takes_turns: bool = False  # as in `ts`
    is_udp: bool = False
    sizes: tuple = (1000,)
    link_loss: float = 0.0
    restarts: tuple = ()  # each a share of the story, and a role
    # The capture
    view: str = "uplink"
    has_metadata: bool = True
    capture_loss: float = 0.0  # these frames are kept with a bad FCS, or left out
    repeats: float = 0.0
    swaps: float = 0.0  # of neighbours in the file
    gaps: tuple = ()  # each a share of the story, and how many of A's sections it lasts

    @property
    def lap(self):
        return 4096 if self.profile == "adaptive" and self.arq else 256


@st.composite
def stories(draw, profiles=PROFILE_NAMES, most_laps=4):
    shares = st.sampled_from([0.0, 0.02, 0.15])
    story = Story(
        profile=draw(st.sampled_from(profiles)),
        seed=draw(st.integers(0, 999)),
        laps=draw(st.integers(2, most_laps)) + 0.3,
        arq=draw(st.sampled_from([True, True, False])),
        two_way=draw(st.booleans()),
        takes_turns=draw(st.booleans()),
        is_udp=draw(st.booleans()),
        sizes=tuple(draw(st.lists(st.sampled_from([60, 700, 1000, 1400, 4000, 8900]), min_size=1, max_size=3))),
        link_loss=draw(shares),
        restarts=tuple(draw(st.lists(st.tuples(st.floats(0.1, 0.9), st.sampled_from("ab")), max_size=2))),
        view=draw(st.sampled_from(list(VIEWS))),
        has_metadata=draw(st.booleans()),
        capture_loss=draw(shares),
        repeats=draw(shares),
        swaps=draw(shares),
    )
    lap = story.lap
    lengths = st.sampled_from([lap, 2 * lap, lap - 1, lap + 1, 255, lap // 2]) | st.integers(1, 2 * lap)
    return replace(story, gaps=tuple(draw(st.lists(st.tuples(st.floats(0.05, 0.7), lengths), max_size=2))))


class _Sighting(NamedTuple):
    stretch: int
    slot: int


class _Node:
    def __init__(self, role, story, rng):
        self.role, self._story, self._rng = role, story, rng
        self.profile = get_profile(story.profile)
        self._numbers = itertools.count(0 if role == "a" else 30000)
        self._hop_numbers = itertools.count()
        self.packets = {}  # each that has left whole, with the sections that hold it
        self.early_cuts = set()  # the sections of packets whose first piece ends before their checksum does
        self.sections = set()
        self._open = []  # the sections and the pieces of the packet that is leaving
        self.start(slot=0)

    def start(self, slot):
        self._first_slot = slot + (0 if self._story.arq else _RANGING_SLOTS)
        self.end = endpoint_for(Settings().updated({"arq": self._story.arq}).link, self.profile, self._rng)

    def send(self, slot, count):
        story, end = self._story, self.end
        if slot < self._first_slot:
            return []
        while (self.role == "a" or story.two_way) and end.waiting_frames < min(count + 1, end.room):
            number = next(self._numbers)
            payload = self._rng.randbytes(self._rng.choice(story.sizes))
            end.enqueue(deferred(Ether, (udp_packet if story.is_udp else opaque_packet)(number, payload)))
        frames = []
        for position, packet in enumerate(end.transmit(count)):
            place = next(self._hop_numbers) if end.wide else slot * self.profile.grid.max_frames + position
            frames.append(wire.stamp(bytes(packet), self.role, place % wire.SLOT_IDS + 1))
            self._note(frames[-1])
        return frames

    def _note(self, frame):
        section = section_of(frame)
        if section is None or section in self.sections:
            return
        self.sections.add(section)
        data = section[-1]
        for chunk in split_chunks(data) if wire.parse_header(frame).packed else [Chunk(True, True, data)]:
            self._open = [*([] if chunk.first else self._open), (section, chunk.data)]
            if chunk.last:
                sections, pieces = zip(*self._open, strict=True)
                self.packets[b"".join(pieces)] = sections
                if len(pieces[0]) < _CHECKSUM_END:
                    self.early_cuts.add(sections)


def section_of(frame):
    header = wire.parse_header(frame)
    has_data = header.flags & wire.FLAG_S and wire.kind(frame) in PEERS
    return (wire.kind(frame), header.seq, wire.data_of(frame, header)) if has_data else None


class SimulatedCapture:
    """`frames` is the capture. `sent` has every packet, and `sure` those that a reader must give."""

    def __init__(self, story):
        self.story, self._rng = story, random.Random(story.seed)
        self._nodes = {role: _Node(role, story, self._rng) for role in PEERS}
        self._grid = self._nodes["a"].profile.grid
        self._is_adaptive = story.profile == "adaptive"
        self._at_relay = {role: deque() for role in PEERS}  # each frame with the slot from which it may go down
        self._repairs = defaultdict(list)  # of the hops, by slot
        self._sightings = []  # each frame with its stretch: a part of the story with no gap or restart
        self._stretch, self._gap_end = 0, 0
        self.radio_frames = set()  # that the nodes sent
        self._run()
        self.sent = {packet: sections for node in self._nodes.values() for packet, sections in node.packets.items()}
        self._early_cuts = self._nodes["a"].early_cuts | self._nodes["b"].early_cuts
        self.frames, self.sure = self._capture()

    def _run(self):
        story, last = self.story, round(self.story.laps * self.story.lap)
        events = deque(
            sorted((share * last, index, what) for index, (share, what) in enumerate(story.gaps + story.restarts))
        )
        for slot in range(_FIRST_SLOT, _FIRST_SLOT + 4 * last):
            sections = len(self._nodes["a"].sections)
            if sections >= last:
                break
            while events and events[0][0] <= sections:
                self._happen(events.popleft()[-1], sections, slot)
            for node in self._nodes.values():
                node.end.tick(slot * self._grid.slot_s)
            for link, origin, frame in self._repairs.pop(slot, []):
                self._sight(frame, link, origin, slot, 0)
            self._downlink(slot)
            self._uplink(slot)

    def _happen(self, what, sections, slot):
        self._stretch += 1
        if what in PEERS:
            self._nodes[what].start(slot)
        else:
            self._gap_end = max(self._gap_end, sections + what)

    def _uplink(self, slot):
        for role, node in self._nodes.items():
            if self.story.takes_turns and slot % 2 != (role == "b"):
                continue
            count = self._rng.choice([1, 9, 16, 16]) if self._is_adaptive else self._grid.max_frames
            for position, frame in enumerate(node.send(slot, count)):
                self.radio_frames.add(frame)
                if role == "a":
                    self._sight(frame, "up", "sent", slot, position)
                self._sight(frame, "up", "separated", slot, position)
                is_repaired = self._maybe_repair(frame, "up", "separated", slot)
                if self._rng.random() >= self.story.link_loss:
                    self._at_relay[role].append((slot + _RELAY_SLOTS + is_repaired * _REPAIR_SLOTS, frame))

    def _maybe_repair(self, frame, link, origin, slot):
        is_repaired = self._is_adaptive and self.story.arq and self._rng.random() < self.story.link_loss
        if is_repaired:
            self._repairs[slot + _REPAIR_SLOTS].append((link, origin, frame))
        return is_repaired

    def _downlink(self, slot):
        for position in range(self._grid.max_frames):
            due = {role: queue.popleft()[1] for role, queue in self._at_relay.items() if queue and queue[0][0] <= slot}
            if not due:
                return
            frame = wire.xor(*due.values()) if len(due) == 2 else next(iter(due.values()))
            if len(due) == 2:
                self._sight(due["b"], "down", "recovered", slot, position)
            self._sight(frame, "down", "heard", slot, position)
            self._maybe_repair(frame, "down", "heard", slot)
            for role, own in due.items():
                self._nodes[PEERS[role]].end.receive(deferred(Ether, own))

    def _sight(self, frame, link, origin, slot, position):
        if (link, origin) in VIEWS[self.story.view]:
            time_ns = _EPOCH_NS + round((slot + position / self._grid.max_frames) * self._grid.slot_s * 1e9)
            heard = RadioFrame(frame, link, time_ns, slot, position, (), origin=origin)
            self._sightings.append((heard, None if len(self._nodes["a"].sections) < self._gap_end else self._stretch))

    def _capture(self):
        story, rng = self.story, self._rng
        frames, sightings = [], defaultdict(list)
        for heard, stretch in sorted(self._sightings, key=lambda sighting: sighting[0].time_ns):
            if stretch is None:
                continue
            if heard.origin != "sent" and rng.random() < story.capture_loss:
                at = rng.randrange(8, wire.FRAME_BYTES)
                damaged = heard.frame[:at] + bytes([heard.frame[at] ^ 1]) + heard.frame[at + 1 :]
                frames += [heard._replace(frame=rng.choice([damaged, bytes(wire.FRAME_BYTES)]), status="bad_fcs")][
                    : at % 2
                ]
                continue
            frames += [heard] * (1 + (rng.random() < story.repeats))
            if section := section_of(heard.frame):
                sightings[section].append(_Sighting(stretch, heard.slot))
        for at in range(len(frames) - 1):
            if rng.random() < story.swaps:
                frames[at], frames[at + 1] = frames[at + 1], frames[at]
        return frames, self._sure_packets(sightings)

    def _sure_packets(self, sightings):
        """Every whole packet that was captured, and those in pieces with no reason for doubt between them."""
        began, heard_slots = {}, {role: set() for role in PEERS}
        for (role, *_), own in sightings.items():
            for stretch, slot in own:
                began[stretch] = min(slot, began.get(stretch, slot))
                heard_slots[role].add(slot)

        def is_sure(sections):
            if not all(section in sightings for section in sections):
                return False
            if len(sections) == 1:
                return True
            all_sightings = [sighting for section in sections for sighting in sightings[section]]
            (stretch, first_slot), (last_stretch, last_slot) = min(all_sightings), max(all_sightings)
            if stretch != last_stretch or (stretch and first_slot < began[stretch] + _SETTLING_SLOTS):
                return False
            if self.story.is_udp and sections not in self._early_cuts:
                return True
            heard = sorted(heard_slots[sections[0][0]].intersection(range(first_slot, last_slot + 1)))
            return all(later - earlier <= self._short_silence_slots for earlier, later in itertools.pairwise(heard))

        return {packet for packet, sections in self.sent.items() if is_sure(sections)}

    @property
    def _short_silence_slots(self):
        """No new session can hide in it. Without slot numbers, a reader must take the slots to be short ones."""
        return 3 if self.story.has_metadata else max(int(0.0128 / self._grid.slot_s) - 1, 1)

    def write(self, path):
        has_metadata = self.story.has_metadata
        records = (
            pcapng.record(bytes(heard)[0 if has_metadata else RADIO_HEADER.size :], heard.time_ns)
            for heard in self.frames
        )
        path.write_bytes(
            pcapng.header(wire.LINKTYPE_RADIO if has_metadata else wire.LINKTYPE_FRAME, 65535) + b"".join(records)
        )
        return path

    def faults(self, shown):
        """How many packets a reader has invented, repeated and lost."""
        counts = Counter(shown)
        return {
            "invented": len(counts.keys() - self.sent.keys()),
            "repeated": counts.total() - len(counts),
            "lost": len(self.sure - counts.keys()),
        }
