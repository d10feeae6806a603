"""`RPNCSession`: what only several frames together can tell."""

from typing import Any, NamedTuple

from scapy.packet import Packet
from scapy.sessions import DefaultSession

from rpnc import wire
from rpnc.layers.deferred import deferred
from rpnc.layers.ethernet import exact_ether
from rpnc.layers.frame import RPNC
from rpnc.layers.hello import HELLO, is_hello
from rpnc.layers.packed import MAX_ETHER_BYTES, Chunk, split_chunks
from rpnc.layers.radio import RPNCRadio

_WINDOW = wire.SEQ_MODULUS // 2


class _Section(NamedTuple):
    slot_id: int
    data: bytes
    chunks: list[Chunk]


class _Sender:
    """One node's recent frames."""

    def __init__(self) -> None:
        self.by_slot_id: dict[int, bytes] = {}
        self.nonce = 0
        self._sections: dict[int, _Section] = {}
        self._newest = 0

    def restart(self) -> None:
        self._sections.clear()

    def read(self, frame: RPNC, raw: bytes) -> None:
        header = wire.parse_header(raw)
        slot_id, data = header.slot_a or header.slot_b, wire.data_of(raw, header)
        if not header.flags & wire.FLAG_S:
            return
        if (step := wire.seq_ahead(header.seq, self._newest)) <= _WINDOW or not self._sections:
            for passed in range(self._newest + 1, self._newest + step + 1):
                self._sections.pop(passed % wire.SEQ_MODULUS, None)
            self._newest = header.seq
        known = self._sections.get(header.seq)
        if known and known.data == data:
            # The same slot ID is the same transmission, heard on the other link.
            frame.retransmission = known.slot_id != slot_id
            return
        chunks = header.packed and split_chunks(data)
        self._sections[header.seq] = _Section(slot_id, data, chunks or [])
        if chunks:
            spans = [[] if chunks[0].first else self._span(header.seq, 0), []]
            if chunks[-1].first and not chunks[-1].last:
                spans[1] = self._span(header.seq, -1)
            frame.reassembled = spans

    def _span(self, seq: int, index: int) -> list[Packet]:
        """The frame that a section's first or last chunk is a piece of, if every piece is here."""
        pieces = [self._sections[seq].chunks[index]]
        for step, end in ((-1, 0), (1, -1)):
            at = seq
            while not (pieces[0].first if step < 0 else pieces[-1].last):
                at = (at + step) % wire.SEQ_MODULUS
                chunks = self._sections[at].chunks if at in self._sections else []
                if not chunks or sum(len(piece.data) for piece in pieces) > MAX_ETHER_BYTES:
                    return []
                piece = chunks[-1 - end]
                if piece.last if step < 0 else piece.first:
                    return []
                pieces.insert(0 if step < 0 else len(pieces), piece)
        return [exact_ether(b"".join(piece.data for piece in pieces))]


class RPNCSession(DefaultSession):
    """For `sniff(session=RPNCSession)`, live or offline.

    An XOR frame of which one half was seen is replaced by the other half. If both were seen it
    stays, with both in `pkt[RPNC].halves`. `pkt[RPNC].retransmission` marks data that was sent
    before, and `pkt[RPNC].frames` includes an Ethernet frame once its last missing piece arrives.
    """

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self._senders = {role: _Sender() for role in wire.ID_BYTE}

    def process(self, pkt: Packet) -> Packet | None:
        frame = pkt.getlayer(RPNC)
        raw = b"" if frame is None else bytes(frame)
        if wire.fcs_ok(raw):
            if frame.kind == "xor":
                pkt = self._resolve(pkt, raw)
            elif frame.kind != "beacon":
                self._read(pkt, raw)
        return super().process(pkt)

    def _read(self, pkt: Packet, raw: bytes) -> None:
        frame = pkt[RPNC]
        sender = self._senders[frame.kind]
        sender.by_slot_id[raw[0] or raw[1]] = raw
        data = raw[wire.HEADER.size :]
        if not frame.flags.S and is_hello(data) and (nonce := HELLO.unpack_from(data)[3]) != sender.nonce:
            for restarted in self._senders.values() if sender.nonce else ():
                restarted.restart()
            sender.nonce = nonce
        sender.read(frame, raw)
        if frame.retransmission:
            pkt.comments = [*(pkt.comments or []), b"retransmission"]

    def _resolve(self, pkt: Packet, coded: bytes) -> Packet:
        seen = [self._senders[role].by_slot_id.get(coded[at]) for role, at in wire.ID_BYTE.items()]
        others = [other for half in seen if half and (other := wire.subtract(coded, half))]
        if len(others) == 2:
            pkt[RPNC].halves = tuple(deferred(RPNC, half) for half in seen if half)
            for half in pkt[RPNC].halves:
                half.time = pkt.time
        if len(others) != 1:
            return pkt
        recovered = RPNC(others[0])
        if isinstance(pkt, RPNCRadio):
            recovered = RPNCRadio(**pkt.fields | {"origin": "recovered"}) / recovered
        for name in ("time", "sniffed_on", "direction", "comments"):
            setattr(recovered, name, getattr(pkt, name))
        self._read(recovered, others[0])
        return recovered
