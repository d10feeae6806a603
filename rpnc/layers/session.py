"""`RPNCSession`: what only several frames together can tell."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import Any

from scapy.config import conf
from scapy.packet import Packet
from scapy.sessions import DefaultSession
from scapy.supersocket import SuperSocket

from rpnc import wire
from rpnc.layers.conversation import Conversation, Recent
from rpnc.layers.deferred import deferred
from rpnc.layers.ethernet import exact_ether
from rpnc.layers.frame import RPNC
from rpnc.layers.halves import Halves
from rpnc.layers.moments import Moment
from rpnc.layers.radio import RPNCRadio
from rpnc.layers.sections import Joined
from rpnc.radio_header import ORIGINS, STATUSES

_SENT = ORIGINS.index("sent")
_BAD_SLOT_ID = STATUSES.index("bad_slot_id")


def _moment_of(pkt: Packet) -> Moment:
    """A pseudo-header that was made by hand may leave its time and its slot at 0."""
    if not isinstance(pkt, RPNCRadio):
        return Moment(float(pkt.time))
    return Moment(pkt.time_ns / 1e9 or float(pkt.time), pkt.slot or None, pkt.link)


def _hide_damaged_data(frame: RPNC, raw: bytes) -> None:
    """A receiver's wrong guess at a frame may still look like Ethernet, but nobody sent that."""
    if frame.payload and len(raw) == wire.FRAME_BYTES:
        data = bytes(frame.payload)
        frame.remove_payload()
        frame.add_payload(conf.raw_layer(data))


class RPNCSession(DefaultSession):
    """For `sniff(session=RPNCSession)`, live or offline.

    An XOR frame of which one half was seen is replaced by the other half. If both were seen it stays, with both in
    `pkt[RPNC].halves`. `pkt[RPNC].frames` includes an Ethernet frame once its last missing piece arrives.
    `retransmission` marks data that a node sent again, and `duplicate` any frame whose data the capture has shown
    before. The data of a frame that was heard with a wrong FCS is left as bytes.
    """

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self._halves = Halves()
        # Two interfaces may watch one link or two. So each has its own numbers, and only what they give is compared.
        self._conversations: dict[Hashable, Conversation] = defaultdict(Conversation)
        self._first_interfaces: Recent[tuple[str, int, bytes], Hashable] = Recent()
        self._socket_id: int | None = None

    def recv(self, sock: SuperSocket) -> Iterator[Packet]:
        """`sniff` names a packet's interface only after this, so the socket stands for it."""
        self._socket_id = id(sock)
        return super().recv(sock)

    def process(self, pkt: Packet) -> Packet | None:
        frame = pkt.getlayer(RPNC)
        if frame is None:
            return super().process(pkt)
        raw = bytes(frame)
        has_metadata = isinstance(pkt, RPNCRadio)
        if not wire.fcs_ok(raw):
            if not (has_metadata and pkt.origin == _SENT):
                _hide_damaged_data(frame, raw)
        elif has_metadata and pkt.status == _BAD_SLOT_ID:
            pass  # its slot IDs do not tell whose it is
        elif wire.kind(raw) == "xor":
            pkt = self._resolve(pkt, raw)
        elif wire.kind(raw) != "beacon":
            self._read(pkt, raw)
        return super().process(pkt)

    def _read(self, pkt: Packet, raw: bytes) -> None:
        now, role, interface = _moment_of(pkt), wire.kind(raw), (self._socket_id, pkt.sniffed_on)
        self._halves.keep(raw, now)
        found = self._conversations[interface].read(raw, now)
        if found is None:
            return

        def is_news(seq: int, data: bytes) -> bool:
            return self._first_interfaces.setdefault((role, seq, data), interface) == interface

        def frames_of(joined: Joined | None) -> list[Packet]:
            return [exact_ether(joined.frame)] if joined and is_news(*joined) else []

        frame = pkt[RPNC]
        frame.retransmission = found.is_retransmission
        frame.duplicate = found.is_duplicate or not is_news(found.seq, found.data)
        frame.reassembled = frames_of(found.ending), frames_of(found.beginning)
        if frame.retransmission:
            pkt.comments = [*(pkt.comments or []), b"retransmission"]

    def _resolve(self, pkt: Packet, coded: bytes) -> Packet:
        halves, recovered = self._halves.resolve(coded, _moment_of(pkt))
        if halves:
            pkt[RPNC].halves = tuple(deferred(RPNC, half) for half in halves)
            for half in pkt[RPNC].halves:
                half.time = pkt.time
        return self._recover(pkt, recovered) if recovered else pkt

    def _recover(self, pkt: Packet, raw: bytes) -> Packet:
        """Gives the frame that takes an XOR's place."""
        recovered = RPNC(raw)
        if isinstance(pkt, RPNCRadio):
            recovered = RPNCRadio(**pkt.fields | {"origin": "recovered"}) / recovered
        for name in ("time", "sniffed_on", "direction", "comments"):
            setattr(recovered, name, getattr(pkt, name))
        self._read(recovered, raw)
        return recovered
