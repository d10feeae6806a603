"""Checking what users hand to the modem."""

from typing import Any

import numpy as np

from rpnc import wire
from rpnc.errors import InputError


def as_samples(samples: object) -> np.ndarray:
    """The one array type that the kernels are compiled for."""
    array = np.asarray(samples)
    if array.ndim != 1 or (array.size and array.dtype.kind != "c"):
        raise InputError(f"samples must be a flat array of complex numbers, not {array.dtype} of shape {array.shape}")
    with np.errstate(over="ignore"):
        return np.require(array, np.complex64, ["C_CONTIGUOUS", "ALIGNED", "WRITEABLE", "ENSUREARRAY"])


def as_start(start: int) -> int:
    try:
        return int(start)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"start must be a sample index, not {start!r}") from None


def frame_bytes(frame: object) -> bytes:
    """A whole frame, from bytes or from a packet."""
    # bytes() would also take a number, and give so many zeros.
    if not (isinstance(frame, bytes | bytearray | memoryview) or hasattr(frame, "__bytes__")):
        raise InputError(f"a frame must be bytes or a packet, not {type(frame).__name__}")
    return wire.whole_frame(bytes(frame))  # type: ignore[call-overload]


def packet_bytes(packet: Any) -> bytes:
    """A frame's bytes, without any radio pseudo-header before it."""
    frame = packet.getlayer("RPNC") if hasattr(packet, "getlayer") else packet
    if frame is None:
        raise InputError(f"the radio sends RPNC frames, not {type(packet).__name__}; put RPNC() / before it")
    return frame_bytes(frame)


def as_frames(frames: object) -> list[bytes]:
    """From one frame, or a list of them."""
    given = frames if isinstance(frames, list | tuple) else [frames]
    return [frame_bytes(frame) for frame in given]
