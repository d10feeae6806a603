"""Crafted packets as an IQ file, for any other SDR tool."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from rpnc import units, wire
from rpnc.errors import InputError
from rpnc.radio.devices.iqfile import RAW_FORMATS
from rpnc.radio.devices.recorder import sigmf_pair, write_meta
from rpnc.radio.phy import modulator
from rpnc.radio.phy.control import Control
from rpnc.radio.phy.profile import get_profile
from rpnc.radio.phy.waveform import SENDERS
from rpnc.spool import create, refuse_existing


def packet_bytes(packet: Any) -> bytes:
    """A frame's bytes, without any radio pseudo-header before it."""
    frame = packet.getlayer("RPNC") if hasattr(packet, "getlayer") else packet
    if frame is None:
        raise InputError(f"the radio sends RPNC frames, not {type(packet).__name__}; put RPNC() / before it")
    return modulator.frame_bytes(frame)


def _encode(samples: np.ndarray, component: np.dtype) -> bytes:
    values = samples.view(np.float32)
    if component.kind in "iu":
        limits = np.iinfo(component)
        middle, half = (limits.max + limits.min) / 2 if limits.min == 0 else 0, (limits.max - limits.min) // 2
        values = np.rint(np.clip(values, -1, 1) * half + middle)
    return values.astype(component).tobytes()


def write_iq(
    path: str | os.PathLike[str], packets: Any, role: str = "a", profile: str = "paper", overwrite: bool = False
) -> None:
    """Write frames in consecutive slots, each as full as the profile allows, from the file's first sample.

    The name chooses the format: .sigmf-data or .sigmf-meta, or a raw one such as .cf32, .sc16 or
    .cs8. A node's frame without a slot ID gets one.
    """
    target, chosen, role = Path(path), get_profile(profile), units.choice(role, "role", tuple(SENDERS))
    several = isinstance(packets, Iterable) and not isinstance(packets, bytes | bytearray | memoryview)
    frames = [packet_bytes(packet) for packet in (packets if several else [packets])]
    if role != "relay":
        frames = [wire.stamp(frame, role, number % 255 + 1) for number, frame in enumerate(frames)]
    suffix, meta = target.suffix.lower().lstrip("."), None
    if suffix in ("sigmf-data", "sigmf-meta"):
        (meta, target), suffix = sigmf_pair(target), "cf32"
        refuse_existing(meta, overwrite)
    if suffix not in RAW_FORMATS:
        raise InputError(f"{target}: end the name in .sigmf-data or in one of {', '.join(RAW_FORMATS)}")
    if not frames:
        raise InputError("there are no frames to write")
    with open(create(target, overwrite), "wb") as file:
        for slot, first in enumerate(range(0, len(frames), chosen.frames)):
            control = Control(chosen.fingerprint, slot) if role == "relay" else None
            burst = modulator.burst(frames[first : first + chosen.frames], role, chosen, control=control)
            file.write(_encode(np.pad(burst, (0, chosen.slot_samples - burst.size)), np.dtype(RAW_FORMATS[suffix])))
    if meta:
        write_meta(meta, chosen, "down" if role == "relay" else "up", [{"core:sample_start": 0}])
