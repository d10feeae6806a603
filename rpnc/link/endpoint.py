"""One end of the link: queue, packing, session and ARQ together. It does no I/O and is told the time."""

import logging
import random
from collections import Counter
from typing import Any, Protocol

from scapy.layers.l2 import Ether
from scapy.packet import Packet

from rpnc import wire
from rpnc.errors import InputError
from rpnc.layers.deferred import deferred
from rpnc.layers.frame import RPNC
from rpnc.layers.hello import is_hello
from rpnc.layers.packed import MAX_ETHER_BYTES
from rpnc.link.arq import MAX_WINDOW, Arq
from rpnc.link.datagrams import Datagrams, is_datagram_ack
from rpnc.link.packing import Packer, Section, Unpacker
from rpnc.link.queue import FairQueue
from rpnc.link.session import Ending, Session, Status
from rpnc.link.stall import Stall
from rpnc.profiles import AdaptiveProfile, AnyProfile
from rpnc.settings import LinkSettings
from rpnc.stages import Stage, timed

log = logging.getLogger("rpnc.link")
# Keep-alives take only idle slots, and retransmissions may leave none. So once data has waited this long for an ACK,
# a keep-alive goes first.
_KEEPALIVE_FIRST_S = 1.0


class Queue(Protocol):
    """Where Ethernet frames wait for the ARQ."""

    @property
    def frames(self) -> int: ...

    def put(self, frame: bytes, now_s: float) -> None: ...

    def get(self, now_s: float) -> bytes | None: ...

    bytes: int  # last, since it hides the type's name


class Endpoint:
    """In a session, frames go through the ARQ. Outside one, and always without ARQ, they go as datagrams.

    In each slot, call `tick` first: the other methods take their time from it. `frames` is how many fit in a slot.
    `wide` gives a session's frames numbers of 12 bits, for a longer window. Both ends must agree on it. A `queue`
    takes the place of the fair one, which drops.
    """

    def __init__(
        self,
        settings: LinkSettings,
        slot_s: float,
        frames: int,
        rng: random.Random | None = None,
        *,
        wide: bool = False,
        queue: Queue | None = None,
    ) -> None:
        if not wide and settings.window is not None and settings.window > MAX_WINDOW:
            raise InputError(f"window: {settings.window} needs profile adaptive; the others take at most {MAX_WINDOW}")
        self.settings = settings
        self.pace = 1  # what this host asks of the peer: to use only one slot in so many
        self.takes_data = True  # if not, a session's data goes unacknowledged, and the peer repeats it
        self._rng = rng or random.SystemRandom()
        self._now_s = 0.0
        # Counters
        self.counts: Counter[str] = Counter()
        self.drops: Counter[str] = Counter()
        self.queue_drops: Counter[str] = Counter()  # of Ethernet frames that never reached the packer
        # Parts
        self.queue: Queue = queue or FairQueue(slot_s, frames, self.queue_drops)
        self._packer = Packer(self._take_from_queue, settings.packing)
        self._unpacker = Unpacker(self.drops)
        self._datagram_unpacker = Unpacker(self.drops)  # a crafted datagram may come between a session's pieces
        self._start(slot_s, frames, wide)

    def _start(self, slot_s: float, frames: int, wide: bool) -> None:
        """Make the parts that depend on the profile."""
        self.wide = wide
        self._slot_s = slot_s
        self._slot_frames = frames
        self._reset_arq()
        self._datagrams = Datagrams(slot_s / frames, self.drops)
        self._session = Session(
            arq=self.settings.arq,
            slot_s=slot_s,
            peer_timeout_s=self.settings.peer_timeout_s,
            rng=self._rng,
            began=self._begin_session,
            ended=self._end_session,
        )

    def change_profile(self, profile: AnyProfile) -> None:
        """Any session ends, since its numbers and timers are the old profile's. What waits in the queue is kept."""
        if self._session.established:
            self._session.on_failure(Ending.PROFILE_CHANGED)
        grid = profile.grid
        self._start(grid.slot_s, grid.max_frames, wide=isinstance(profile, AdaptiveProfile))
        self._session.on_time(self._now_s)
        if isinstance(self.queue, FairQueue):
            waiting, self.queue = self.queue, FairQueue(grid.slot_s, grid.max_frames, self.queue_drops)
            while frame := waiting.get(self._now_s):
                self.queue.put(frame, self._now_s)

    def _reset_arq(self) -> None:
        window = self.settings.window
        self._arq = Arq(self._slot_s, self._slot_frames, window, self.counts, self.drops, wide=self.wide)
        self._sending_stall = Stall(self._slot_s)
        self._receiving_stall = Stall(self._slot_s)

    @property
    def state(self) -> str:
        """As the status gives it: "connecting", "up", "silent" or "datagrams"."""
        return self._session.status.value

    @property
    def room(self) -> int:
        """How many more sections the window takes now."""
        return 0 if self._session.status is Status.CONNECTING else self._arq.room

    @property
    def due_repairs(self) -> int:
        return self._arq.due_repairs(self._now_s)

    @property
    def waiting_frames(self) -> int:
        """About how many radio frames `transmit` has to give, not counting hellos and bare ACKs."""
        sections = self._packer.sections_for(self.queue.frames, self.queue.bytes)
        if self._session.status is Status.DATAGRAMS:
            return sections
        return self.due_repairs + min(sections, self.room)

    @property
    def held_frames(self) -> int:
        """Ethernet frames that may be lost if this endpoint stops."""
        return self.queue.frames + self._packer.held_frames + self._arq.unconfirmed_frames

    @property
    def longest_frame_bytes(self) -> int:
        return MAX_ETHER_BYTES if self.settings.packing else wire.DATA_BYTES

    @property
    def peer_pace(self) -> int:
        return self._session.peer_pace

    # Time and sessions

    def tick(self, now_s: float) -> None:
        elapsed_s = now_s - self._now_s
        self._now_s = now_s
        self._session.on_time(now_s)
        hears_peer = self._session.hears_peer
        self._sending_stall.observe(self._arq.unconfirmed_seq, elapsed_s, hears_peer)
        self._receiving_stall.observe(self._arq.missing_seq, elapsed_s, hears_peer)
        # A peer that we hear, but that never confirms a frame, would keep the session alive and our data stuck.
        if self._sending_stall.waited_s > self.settings.peer_timeout_s:
            self._session.on_failure(Ending.STALLED if hears_peer else Ending.PEER_AWAY)

    def _unacknowledged_s(self) -> float:
        """How long data has waited for any ACK."""
        return 0.0 if self._arq.progress_s is None else self._now_s - self._arq.progress_s

    def _begin_session(self) -> None:
        """Pieces that went as datagrams cannot be joined to those of the session."""
        self.drops[Ending.PEER_RESTARTED.value] += self._packer.abandon()
        self._datagram_unpacker.abandon()
        self._datagrams.forget_acks()
        log.info("link up")

    def _end_session(self, cause: Ending) -> None:
        """Unconfirmed frames may have arrived, so sending them again could deliver them twice. They are given up."""
        if cause is Ending.PEER_RESTARTED and self._sending_stall.stands:
            cause = Ending.STALLED  # the peer has only given the session up before we did
        lost = self._arq.unconfirmed_frames + self._packer.abandon()
        level = logging.WARNING if lost else logging.INFO
        log.log(level, "%s: %d frames may be lost", cause.value.replace("_", " "), lost)
        self.drops[cause.value] += lost
        self.counts["sessions_ended"] += 1
        self._unpacker.abandon()
        self._reset_arq()

    # To the peer

    @timed(Stage.LINK)
    def enqueue(self, packet: Packet) -> None:
        frame = bytes(packet)
        if len(frame) < wire.ETHER_HEADER_BYTES:
            self.queue_drops["runt"] += 1
        elif len(frame) > self.longest_frame_bytes:
            self.queue_drops["too_long"] += 1
        else:
            self.queue.put(frame, self._now_s)

    def _take_from_queue(self) -> bytes | None:
        frame = self.queue.get(self._now_s)
        if frame:
            self.counts["sent_frames"] += 1
            self.counts["sent_bytes"] += len(frame)
        return frame

    @timed(Stage.LINK)
    def transmit(self, count: int) -> list[Packet]:
        """Up to `count` frames for a slot. Their ACK fields are as of this call.

        A hello that cannot wait goes first, and then data. A slot with neither takes a bare ACK, or else a keep-alive.
        The ACKs of crafted datagrams come last.
        """
        packets = self._due_hellos(idle=self._unacknowledged_s() > _KEEPALIVE_FIRST_S)
        while len(packets) < count:
            packet = self._next_in_session() if self._session.established else self._next_outside_session()
            if packet is None:
                break
            packets.append(packet)
        if packets:
            return packets
        ack = self._arq.bare_ack()
        if ack is not None:
            return [ack]
        if hellos := self.keep_alive():
            return hellos
        ack = self._datagram_ack()
        return [] if ack is None else [ack]

    def keep_alive(self) -> list[Packet]:
        """A hello if one is due, for slots that are taken by frames of another's."""
        return self._due_hellos(idle=True)

    def _due_hellos(self, idle: bool) -> list[Packet]:
        """One, or none."""
        data = self._session.hello(self.pace, idle)
        return [deferred(RPNC, wire.build(data))] if data else []

    def _next_in_session(self) -> Packet | None:
        """Repairs go before new data, and SACK blocks that found no place on either go last."""
        repair = self._arq.retransmission(self._now_s)
        if repair is not None:
            return repair
        section = self._packer.section(may_split=True) if self._arq.room else None
        if section is None:
            return self._arq.further_ack()
        return self._arq.send(section, self._now_s)

    def _next_outside_session(self) -> Packet | None:
        """A busy peer without ARQ would leave room for nothing but ACKs of its datagrams. So data goes first."""
        if self._session.status is Status.DATAGRAMS and (frame := self._datagrams.send(self._packer, self._now_s)):
            return deferred(RPNC, frame)
        return self._datagram_ack()

    def _datagram_ack(self) -> Packet | None:
        frame = self._datagrams.ack()
        return None if frame is None else deferred(RPNC, frame)

    # From the peer

    @timed(Stage.LINK)
    def receive(self, packet: Packet) -> list[Packet]:
        """Take a frame of the peer's, whose FCS the modem has checked. Gives the Ethernet frames now due."""
        frame = bytes(packet)
        header = wire.parse_header(frame) if len(frame) == wire.FRAME_BYTES else None
        if header is None or header.len > wire.DATA_BYTES:
            self.drops["bad_length"] += 1
            return []
        # Flag S alone marks a datagram, no flag a hello, and flag A a session's frame or a datagram's ACK.
        if header.flags == wire.FLAG_S:
            return self._unpack(self._take_datagram(header, wire.data_of(frame, header)), self._datagram_unpacker)
        if not header.flags:
            self._take_hello(wire.data_of(frame, header))
        elif self._session.established and not is_datagram_ack(header):
            return self._unpack(self._take_session_frame(packet), self._unpacker)
        elif header.flags & wire.FLAG_S:
            self.drops["no_session"] += 1
        return []

    def _unpack(self, sections: list[Section], unpacker: Unpacker) -> list[Packet]:
        frames = [frame for section in sections for frame in unpacker.frames(section)]
        self.counts["delivered_frames"] += len(frames)
        self.counts["delivered_bytes"] += sum(map(len, frames))
        return [deferred(Ether, frame) for frame in frames]

    def _take_hello(self, data: bytes) -> None:
        if is_hello(data):
            self._session.on_hello(data)
        else:
            self.drops["unknown_message"] += 1

    def _take_session_frame(self, packet: Packet) -> list[Section]:
        self._session.on_session_frame()
        sections = self._arq.receive(packet, self._now_s, self.takes_data)
        if self._arq.out_of_step:
            self._session.on_failure(Ending.OUT_OF_STEP)
            return []
        return sections

    def _take_datagram(self, header: wire.Header, data: bytes) -> list[Section]:
        self._session.on_datagram()
        follows_the_last = self._datagrams.hear(header.seq, self._now_s)
        if not follows_the_last:
            self._datagram_unpacker.abandon()
        if self.settings.arq:
            self._datagrams.owe_ack(header.seq)
        return [Section(data, bool(header.packed))]

    def _stall(self) -> str | None:
        if self._sending_stall.stands:
            return "unheard" if self._session.peer_is_asking else "unconfirmed"
        return "missing" if self._receiving_stall.stands else None

    def status(self) -> dict[str, Any]:
        rtt_s = self._arq.rtt.mean_s
        return {
            "state": self.state,
            "arq_mismatch": self._session.arq_mismatch,
            "stall": self._stall(),
            "rtt_ms": None if rtt_s is None else round(rtt_s * 1e3, 1),
            "window": self._arq.window if self.settings.arq else None,
            "queued_frames": self.queue.frames,
            "held_frames": self.held_frames,
            "counts": dict(self.counts),
        }


def endpoint_for(
    settings: LinkSettings, profile: AnyProfile, rng: random.Random | None = None, queue: Queue | None = None
) -> Endpoint:
    grid = profile.grid
    wide = isinstance(profile, AdaptiveProfile)
    return Endpoint(settings, grid.slot_s, grid.max_frames, rng, wide=wide, queue=queue)
