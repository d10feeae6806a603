"""One end of the link: queue, packing, session and ARQ together. It does no I/O and is told the time."""

import logging
import random
from collections import Counter
from typing import Any

from scapy.layers.l2 import Ether
from scapy.packet import Packet

from rpnc import wire
from rpnc.layers.deferred import deferred
from rpnc.layers.frame import RPNC
from rpnc.layers.hello import is_hello
from rpnc.layers.packed import MAX_ETHER_BYTES
from rpnc.link.arq import Arq, Section
from rpnc.link.datagrams import Datagrams, is_datagram_ack
from rpnc.link.packing import Packer, Unpacker
from rpnc.link.queue import FairQueue
from rpnc.link.session import Session
from rpnc.settings import LinkSettings
from rpnc.stages import Stage, timed

log = logging.getLogger("rpnc.link")
_STALLED_S = 1.0  # data that waits this long for an ACK lets a keep-alive go first


class Endpoint:
    """In a session, frames go through the ARQ. Outside one, and always without ARQ, they go as datagrams."""

    def __init__(self, settings: LinkSettings, slot_s: float, frames: int, rng: random.Random | None = None) -> None:
        self.settings, self._slot_s, self._frames = settings, slot_s, frames
        self.counts: Counter[str] = Counter()
        self.drops: Counter[str] = Counter()
        self.queue_drops: Counter[str] = Counter()
        self.pace = 1  # what this host asks of the peer
        self._now_s = 0.0
        self.queue = FairQueue(slot_s, frames, self.queue_drops)
        self._packer = Packer(self._accept, settings.packing)
        self._unpacker = Unpacker(self.drops)
        self._arq = Arq(slot_s, frames, settings.window, self.counts, self.drops)
        self._datagrams = Datagrams(slot_s / frames, self.drops)
        self._session = Session(
            arq=settings.arq,
            slot_s=slot_s,
            peer_timeout_s=settings.peer_timeout_s,
            rng=rng or random.SystemRandom(),
            began=self._begin_session,
            ended=self._end_session,
        )

    @property
    def state(self) -> str:
        """As the status gives it: "connecting", "up", "silent" or "datagrams"."""
        return self._session.status_word

    @property
    def room(self) -> int:
        """How many more sections the window takes now."""
        return 0 if self.state == "connecting" else self._arq.room

    @property
    def held_frames(self) -> int:
        """Ethernet frames that would go with this endpoint."""
        return self.queue.frames + self._packer.held_frames + self._arq.unconfirmed_frames

    @property
    def peer_pace(self) -> int:
        return self._session.peer_pace

    def tick(self, now_s: float) -> None:
        self._now_s = now_s
        self._session.on_time(now_s)
        if self._unacknowledged_s() > self.settings.peer_timeout_s:
            self._session.on_failure("peer_away")

    def _unacknowledged_s(self) -> float:
        return 0.0 if self._arq.progress_s is None else self._now_s - self._arq.progress_s

    @timed(Stage.LINK)
    def enqueue(self, packet: Packet) -> None:
        frame = bytes(packet)
        if len(frame) < wire.ETHER_HEADER_BYTES:
            self.queue_drops["runt"] += 1
        elif len(frame) > (MAX_ETHER_BYTES if self.settings.packing else wire.DATA_BYTES):
            self.queue_drops["too_long"] += 1
        else:
            self.queue.put(frame, self._now_s)

    def _accept(self) -> bytes | None:
        if frame := self.queue.get(self._now_s):
            self.counts["sent_frames"] += 1
            self.counts["sent_bytes"] += len(frame)
        return frame

    def _begin_session(self) -> None:
        self.drops["peer_restarted"] += self._packer.abandon()
        self._unpacker.abandon()
        self._datagrams.forget_acks()
        log.info("link up")

    def _end_session(self, cause: str) -> None:
        lost = self._arq.unconfirmed_frames + self._packer.abandon()
        log.log(logging.WARNING if lost else logging.INFO, "%s: %d frames may be lost", cause.replace("_", " "), lost)
        self.drops[cause] += lost
        self.counts["sessions_ended"] += 1
        self._unpacker.abandon()
        self._arq = Arq(self._slot_s, self._frames, self.settings.window, self.counts, self.drops)

    @timed(Stage.LINK)
    def transmit(self, count: int) -> list[Packet]:
        """Up to `count` frames for a slot. Their ACK fields are as of this call."""
        packets = self._hello(idle=self._unacknowledged_s() > _STALLED_S)
        while len(packets) < count and (packet := self._next_packet()) is not None:
            packets.append(packet)
        if not packets and (ack := self._arq.bare_ack()) is not None:
            return [ack]
        return packets or self._hello(idle=True)

    def _hello(self, idle: bool) -> list[Packet]:
        data = self._session.hello(self.pace, idle)
        return [deferred(RPNC, wire.build(data))] if data else []

    def _next_packet(self) -> Packet | None:
        if self._session.established:
            packet = self._arq.retransmission(self._now_s)
            if packet is None and self._arq.room and (section := self._packer.section(may_split=True)):
                return self._arq.send(section, self._now_s)
            return packet
        # Data goes first, or a busy peer without ARQ would leave room for nothing but ACKs.
        frame = self._datagrams.send(self._packer, self._now_s) if self.state == "datagrams" else None
        frame = frame or self._datagrams.ack()
        return deferred(RPNC, frame) if frame else None

    @timed(Stage.LINK)
    def receive(self, packet: Packet) -> list[Packet]:
        """Take a frame of the peer's, whose FCS the modem has checked. Gives the Ethernet frames now due."""
        frame = bytes(packet)
        header = wire.parse_header(frame) if len(frame) == wire.FRAME_BYTES else None
        if header is None or header.len > wire.DATA_BYTES:
            self.drops["bad_length"] += 1
            return []
        sections: list[Section] = []
        if header.flags == wire.FLAG_S:
            sections = self._take_datagram(header, wire.data_of(frame, header))
        elif not header.flags:
            self._take_hello(wire.data_of(frame, header))
        elif self._session.established and not is_datagram_ack(header):
            sections = self._take_session_frame(packet)
        elif header.flags & wire.FLAG_S:
            self.drops["no_session"] += 1
        frames = [frame for section in sections for frame in self._unpacker.frames(section)]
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
        sections = self._arq.receive(packet, self._now_s)
        if self._arq.out_of_step:
            self._session.on_failure("out_of_step")
            return []
        return sections

    def _take_datagram(self, header: wire.Header, data: bytes) -> list[Section]:
        self._session.on_datagram()
        if not self._datagrams.hear(header.seq, self._now_s):
            self._unpacker.abandon()
        if self.settings.arq:
            self._datagrams.owe_ack(header.seq)
        return [Section(data, bool(header.packed))]

    def status(self) -> dict[str, Any]:
        rtt_s = self._arq.rtt.mean_s
        return {
            "state": self.state,
            "arq_mismatch": self._session.arq_mismatch,
            "rtt_ms": rtt_s and round(rtt_s * 1e3, 1),
            "window": self._arq.window if self.settings.arq else None,
            "queued_frames": self.queue.frames,
            "held_frames": self.held_frames,
            "counts": dict(self.counts),
        }
