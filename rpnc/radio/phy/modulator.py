"""Frames to samples."""

from collections.abc import Sequence

import numpy as np

from rpnc import units
from rpnc.errors import InputError
from rpnc.profiles import SYMBOL_SAMPLES, AdaptiveProfile, AnyProfile, BurstMode, get_profile
from rpnc.radio.phy.adaptive import modulator as adaptive_modulator
from rpnc.radio.phy.arguments import as_frames
from rpnc.radio.phy.codes import code_for
from rpnc.radio.phy.control import Control, encode_control
from rpnc.radio.phy.ofdm import NO_PLANES, to_samples
from rpnc.radio.phy.precorrection import AS_IS, Precorrection, Reserve, fresh_array
from rpnc.radio.phy.waveform import PROBES, RMS, SENDERS, USED_TONES, Sender, Training
from rpnc.stages import Stage, timed


def _synthesise(
    sender: Sender, training: Training, planes: np.ndarray, tail: np.ndarray, shape: Precorrection, reserve: Reserve
) -> np.ndarray:
    length = (training.symbols + len(planes) + len(tail)) * SYMBOL_SAMPLES
    samples = reserve(shape.stretched(length))
    to_samples(
        samples,
        training.tones,
        planes,
        tail,
        sender.pattern,
        sender.turn_rad,
        sender.pilots,
        sender.pilot_signs,
        shape.delay_samples,
        shape.stretch,
        shape.cfo_cycles,
        shape.gain * RMS / USED_TONES**0.5,
    )
    return samples


@timed(Stage.MODULATION)
def burst(
    frames: Sequence[bytes],
    role: str,
    mode: BurstMode,
    shape: Precorrection = AS_IS,
    control: Control | None = None,
    reserve: Reserve = fresh_array,
) -> np.ndarray:
    """A sender's training, its frames and any control block, as complex64 in the array that `reserve` gives."""
    sender = SENDERS[role]
    planes = code_for(mode).encode(frames, sender.seed)
    tail = encode_control(control) if control else NO_PLANES
    return _synthesise(sender, sender.training, planes, tail, shape, reserve)


def probe(role: str, shape: Precorrection) -> np.ndarray:
    """Training alone, by which the relay measures a node's delay and power."""
    return _synthesise(SENDERS[role], PROBES[role], NO_PLANES, NO_PLANES, shape, fresh_array)


def plain_burst(frames: Sequence[bytes], role: str, profile: AnyProfile, slot: int = 0) -> np.ndarray:
    """As no running station sends it: with no correction, report or grant."""
    if isinstance(profile, AdaptiveProfile):
        return adaptive_modulator.burst(frames, role, profile, slot)
    control = Control(profile.fingerprint, slot) if role == "relay" else None
    return burst(frames, role, profile.mode, control=control)


def modulate(frames: object, role: str = "a", profile: str = "paper") -> np.ndarray:
    """One slot's burst as complex64, from the slot boundary on, with an RMS of 0.2.

    `frames` is one frame, or a list of as many as the profile's slot holds. Each is 1536 bytes or
    an RPNC packet, and goes out as it is: set the sender's slot ID. `role` is "a", "b" or "relay".
    In profile "adaptive" the burst always fills the slot, so fewer frames are sturdier.
    """
    chosen = get_profile(profile)
    role = units.choice(role, "role", tuple(SENDERS))
    listed = as_frames(frames)
    if not 1 <= len(listed) <= chosen.grid.max_frames:
        raise InputError(f"a slot of profile {chosen} holds 1 to {chosen.grid.max_frames} frames, not {len(listed)}")
    return plain_burst(listed, role, chosen)
