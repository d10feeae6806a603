"""The RPNC frame. See docs/protocol.md."""

import re
from collections.abc import Sequence
from typing import Any

from scapy.config import conf
from scapy.fields import BitField, ByteField, Field, FlagsField, FlagValue, XLEIntField, XShortField
from scapy.layers.l2 import Dot3, Ether
from scapy.packet import Packet, bind_top_down

from rpnc import wire
from rpnc.errors import InputError
from rpnc.layers.ethernet import dissect_payload
from rpnc.layers.fields import (
    BytesField,
    SackField,
    SlotIdField,
    WideSackField,
    number,
    sack_blocks,
    wide_numbers,
    width_bits,
)
from rpnc.layers.hello import RPNCHello, is_hello
from rpnc.layers.numbers import WIDE_BITS, Numbers, is_wide, read_wide, write_wide
from rpnc.layers.packed import RPNCPacked

_HEADER_NUMBERS = [name for name in wire.Header._fields if name not in Numbers._fields]
SESSION_MARKS = ["duplicate", "halves", "reassembled", "retransmission"]
_NAME_IN_FORMAT = re.compile(r"(?<=[%,])RPNC(?=(:\d+)?\.\w+%)")  # as in "%RPNC.fcs%" or "%r,RPNC:2.fcs%"


class RPNC(Packet):
    """A frame of 1536 bytes. `len`, `nsack`, `check` and `fcs` are computed when left None.

    `pad` is what follows the data, if that is not all zeros. `RPNCSession` sets the attributes
    `retransmission`, `duplicate` and `halves`, and adds reassembled frames to `frames`.
    """

    __slots__ = SESSION_MARKS
    name = "RPNC"
    fields_desc = [
        SlotIdField("slot_a", 0),
        SlotIdField("slot_b", 0),
        XShortField("check", None),
        BitField("len", None, 11),
        FlagsField("flags", 0, 2, "AS"),
        BitField("nsack", None, 2),
        BitField("packed", 0, 1),
        ByteField("seq", 0),
        ByteField("ack", 0),
        SackField("sack", [], fmt=f"{2 * wire.SACK_BLOCKS}s"),
        BytesField("pad", None),
        XLEIntField("fcs", None),
    ]

    def __init__(self, *args: Any, **fields: Any) -> None:
        self.halves: Sequence[Packet] = ()
        self.reassembled: Sequence[Sequence[Packet]] = ((), ())  # before and after the whole frames inside
        self.retransmission = False
        self.duplicate = False  # an earlier packet of the capture has shown this data
        super().__init__(*args, **fields)

    @classmethod
    def dispatch_hook(cls, _pkt: bytes = b"", *args: Any, **fields: Any) -> type["RPNC"]:
        if not _pkt:
            return cls
        if len(_pkt) != wire.FRAME_BYTES:
            return RPNCMalformed
        if _pkt[0] and _pkt[1]:
            return RPNCXor
        return RPNCWide if is_wide(_pkt) else RPNC

    @property
    def kind(self) -> str:
        """By the slot IDs: "a", "b", "xor" or "beacon". With no ID and a wrong FCS it is "lost"."""
        kind = wire.kind(bytes((self.slot_a != 0, self.slot_b != 0)))
        return "lost" if kind == "beacon" and self._states_wrong_fcs() else kind

    def _states_wrong_fcs(self) -> bool:
        """Never of a frame that is still being crafted, which may be yet to get its slot ID."""
        try:
            return bool(self.explicit) and self.fcs is not None and not self.fcs_ok
        except InputError:  # it cannot be built
            return False

    @property
    def fcs_ok(self) -> bool:
        return wire.fcs_ok(bytes(self))

    @property
    def frames(self) -> list[Packet]:
        """The Ethernet frames inside."""
        packed = isinstance(self.payload, RPNCPacked)
        inside = [chunk.payload for chunk in self.payload.chunks] if packed else [self.payload]
        before, after = self.reassembled
        return [*before, *(frame for frame in inside if isinstance(frame, Ether | Dot3)), *after]

    def copy(self) -> "RPNC":
        clone = super().copy()
        clone.halves = tuple(half.copy() for half in self.halves)
        clone.reassembled = tuple([frame.copy() for frame in frames] for frames in self.reassembled)
        clone.retransmission = self.retransmission
        clone.duplicate = self.duplicate
        return clone

    def clone_with(self, payload: Packet | None = None, **fields: Any) -> "RPNC":
        clone = super().clone_with(payload, **fields)
        for name in SESSION_MARKS:
            setattr(clone, name, getattr(self, name))
        return clone

    def do_dissect(self, s: bytes) -> bytes:
        header = wire.parse_header(s)
        data = wire.data_of(s, header)
        self.fields.update(header._asdict(), fcs=int.from_bytes(s[wire.FCS_AT :], "little"))
        self.fields["sack"] = list(header.sack)
        self.fields["flags"] = self.get_field("flags").any2i(self, header.flags)
        if pad := s[wire.HEADER.size + len(data) : wire.FCS_AT].rstrip(b"\0"):
            self.fields["pad"] = pad
        self.explicit = 1  # type: ignore[misc]
        return data

    def default_payload_class(self, payload: bytes) -> type[Packet]:
        if self.flags.S:
            return RPNCPacked if self.packed else Ether
        return RPNCHello if is_hello(payload) else conf.raw_layer

    def do_dissect_payload(self, s: bytes) -> None:
        dissect_payload(self, s)

    def self_build(self) -> bytes:
        """The whole frame: the payload lies in its middle."""
        data = self.payload.build()
        stated = self._stated_numbers()
        if len(data) > wire.DATA_BYTES:
            raise InputError(f"RPNC: a payload of {len(data)} bytes is too long; a frame holds {wire.DATA_BYTES}")
        computed = {"len": len(data), "nsack": self._right_nsack(stated.sack)}
        values = {name: number(self, name, if_none=computed.get(name, 0)) for name in _HEADER_NUMBERS}
        header = wire.Header(**values, seq=stated.seq, ack=stated.ack, sack=stated.sack)
        frame = wire.pack_header(header) + data + bytes(self.pad or b"")
        return self._sealed(frame, keep_check=self.check is not None)

    def _numbers(self) -> Numbers:
        sack = sack_blocks(self)
        return Numbers(number(self, "seq"), number(self, "ack"), sack)

    def _stated_numbers(self) -> Numbers:
        """As the header's bytes hold them."""
        return self._numbers()

    def _right_nsack(self, sack: wire.Sack) -> int:
        return max(sum(count > 0 for _, count in sack) - 1, 0)

    def _sealed(self, body: bytes, keep_check: bool) -> bytes:
        fcs = number(self, "fcs").to_bytes(4, "little")
        frame = body[: wire.FCS_AT].ljust(wire.FCS_AT, b"\0") + fcs
        return wire.seal(frame, keep_check=keep_check, keep_fcs=self.fcs is not None)

    def do_build_payload(self) -> bytes:
        return b""

    def build_padding(self) -> bytes:
        return b""

    def do_build_ps(self) -> tuple[bytes, list[Any]]:
        """What `pdfdump` draws: the header, the payload, then the pad and FCS. Scapy lists layers last first."""
        fixed = next(iter(self))
        frame = fixed.build()
        data, inner = fixed.payload.build_ps(internal=1)

        def drawn(field: Field, part: bytes) -> tuple[Field, str, bytes]:
            return field, field.i2repr(fixed, fixed.getfieldval(field.name)), part

        *header_fields, pad_field, fcs_field = self.fields_desc
        header, at_bits = [], 0
        for field, place in zip(header_fields, RPNC.fields_desc, strict=False):
            end_bits = at_bits + width_bits(place)
            header.append(drawn(field, frame[at_bits // 8 : end_bits // 8]))
            at_bits = end_bits
        pad = frame[wire.HEADER.size + len(data) : wire.FCS_AT]
        shown = pad.rstrip(b"\0")  # a page of zeros would cover the arrows to every field
        trailer = [(pad_field, f"{len(pad) - len(shown)} zeros omitted", shown), drawn(fcs_field, frame[wire.FCS_AT :])]
        return frame, [(fixed, trailer), *inner, (fixed, header)]

    def _command(self, json: bool = False) -> list[tuple[str, Any]]:
        # Flags that a payload has set come out of Scapy as an object, which JSON cannot hold.
        return [(name, int(value) if isinstance(value, FlagValue) else value) for name, value in super()._command(json)]

    def __xor__(self, other: "Packet | bytes") -> "RPNC":
        """What the relay decodes from a collision; or, from that and one half, the other half."""
        frame = other[RPNC] if isinstance(other, Packet) and RPNC in other else other
        return RPNC(wire.xor(wire.whole_frame(bytes(self)), wire.whole_frame(bytes(frame))))

    def hashret(self) -> bytes:
        return b"RPNC"  # a session's ACKs are cumulative, so `seq` cannot be part of it

    def answers(self, other: Packet) -> bool:
        """Whether this frame acknowledges the other. A frame with a wrong FCS neither gets nor gives an answer."""
        sent = other.getlayer(RPNC)
        if sent is None or {self.kind, sent.kind} & {"xor", "malformed", "lost"} or self.kind == sent.kind != "beacon":
            return False
        try:
            return self._acknowledges(sent) and all(frame.fcs is None or frame.fcs_ok for frame in (self, sent))
        except InputError:  # it cannot be built, so it was never sent
            return False

    def _acknowledges(self, sent: "RPNC") -> bool:
        sent_flags = number(sent, "flags")
        if not (number(self, "flags") & wire.FLAG_A and sent_flags & wire.FLAG_S):
            return False
        seq_bits = width_bits(sent.get_field("seq"))
        if seq_bits != width_bits(self.get_field("ack")):
            return False
        modulus = 1 << seq_bits
        seq = number(sent, "seq")
        reply = self._numbers()
        ahead = (reply.ack - seq) % modulus
        if sent_flags == wire.FLAG_S:  # a datagram's ACK says nothing of those before it
            return ahead == 1
        sacked = any((seq - first) % modulus < count for first, count in reply.sack)
        return sacked or 0 < ahead <= modulus // 2

    def mysummary(self) -> tuple[str, list[type]]:
        names = {"a": f"A slot={self.slot_a}", "b": f"B slot={self.slot_b}", "lost": "lost"}
        names["xor"] = f"XOR slot_a={self.slot_a} slot_b={self.slot_b}"
        words = ["RPNC", names.get(self.kind, "unstamped" if self.payload or self.getfieldval("flags") else "beacon")]
        flags = int(self.getfieldval("flags") or 0)
        if flags & wire.FLAG_S:
            words.append(f"seq={self.seq}")
        if flags & wire.FLAG_A:
            words.append(f"ack={self.ack}")
        if isinstance(sack := self.getfieldval("sack"), list) and sack:
            words.append("sack=" + ",".join(f"{first}+{count}" for first, count in sack))
        if self.retransmission:
            words.append("(retransmission)")
        elif self.duplicate:
            words.append("(duplicate)")
        if self.kind != "lost" and self._states_wrong_fcs():
            words.append("(bad FCS)")
        return " ".join(words), []

    def _do_summary(self) -> tuple[int, str, list[type]]:
        # Scapy would show only the innermost layer's summary.
        inner = self.payload.summary()
        return 1, self.mysummary()[0] + (f" / {inner}" if inner else ""), []


class _Variant(RPNC):
    """A frame with other fields. Users know it as `RPNC`, so that name finds it."""

    def haslayer(self, cls: Any, *args: Any, **options: Any) -> Any:
        return cls in (RPNC, "RPNC") or super().haslayer(cls, *args, **options)

    def getlayer(self, cls: Any, *args: Any, **options: Any) -> Any:
        if cls in (RPNC, "RPNC"):
            cls = type(self)
        elif isinstance(cls, str) and cls.startswith("RPNC."):
            cls = type(self).__name__ + cls.removeprefix("RPNC")
        return super().getlayer(cls, *args, **options)

    def __gt__(self, other: Any) -> Any:
        # Scapy turns this into `other < self`, which Python turns back into this for a subclass, without end.
        return other.answers(self) if isinstance(other, Packet) else super().__gt__(other)

    def sprintf(self, fmt: str, relax: int = 1) -> str:
        return super().sprintf(_NAME_IN_FORMAT.sub(type(self).__name__, fmt), relax)


class RPNCWide(_Variant):
    """A session's frame in profile `adaptive`. `seq`, `ack` and each SACK block's first number have 12 bits."""

    name = "RPNC wide"
    fields_desc = [
        SlotIdField("slot_a", 0),
        SlotIdField("slot_b", 0),
        XShortField("check", None),
        BitField("len", None, 11),
        FlagsField("flags", wire.FLAG_A, 2, "AS"),
        BitField("nsack", None, 2),
        BitField("packed", 0, 1),
        BitField("seq", 0, WIDE_BITS),
        BitField("ack", 0, WIDE_BITS),
        WideSackField("sack", [], fmt="7s"),
        BytesField("pad", None),
        XLEIntField("fcs", None),
    ]

    def do_dissect(self, s: bytes) -> bytes:
        data = super().do_dissect(s)
        self.fields.update(read_wide(wire.parse_header(s))._asdict())
        return data

    def _numbers(self) -> Numbers:
        return wide_numbers(self)

    def _stated_numbers(self) -> Numbers:
        return write_wide(self._numbers())

    def _right_nsack(self, sack: wire.Sack) -> int:
        return wire.SACK_BLOCKS - 1


class _Opaque(_Variant):
    """A frame whose header cannot be read."""

    def command(self) -> str:
        return f"RPNC({bytes(self)!r})"

    def default_payload_class(self, payload: bytes) -> type[Packet]:
        return conf.raw_layer

    def do_build_ps(self) -> tuple[bytes, list[Any]]:
        return Packet.do_build_ps(self)


class RPNCXor(_Opaque):
    """The XOR of A's frame and B's. Only the slot IDs and the FCS mean anything."""

    name = "RPNC XOR"
    fields_desc = [ByteField("slot_a", 1), ByteField("slot_b", 1), BytesField("coded", None), XLEIntField("fcs", None)]

    def do_dissect(self, s: bytes) -> bytes:
        fcs = int.from_bytes(s[wire.FCS_AT :], "little")
        self.fields.update(slot_a=s[0], slot_b=s[1], coded=s[2 : wire.FCS_AT], fcs=fcs)
        self.explicit = 1
        return b""

    def self_build(self) -> bytes:
        if self.payload.build():
            raise InputError("RPNC: an XOR frame has no room for a payload; add it to a half, and XOR again")
        ids = bytes(number(self, name) for name in ("slot_a", "slot_b"))
        return self._sealed(ids + bytes(self.coded or b""), keep_check=True)

    def mysummary(self) -> tuple[str, list[type]]:
        verdict = " (bad FCS)" if self._states_wrong_fcs() else ""
        return f"RPNC XOR slot_a={self.slot_a} slot_b={self.slot_b}{verdict}", []


class RPNCMalformed(_Opaque):
    """Bytes of any length but a frame's."""

    name = "RPNC malformed"
    fields_desc = [BytesField("load", b"")]
    kind = "malformed"

    def do_dissect(self, s: bytes) -> bytes:
        self.fields["load"], self.explicit = s, 1
        return b""

    def self_build(self) -> bytes:
        return bytes(self.load) + self.payload.build()

    def mysummary(self) -> tuple[str, list[type]]:
        return f"RPNC malformed: {len(self)} bytes, not {wire.FRAME_BYTES}", []


bind_top_down(RPNC, Ether, flags=wire.FLAG_S)
bind_top_down(RPNC, Dot3, flags=wire.FLAG_S)
bind_top_down(RPNC, RPNCPacked, flags=wire.FLAG_S, packed=1)
bind_top_down(RPNCWide, Ether, flags=wire.FLAG_S | wire.FLAG_A)
bind_top_down(RPNCWide, Dot3, flags=wire.FLAG_S | wire.FLAG_A)
bind_top_down(RPNCWide, RPNCPacked, flags=wire.FLAG_S | wire.FLAG_A, packed=1)
conf.l2types.register(wire.LINKTYPE_FRAME, RPNC)
for _variant in (RPNCWide, RPNCXor, RPNCMalformed):
    conf.l2types.register_layer2num(wire.LINKTYPE_FRAME, _variant)
