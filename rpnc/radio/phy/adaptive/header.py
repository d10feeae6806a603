"""What a burst says about itself. docs/adaptive.md has the bytes.

A header takes half the tones of its symbols, at twice the power. B's are the half that A leaves empty, so neither hides
the other in a collision. It is coded as waveform 1's control block is, and the two copies are the axes of QPSK.
"""

import functools
import hashlib
import math
import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rpnc.profiles import DATA_TONES
from rpnc.radio.phy.adaptive.layout import HEADER_SYMBOLS
from rpnc.radio.phy.adaptive.qam import to_points, to_soft_bits
from rpnc.radio.phy.control import CONTROL_BYTES, Control, decode_twice, encode_twice, pack_control, unpack_control

REPORT_BYTES = 11
NO_REPORT = bytes(REPORT_BYTES)
_DIGEST_BYTES = 2
_CONTENTS = struct.Struct(f">B{_DIGEST_BYTES}s")  # frames, digest
_NODE = struct.Struct(f">{_CONTENTS.size}s{REPORT_BYTES}s")
# A relay that does not amplify has no contents to state, so its report begins in their place.
LONG_REPORT_BYTES = 2 * _CONTENTS.size + REPORT_BYTES
_AMPLIFYING = struct.Struct(f">{_CONTENTS.size}s{_CONTENTS.size}s{REPORT_BYTES}s")  # A's contents, B's, report
_RELAY = struct.Struct(f">{CONTROL_BYTES}sB{LONG_REPORT_BYTES}s")  # the control block, frames, the rest
_NO_COUNT = 255  # in place of a number of frames
_GAIN = np.float32(2**0.5)
_TONE_BITS = 2


class Contents(NamedTuple):
    """What a node's burst holds. By the digest, a node knows its own burst in an amplified collision."""

    frames: int
    digest: bytes


class NodeHeader(NamedTuple):
    contents: Contents
    report: bytes = NO_REPORT


class RelayHeader(NamedTuple):
    control: Control
    frames: int | None  # of its own, or None if it amplifies
    forwarded: dict[str, Contents]  # what it amplifies, by node, as far as it could read their headers
    report: bytes = b""  # REPORT_BYTES if it amplifies, and else LONG_REPORT_BYTES. Zeros fill a shorter one.


def contents_of(frames: Sequence[bytes]) -> Contents:
    return Contents(len(frames), hashlib.sha256(b"".join(frames)).digest()[:_DIGEST_BYTES])


def pack_node_header(header: NodeHeader) -> bytes:
    return _NODE.pack(_CONTENTS.pack(*header.contents), header.report)


def unpack_node_header(packed: bytes) -> NodeHeader:
    contents, report = _NODE.unpack(packed)
    return NodeHeader(Contents(*_CONTENTS.unpack(contents)), report)


def pack_relay_header(header: RelayHeader) -> bytes:
    control = pack_control(header.control)
    if header.frames is not None:
        return _RELAY.pack(control, header.frames, header.report)
    unknown = Contents(_NO_COUNT, b"")
    a, b = (_CONTENTS.pack(*header.forwarded.get(node, unknown)) for node in "ab")
    return _RELAY.pack(control, _NO_COUNT, _AMPLIFYING.pack(a, b, header.report))


def unpack_relay_header(packed: bytes) -> RelayHeader:
    control, frames, rest = _RELAY.unpack(packed)
    if frames != _NO_COUNT:
        return RelayHeader(unpack_control(control), frames, forwarded={}, report=rest)
    a, b, report = _AMPLIFYING.unpack(rest)
    stated = {"a": Contents(*_CONTENTS.unpack(a)), "b": Contents(*_CONTENTS.unpack(b))}
    forwarded = {node: contents for node, contents in stated.items() if contents.frames != _NO_COUNT}
    return RelayHeader(unpack_control(control), None, forwarded, report)


@functools.cache
def _places(sender: str) -> np.ndarray:
    """Every other pair of data tones, changing over with each symbol. Single tones would mimic a short symbol."""
    symbol, tone = np.divmod(np.arange(HEADER_SYMBOLS[sender] * DATA_TONES), DATA_TONES)
    is_bs = (symbol + tone // 2) % 2 == 1
    return np.flatnonzero(is_bs if sender == "b" else ~is_bs)


def noise_in_gaps(points: np.ndarray, snrs: np.ndarray) -> float:
    """The power on the places that the relay's header leaves empty, over the noise that `equalise` was given."""
    gaps = _places_of_gaps()
    return math.fsum((np.abs(points[gaps]) ** 2 * snrs[gaps]).tolist()) / gaps.size


@functools.cache
def _places_of_gaps() -> np.ndarray:
    return np.setdiff1d(np.arange(HEADER_SYMBOLS["relay"] * DATA_TONES), _places("relay"))


def encode_header(packed: bytes, sender: str) -> np.ndarray:
    """The points at each place of the header's symbols: complex64."""
    points = np.zeros(HEADER_SYMBOLS[sender] * DATA_TONES, np.complex64)
    points[_places(sender)] = to_points(encode_twice(packed).reshape(_TONE_BITS, -1)) * _GAIN
    return points


def decode_header(points: np.ndarray, snrs: np.ndarray, sender: str) -> bytes | None:
    """From what `equalise` gives for those places. None if the CRC fails."""
    places = _places(sender)
    soft = to_soft_bits(points[places], snrs[places] * _GAIN, _TONE_BITS)
    return decode_twice(-soft.reshape(-1, 1, DATA_TONES))  # which takes positive for a 1
