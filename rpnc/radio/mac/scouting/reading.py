"""Reading a burst whose profile is not known."""

from typing import NamedTuple

import numpy as np

from rpnc.profiles import (
    CODE_RATES,
    DATA_TONES,
    MAX_FRAMES,
    NODE_HEADER_SYMBOLS,
    SYMBOL_SAMPLES,
    TONE_BITS,
    AdaptiveProfile,
    AnyProfile,
    BurstMode,
    Profile,
    SlotGrid,
    fixed_profile,
)
from rpnc.radio.phy import mapping
from rpnc.radio.phy.adaptive.burst import find_burst
from rpnc.radio.phy.burst import Burst
from rpnc.radio.phy.control import CONTROL_SYMBOLS, CONTROL_TONE_BITS, Control, decode_control
from rpnc.radio.phy.decoder import Decoder
from rpnc.radio.phy.offsets import Offsets
from rpnc.radio.phy.retuning import burst_from_guess

# Every modulation and code, with as many positions as a burst can have.
FIXED_MODES = tuple(BurstMode(modulation, code, MAX_FRAMES) for modulation in TONE_BITS for code in CODE_RATES)
# An adaptive burst begins alike however long it is, so its header can be read as if it had so many data symbols.
# The first has more pilots, for a weak signal. The second is as short as a slot can be.
_TRIAL_DATA_SYMBOLS = (468, 78)
_TYPICAL_SOFT_STEPS = 24.0  # of int8, for a bit of the control block


class Sample(NamedTuple):
    """A burst whose training has been found."""

    samples: np.ndarray
    start: int  # in those
    offsets: Offsets


class Reading(NamedTuple):
    """What one waveform's receiver makes of a downlink burst."""

    snr_db: float | None = None  # None if the pilots are not that waveform's
    control: Control | None = None
    frame_symbols: int | None = None  # in waveform 1, how many lie between the training and the control block


def _control_after(burst: Burst, frame_symbols: int) -> Control | None:
    """Unlike a `Decoder`, this leaves the frames alone, so it needs no kernels for their modulation."""
    relay = burst.users["relay"]
    if relay.symbols < frame_symbols + CONTROL_SYMBOLS:
        return None
    rows = burst.rows[frame_symbols : frame_symbols + CONTROL_SYMBOLS]
    weight = np.full(DATA_TONES, 1 / burst.noise, np.float32)
    typical_ratio = 4 * relay.power / burst.noise  # BPSK's points lie two amplitudes apart
    gain = _TYPICAL_SOFT_STEPS / max(typical_ratio, 1.0)
    return decode_control(mapping.single_soft(rows, frame_symbols, relay.channel, weight, gain, CONTROL_TONE_BITS))


def read_as_fixed(sample: Sample, own: AnyProfile) -> Reading:
    """The control block follows a whole number of frames, so each length of frame is tried. Our own goes first."""
    own_frame_symbols = own.mode.frame_symbols if isinstance(own, Profile) else None
    reading = Reading()
    for mode in sorted(FIXED_MODES, key=lambda mode: mode.frame_symbols != own_frame_symbols):
        trial = fixed_profile(own.grid.rate_hz, mode.least_slot_samples, mode)
        burst = burst_from_guess(sample.samples, "down", sample.start, trial, sample.offsets)
        if not burst.users:
            continue
        snr_db = burst.measured["relay"].snr_db
        frame_symbols = burst.users["relay"].frames * mode.frame_symbols
        if control := _control_after(burst, frame_symbols):
            return Reading(snr_db, control, frame_symbols)
        reading = Reading(snr_db)
    return reading


def read_as_adaptive(sample: Sample, own: AnyProfile) -> Reading:
    reading = Reading()
    for data_symbols in _TRIAL_DATA_SYMBOLS:
        payload_samples = (NODE_HEADER_SYMBOLS + data_symbols) * SYMBOL_SAMPLES
        trial = AdaptiveProfile(SlotGrid(own.grid.rate_hz, own.grid.slot_samples, MAX_FRAMES, payload_samples))
        burst = find_burst(sample.samples, "down", sample.start, trial, sample.offsets)
        if not burst:
            continue
        reading = Reading(burst.measured["relay"].snr_db, burst.relay_header.control if burst.relay_header else None)
        if reading.control:
            break
    return reading


def uplink_reads_as(sample: Sample, profile: AnyProfile) -> bool:
    """Whether a header or a frame passes its CRC. The nodes do not name their profile."""
    if isinstance(profile, AdaptiveProfile):
        found = find_burst(sample.samples, "up", sample.start, profile, sample.offsets)
        return bool(found and found.frames)
    burst = burst_from_guess(sample.samples, "up", sample.start, profile, sample.offsets)
    return bool(burst.users) and any(decoded.good for decoded in Decoder(burst, may_retry=lambda: False).frames)
