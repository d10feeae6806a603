"""`RPNCSession`: what only several frames together can tell."""

from collections import defaultdict, deque
from typing import Any, NamedTuple

from scapy.packet import Packet
from scapy.sessions import DefaultSession

from rpnc import wire
from rpnc.layers.deferred import deferred
from rpnc.layers.ethernet import exact_ether
from rpnc.layers.frame import RPNC
from rpnc.layers.hello import HELLO, is_hello
from rpnc.layers.numbers import WIDE_MODULUS, is_wide, read_wide
from rpnc.layers.packed import MAX_ETHER_BYTES, Chunk, split_chunks
from rpnc.layers.radio import RPNCRadio

# In `adaptive`, the relay may use a frame after its slot ID has come round twice more, or a late repeat has come.
_FRAMES_AN_ID = 4
# Datagrams do not show the profile. So many XORs in a row with such an older half do, where one could be chance.
_TELLING_OLDER_HALVES = 2


class _Section(NamedTuple):
    transmission: bytes  # what tells this one from a retransmission
    data: bytes
    chunks: list[Chunk]


class _Sections:
    """One node's recent sections, by sequence numbers that wrap at `modulus`."""

    def __init__(self, modulus: int) -> None:
        self._modulus = modulus
        self._sections: dict[int, _Section] = {}
        self._newest = 0

    def restart(self) -> None:
        self._sections.clear()

    def read(self, frame: RPNC, seq: int, transmission: bytes, data: bytes) -> None:
        if (step := (seq - self._newest) % self._modulus) <= self._modulus // 2 or not self._sections:
            for passed in range(self._newest + 1, self._newest + step + 1):
                self._sections.pop(passed % self._modulus, None)
            self._newest = seq
        known = self._sections.get(seq)
        if known and known.data == data:
            # The same transmission may be heard on the other link, or be repeated on one hop.
            frame.retransmission = known.transmission != transmission
            return
        chunks = split_chunks(data) if frame.packed else None
        self._sections[seq] = _Section(transmission, data, chunks or [])
        if chunks:
            spans = [[] if chunks[0].first else self._span(seq, 0), []]
            if chunks[-1].first and not chunks[-1].last:
                spans[1] = self._span(seq, -1)
            frame.reassembled = spans

    def _span(self, seq: int, index: int) -> list[Packet]:
        """The frame that a section's first or last chunk is a piece of, if every piece is here."""
        pieces = [self._sections[seq].chunks[index]]
        for step, end in ((-1, 0), (1, -1)):
            at = seq
            while not (pieces[0].first if step < 0 else pieces[-1].last):
                at = (at + step) % self._modulus
                chunks = self._sections[at].chunks if at in self._sections else []
                if not chunks or sum(len(piece.data) for piece in pieces) > MAX_ETHER_BYTES:
                    return []
                piece = chunks[-1 - end]
                if piece.last if step < 0 else piece.first:
                    return []
                pieces.insert(0 if step < 0 else len(pieces), piece)
        return [exact_ether(b"".join(piece.data for piece in pieces))]


class _Sender:
    """One node's recent frames."""

    def __init__(self) -> None:
        self.by_slot_id: dict[int, deque[bytes]] = defaultdict(lambda: deque(maxlen=_FRAMES_AN_ID))  # newest first
        self.nonce = 0
        self._narrow = _Sections(wire.SEQ_MODULUS)
        self._wide = _Sections(WIDE_MODULUS)

    def restart(self) -> None:
        self._narrow.restart()
        self._wide.restart()

    def remember(self, raw: bytes) -> bool:
        """Gives whether these very bytes were heard before."""
        frames = self.by_slot_id[raw[0] or raw[1]]
        is_repeat = raw in frames
        if is_repeat:
            frames.remove(raw)
        frames.appendleft(raw)
        return is_repeat

    def read(self, frame: RPNC, raw: bytes) -> None:
        header = wire.parse_header(raw)
        if not header.flags & wire.FLAG_S:
            return
        data = wire.data_of(raw, header)
        if is_wide(raw):  # its slot ID may have come round before it is retransmitted, but the ACK fields move on
            self._wide.read(frame, read_wide(header).seq, raw[: wire.HEADER.size], data)
        else:
            self._narrow.read(frame, header.seq, bytes((header.slot_a, header.slot_b)), data)


def _is_well_formed(raw: bytes) -> bool:
    header = wire.parse_header(raw)
    if header.len > wire.DATA_BYTES or any(raw[wire.HEADER.size + header.len : wire.FCS_AT]):
        return False
    return not header.packed or split_chunks(wire.data_of(raw, header)) is not None


def _unseen_halves(coded: bytes, candidates: list[bytes]) -> list[bytes]:
    """`check` passes one wrong half in 65536, and here are several. So what comes out must also be well formed."""
    others = (wire.subtract(coded, half) for half in candidates)
    return [other for other in others if other and _is_well_formed(other)]


class RPNCSession(DefaultSession):
    """For `sniff(session=RPNCSession)`, live or offline.

    An XOR frame of which one half was seen is replaced by the other half. If both were seen it
    stays, with both in `pkt[RPNC].halves`. `pkt[RPNC].retransmission` marks data that was sent
    before, and `pkt[RPNC].frames` includes an Ethernet frame once its last missing piece arrives.
    """

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self._senders = {role: _Sender() for role in wire.ID_BYTE}
        self._adaptive = False  # the capture has shown itself to be of that profile
        self._older_halves = 0  # in a row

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
        is_repeat = sender.remember(raw)
        if is_wide(raw):
            self._adaptive = True
        data = raw[wire.HEADER.size :]
        # A late repeat of a hello may have the nonce before last, and is no restart.
        is_new_hello = not frame.flags.S and is_hello(data) and not (is_repeat and self._adaptive)
        if is_new_hello and (nonce := HELLO.unpack_from(data)[3]) != sender.nonce:
            for restarted in self._senders.values() if sender.nonce else ():
                restarted.restart()
            sender.nonce = nonce
        sender.read(frame, raw)
        if frame.retransmission:
            pkt.comments = [*(pkt.comments or []), b"retransmission"]

    def _resolve(self, pkt: Packet, coded: bytes) -> Packet:
        of_a, of_b = (list(self._senders[role].by_slot_id[coded[at]]) for role, at in wire.ID_BYTE.items())
        if not self._adaptive:
            self._look_for_older_half(coded, of_a[1:] + of_b[1:])
        if self._adaptive:
            halves = next(([half, other] for half in of_a if (other := wire.xor(coded, half)) in of_b), [])
            others = halves or _unseen_halves(coded, of_a + of_b)
        else:
            newest = of_a[:1] + of_b[:1]
            others = [rest for half in newest if (rest := wire.subtract(coded, half))]
            halves = newest if len(others) == len(wire.ID_BYTE) else []
        if halves:
            pkt[RPNC].halves = tuple(deferred(RPNC, half) for half in halves)
            for half in pkt[RPNC].halves:
                half.time = pkt.time
        return self._recover(pkt, others[0]) if len(others) == 1 else pkt

    def _look_for_older_half(self, coded: bytes, older: list[bytes]) -> None:
        self._older_halves = self._older_halves + 1 if _unseen_halves(coded, older) else 0
        self._adaptive = self._older_halves >= _TELLING_OLDER_HALVES

    def _recover(self, pkt: Packet, raw: bytes) -> Packet:
        """Gives the frame that takes an XOR's place."""
        recovered = RPNC(raw)
        if isinstance(pkt, RPNCRadio):
            recovered = RPNCRadio(**pkt.fields | {"origin": "recovered"}) / recovered
        for name in ("time", "sniffed_on", "direction", "comments"):
            setattr(recovered, name, getattr(pkt, name))
        self._read(recovered, raw)
        return recovered
