"""A packed data section: Ethernet frames, or pieces of them, each behind a two-byte header."""

from collections.abc import Iterable
from json import loads
from typing import Any, NamedTuple

from scapy.config import conf
from scapy.fields import BitField, PacketListField
from scapy.layers.l2 import Ether
from scapy.packet import Packet

from rpnc.layers.ethernet import dissect_payload, stops_dissection

CHUNK_HEADER_BYTES = 2
# The cap on reassembly: an MTU of 9000 with an Ethernet header and two VLAN tags.
MAX_ETHER_BYTES = 9022
_FIRST, _LAST, _LENGTH = 0x8000, 0x4000, 0x3FFF


class Chunk(NamedTuple):
    first: bool
    last: bool
    data: bytes


def join_chunks(chunks: Iterable[Chunk]) -> bytes:
    return b"".join(
        (first * _FIRST | last * _LAST | len(data)).to_bytes(CHUNK_HEADER_BYTES, "big") + data
        for first, last, data in chunks
    )


def split_chunks(section: bytes) -> list[Chunk] | None:
    """None unless the chunks fill the section exactly, and none is empty."""
    chunks, at = [], 0
    while at < len(section):
        word = int.from_bytes(section[at : at + CHUNK_HEADER_BYTES], "big")
        start = at + CHUNK_HEADER_BYTES
        at = start + (word & _LENGTH)
        if not start < at <= len(section):
            return None
        chunks.append(Chunk(bool(word & _FIRST), bool(word & _LAST), section[start:at]))
    return chunks


class RPNCChunk(Packet):
    """An Ethernet frame if `first` and `last` are both set, and otherwise a piece of one."""

    name = "RPNC chunk"
    fields_desc = [BitField("first", 1, 1), BitField("last", 1, 1), BitField("len", None, 14)]

    def do_build_payload(self) -> bytes:
        return self.payload.build()

    def build_padding(self) -> bytes:
        return b""

    def post_build(self, pkt: bytes, pay: bytes) -> bytes:
        if self.len is None:
            pkt = (int.from_bytes(pkt, "big") | len(pay) & _LENGTH).to_bytes(CHUNK_HEADER_BYTES, "big")
        return pkt + pay

    def default_payload_class(self, payload: bytes) -> type[Packet]:
        return Ether if self.first and self.last else conf.raw_layer

    def do_dissect_payload(self, s: bytes) -> None:
        dissect_payload(self, s)

    def mysummary(self) -> str:
        return "frame" if self.first and self.last else f"piece of {len(self.payload)} bytes"


class RPNCPacked(Packet):
    """RPNC() / RPNCPacked(chunks=[RPNCChunk() / Ether(...), ...])"""

    name = "RPNC packed section"
    fields_desc = [PacketListField("chunks", [], RPNCChunk)]

    def do_dissect(self, s: bytes) -> bytes:
        chunks = split_chunks(s)
        stop_after = RPNCChunk if stops_dissection(self) else self.stop_dissection_after
        self.fields["chunks"] = [
            RPNCChunk(join_chunks([chunk]), _parent=self, stop_dissection_after=stop_after) for chunk in chunks or []
        ]
        self.explicit = 1
        return b"" if chunks else s

    def do_build_ps(self) -> tuple[bytes, list[Any]]:
        """Draws each chunk's layers. Scapy lists the layers last first."""
        data = b""
        layers: list[Any] = [(self, [])]
        for part in (*self.chunks, self.payload):
            part_data, part_layers = part.build_ps(internal=1)
            data += part_data
            layers = part_layers + layers
        return data, layers

    def _command(self, json: bool = False) -> list[tuple[str, Any]]:
        if json:  # Scapy would leave out what the chunks carry, and write a stray comma if there are none
            return [("chunks", [loads(chunk.json()) for chunk in self.chunks])]
        return super()._command(json)

    def mysummary(self) -> str:
        parts = ((chunk.payload if chunk.first and chunk.last else chunk) for chunk in self.chunks)
        return "[" + " | ".join(part.summary().removesuffix(" / Raw") for part in parts) + "]"
