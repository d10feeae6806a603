"""One end of the link: queue, packing, session and ARQ together. It does no I/O and is told the time."""

import logging
import math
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
from rpnc.link.packing import Packer, Unpacker
from rpnc.link.queue import FairQueue
from rpnc.link.session import Handshake
from rpnc.settings import LinkSettings

log = logging.getLogger("rpnc.link")
_QUIET_S = 3.0
# Frames could not be 256 apart within this many frame positions, so a piece cannot join the wrong frame.
_PIECE_LIFE_POSITIONS = 100


class Endpoint:
    """Outside a session, and always without ARQ, a frame with S but not A is a datagram: sent once, unordered."""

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
        self._handshake = Handshake(slot_s, rng or random.SystemRandom())
        self._arq = Arq(slot_s, frames, settings.window, self.counts, self.drops)
        self._heard_s = self._hello_s = self._datagram_s = self._gap_s = self._pace_s = -math.inf
        self._datagram_seq = self._heard_seq = 0
        self._owes_ack = False

    @property
    def state(self) -> str:
        if self._handshake.established:
            return "up" if self._now_s - self._heard_s < _QUIET_S else "silent"
        spoken_to = self._now_s - self._datagram_s < self.settings.peer_timeout_s
        return "datagrams" if spoken_to or not self.settings.arq else "connecting"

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
        return self._handshake.peer_pace if self._now_s - self._pace_s < _QUIET_S else 1

    def tick(self, now_s: float) -> None:
        self._now_s = now_s
        since_s = min(self._heard_s, now_s if self._arq.progress_s is None else self._arq.progress_s)
        if self._handshake.established and now_s - since_s > self.settings.peer_timeout_s:
            self._handshake.renew()
            self._end_session("peer_away")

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

    def _end_session(self, cause: str) -> None:
        lost = self._arq.unconfirmed_frames + self._packer.abandon()
        log.log(logging.WARNING if lost else logging.INFO, "%s: %d frames may be lost", cause.replace("_", " "), lost)
        self.drops[cause] += lost
        self.counts["sessions_ended"] += 1
        self._unpacker.abandon()
        self._arq = Arq(self._slot_s, self._frames, self.settings.window, self.counts, self.drops)

    def transmit(self, count: int) -> list[Packet]:
        """Up to `count` frames for a slot. Their ACK fields are as of this call."""
        packets = self._hello(idle=self._now_s - self._heard_s > _QUIET_S or self._stalled())
        state = self.state
        while len(packets) < count and state != "connecting":
            packet = self._datagram() if state == "datagrams" else self._data()
            if packet is None:
                break
            packets.append(packet)
        if self._owes_ack and len(packets) < count:  # so that a crafted frame gets its answer
            self._owes_ack, answer = False, (self._heard_seq + 1) % wire.SEQ_MODULUS
            packets.append(deferred(RPNC, wire.build(flags=wire.FLAG_A, ack=answer)))
        if not packets and (ack := self._arq.bare_ack()) is not None:
            return [ack]
        return packets or self._hello(idle=True)

    def _stalled(self) -> bool:
        return self._arq.progress_s is not None and self._now_s - self._arq.progress_s > 1

    def _hello(self, idle: bool) -> list[Packet]:
        data = self._handshake.hello(self._now_s, self.pace, idle) if self.settings.arq else None
        return [deferred(RPNC, wire.build(data))] if data else []

    def _data(self) -> Packet | None:
        packet = self._arq.retransmission(self._now_s)
        if packet is None and self._arq.room and (section := self._packer.section(may_split=True)):
            return self._arq.send(section, self._now_s)
        return packet

    def _datagram(self) -> Packet | None:
        # A frame in two pieces is twice as easy to lose, so splitting stops while the peer's frames go missing.
        if not (section := self._packer.section(may_split=self._now_s - self._gap_s > _QUIET_S)):
            return None
        self._datagram_seq = (self._datagram_seq + 1) % wire.SEQ_MODULUS
        return deferred(
            RPNC, wire.build(section.data, flags=wire.FLAG_S, packed=section.packed, seq=self._datagram_seq)
        )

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
        elif self._handshake.established:
            self._heard_s = self._now_s
            sections = self._arq.receive(packet, self._now_s)
        elif header.flags & wire.FLAG_S:
            self.drops["no_session"] += 1
        frames = [frame for section in sections for frame in self._unpacker.frames(section)]
        self.counts["delivered_frames"] += len(frames)
        self.counts["delivered_bytes"] += sum(map(len, frames))
        return [deferred(Ether, frame) for frame in frames]

    def _take_hello(self, data: bytes) -> None:
        if not is_hello(data):
            self.drops["unknown_message"] += 1
            return
        self._hello_s = self._now_s
        if not self.settings.arq:
            return
        was_up = self._handshake.established
        if self._handshake.receive(data):
            self._end_session("peer_restarted")
        if self._handshake.established and not was_up:
            self.drops["peer_restarted"] += self._packer.abandon()
            self._unpacker.abandon()
            log.info("link up")
        self._heard_s = self._pace_s = self._now_s
        self._datagram_s = -math.inf

    def _take_datagram(self, header: wire.Header, data: bytes) -> list[Section]:
        if self._handshake.established:  # whoever sends these is not the session's peer
            self._handshake.renew()
            self._end_session("peer_restarted")
        recent = self._now_s - self._datagram_s < _PIECE_LIFE_POSITIONS * self._slot_s / self._frames
        follows = wire.seq_ahead(header.seq, self._heard_seq) == 1
        if not follows:
            self._gap_s = self._now_s
        if not (recent and follows):
            self._unpacker.abandon()
        self._datagram_s, self._heard_seq, self._owes_ack = self._now_s, header.seq, self.settings.arq
        return [Section(data, bool(header.packed))]

    def status(self) -> dict[str, Any]:
        rtt_s, state = self._arq.rtt.mean_s, self.state
        mismatched = state == "datagrams" if self.settings.arq else self._now_s - self._hello_s < _QUIET_S
        return {
            "state": state,
            "arq_mismatch": mismatched,
            "rtt_ms": rtt_s and round(rtt_s * 1e3, 1),
            "window": self._arq.window if self.settings.arq else None,
            "queued_frames": self.queue.frames,
            "held_frames": self.held_frames,
            "counts": dict(self.counts),
        }
