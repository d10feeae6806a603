"""Crafted packets as an IQ file, for any other SDR tool."""

import contextlib
import math
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rpnc import units, wire
from rpnc.errors import InputError
from rpnc.profiles import AnyProfile, get_profile
from rpnc.radio.formats.iq.output import NAMES, IqWriter, named_target
from rpnc.radio.phy import modulator
from rpnc.radio.phy.arguments import packet_bytes
from rpnc.radio.phy.waveform import SENDERS


def write_iq(
    path: str | os.PathLike[str], packets: Any, role: str = "a", profile: str = "paper", overwrite: bool = False
) -> None:
    """Write frames in consecutive slots, each as full as the profile allows, from the file's first sample.

    The name chooses the format: .sigmf-data or .sigmf, .wav, .npy, or a raw one such as .cf32, .sc16
    or .cs8; each also with .gz, .bz2 or .xz. A node's frame without a slot ID gets one.
    """
    chosen = get_profile(profile)
    role = units.choice(role, "role", tuple(SENDERS))
    frames = _frames(packets, role)
    target = named_target(Path(path))
    if not target:
        raise InputError(f"{path}: end the name in {NAMES}")
    if not frames:
        raise InputError("there are no frames to write")
    link = "down" if role == "relay" else "up"
    slots = math.ceil(len(frames) / chosen.grid.max_frames)
    writer = IqWriter(target, overwrite, chosen, link, patient=True, count=slots * chosen.grid.slot_samples)
    with contextlib.closing(writer):
        for samples in _slots(frames, role, chosen):
            if not writer.write(samples):
                break
    if error := writer.spool.error:
        raise OSError(error.errno, error.strerror, os.fspath(path))


def _frames(packets: Any, role: str) -> list[bytes]:
    """Of one packet or of several."""
    if isinstance(packets, bytes | bytearray | memoryview) or not isinstance(packets, Iterable):
        packets = [packets]
    frames = [packet_bytes(packet) for packet in packets]
    if role == "relay":
        return frames
    return [wire.stamp(frame, role, number % wire.SLOT_IDS + 1) for number, frame in enumerate(frames)]


def _slots(frames: list[bytes], role: str, profile: AnyProfile) -> Iterator[np.ndarray]:
    """Each slot's samples: a burst, and then silence."""
    per_slot = profile.grid.max_frames
    for slot, first in enumerate(range(0, len(frames), per_slot)):
        burst = modulator.plain_burst(frames[first : first + per_slot], role, profile, slot)
        yield np.pad(burst, (0, profile.grid.slot_samples - burst.size))
