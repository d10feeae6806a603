"""After a hook's edit, the lengths and checksums that it left alone are computed again, at every depth.

A dissected packet holds those as plain numbers, which Scapy would write back as they were.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from scapy.layers.l2 import Dot3, Ether
from scapy.packet import Packet

from rpnc.layers.frame import RPNC
from rpnc.layers.packed import RPNCPacked

_FRAME_FIELDS = ("len", "nsack", "check", "fcs")


class _Stated(NamedTuple):
    """A computed field as it came. A layer may have moved since, so it is known by this and not by its place."""

    layer_type: type[Packet]
    name: str
    value: Any


def _layers(packet: Packet) -> Iterator[Packet]:
    """With those inside fields, such as an IP header's options or a DNS message's records."""
    for layer in packet.iterpayloads():
        yield layer
        for value in layer.fields.values():
            for item in value if isinstance(value, list) else [value]:
                if isinstance(item, Packet):
                    yield from _layers(item)


def _maybe_computed(layer: Packet) -> list[_Stated]:
    """By Scapy's convention, such a field's default is None. So is an address's, but that is no number."""
    return [
        _Stated(type(layer), name, value)
        for name, value in layer.fields.items()
        if isinstance(value, int) and layer.default_fields[name] is None
    ]


def _computed_fields(ether_frame: Packet) -> set[_Stated]:
    """Those for which Scapy computes the very value that came.

    It cannot for the UDP header in a first fragment, say, and a checksum that came wrong should stay wrong.
    """
    computed = set()
    for layer in _layers(ether_frame):
        built = bytes(layer)
        for stated in _maybe_computed(layer):
            layer.delfieldval(stated.name)
            if bytes(layer) == built:
                computed.add(stated)
            layer.setfieldval(stated.name, stated.value)
    return computed


def _reseal_ether_frames(edited: RPNC, before: RPNC) -> None:
    """One that the edit did not touch keeps its bytes."""
    frames_now = [(bytes(frame), frame) for frame in edited.frames]
    frames_before = {frame.original: frame for frame in before.frames}
    changed = [frame for data, frame in frames_now if data not in frames_before]
    if not changed:
        return
    untouched = {data for data, _ in frames_now}
    computed: set[_Stated] = set()
    for data, frame in frames_before.items():
        if data not in untouched or len(frames_now) > len(frames_before):  # an edited copy may have been added
            computed |= _computed_fields(frame)
    for frame in changed:
        for layer in _layers(frame):
            for stated in computed.intersection(_maybe_computed(layer)):
                layer.delfieldval(stated.name)


def _reseal_chunks(edited: RPNCPacked, before: Packet) -> None:
    """A chunk that was emptied is left out, since the peer would refuse the whole section for it."""
    lengths_before = {chunk.len for chunk in before.chunks} if isinstance(before, RPNCPacked) else set()
    for chunk in edited.chunks:
        if chunk.len in lengths_before:
            chunk.delfieldval("len")
    edited.chunks = [chunk for chunk in edited.chunks if chunk.len is not None or bytes(chunk.payload)]


def resealed(packet: RPNC, original: bytes) -> bytes:
    """`packet` is an edit of `original`. A field that it has set to another value keeps that."""
    before = RPNC(original)
    edited = packet.copy()
    _reseal_ether_frames(edited, before)
    if isinstance(edited.payload, RPNCPacked):
        _reseal_chunks(edited.payload, before.payload)
    names = list(_FRAME_FIELDS)
    if isinstance(edited.payload, RPNCPacked | Ether | Dot3):
        names.append("packed")  # it follows from the payload's type
    for name in names:
        if name in edited.fields and edited.fields[name] == before.fields.get(name):
            edited.delfieldval(name)
    return bytes(edited)
