"""Crafted packets as an IQ file, for any other SDR tool."""

import contextlib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from rpnc import units, wire
from rpnc.errors import InputError
from rpnc.profiles import get_profile
from rpnc.radio.formats.iq.output import NAMES, IqWriter, named_target
from rpnc.radio.phy import modulator
from rpnc.radio.phy.control import Control
from rpnc.radio.phy.waveform import SENDERS


def packet_bytes(packet: Any) -> bytes:
    """A frame's bytes, without any radio pseudo-header before it."""
    frame = packet.getlayer("RPNC") if hasattr(packet, "getlayer") else packet
    if frame is None:
        raise InputError(f"the radio sends RPNC frames, not {type(packet).__name__}; put RPNC() / before it")
    return modulator.frame_bytes(frame)


def write_iq(
    path: str | os.PathLike[str], packets: Any, role: str = "a", profile: str = "paper", overwrite: bool = False
) -> None:
    """Write frames in consecutive slots, each as full as the profile allows, from the file's first sample.

    The name chooses the format: .sigmf-data or .sigmf, .wav, .npy, or a raw one such as .cf32, .sc16
    or .cs8; each also with .gz, .bz2 or .xz. A node's frame without a slot ID gets one.
    """
    chosen, role = get_profile(profile), units.choice(role, "role", tuple(SENDERS))
    several = isinstance(packets, Iterable) and not isinstance(packets, bytes | bytearray | memoryview)
    frames = [packet_bytes(packet) for packet in (packets if several else [packets])]
    if role != "relay":
        frames = [wire.stamp(frame, role, number % 255 + 1) for number, frame in enumerate(frames)]
    target = named_target(Path(path))
    if not target:
        raise InputError(f"{path}: end the name in {NAMES}")
    if not frames:
        raise InputError("there are no frames to write")
    link, firsts = "down" if role == "relay" else "up", range(0, len(frames), chosen.mode.frames)
    writer = IqWriter(target, overwrite, chosen, link, patient=True, count=len(firsts) * chosen.grid.slot_samples)
    with contextlib.closing(writer):
        for slot, first in enumerate(firsts):
            control = Control(chosen.fingerprint, slot) if role == "relay" else None
            burst = modulator.burst(frames[first : first + chosen.mode.frames], role, chosen.mode, control=control)
            if not writer.write(np.pad(burst, (0, chosen.grid.slot_samples - burst.size))):
                break
    if error := writer.spool.error:
        raise OSError(error.errno, error.strerror, os.fspath(path))
