"""Which profiles a relay may have at a sample rate. Its control block holds only a fingerprint, which picks one."""

import contextlib
import math
from collections.abc import Iterator

from rpnc.errors import InputError
from rpnc.profiles import ADAPTIVE, MAX_FRAMES, PROFILE_NAMES, AnyProfile, BurstMode, fixed_profile, get_profile
from rpnc.radio.mac.scouting.reading import FIXED_MODES

_CLOCK_ERROR = 110e-6  # a little more than the receiver bears between two sample clocks


def named_profiles(rate_hz: float) -> list[AnyProfile]:
    return [profile for profile in map(get_profile, PROFILE_NAMES) if profile.grid.rate_hz == rate_hz]


def first_guess(rate_hz: float) -> AnyProfile:
    """What a station starts with, until it has heard its relay: a named profile, or else `paper` at that rate."""
    if named := named_profiles(rate_hz):
        return named[0]
    slot_ms = max(1e3 * get_profile("paper").grid.slot_samples / rate_hz, 1)
    return get_profile(f"paper,rate={rate_hz:.10g},slot={slot_ms:.10g}ms")


def _slot_lengths(measured_samples: float) -> list[int]:
    """What the relay's own clock may make of a slot. People choose round lengths, so those go first."""
    error_samples = math.ceil(measured_samples * _CLOCK_ERROR) + 1
    lengths = range(round(measured_samples) - error_samples, round(measured_samples) + error_samples + 1)
    return sorted(lengths, key=lambda length: len(str(length).rstrip("0")))


def _modes(frame_symbols: int, slot_samples: int) -> Iterator[BurstMode]:
    """Those that fit the slot, and in which a whole number of frames has so many symbols. Full slots go first."""
    for longest in FIXED_MODES:
        sent_frames, rest = divmod(frame_symbols, longest.frame_symbols)
        if rest:
            continue
        for frames in range(MAX_FRAMES, sent_frames - 1, -1):
            mode = BurstMode(longest.modulation, longest.code_rate, frames)
            if mode.least_slot_samples <= slot_samples:
                yield mode


def _profiles(rate_hz: float, slot_samples: int, frame_symbols: int | None) -> Iterator[AnyProfile]:
    if frame_symbols:
        yield from (fixed_profile(rate_hz, slot_samples, mode) for mode in _modes(frame_symbols, slot_samples))
        return
    with contextlib.suppress(InputError):
        yield get_profile(f"{ADAPTIVE},rate={rate_hz:.10g},slot={1e3 * slot_samples / rate_hz:.10g}ms")


def profile_with(fingerprint: int, rate_hz: float, slot_samples: float, frame_symbols: int | None) -> AnyProfile | None:
    """`slot_samples` is as measured. `frame_symbols` is that of a `Reading`, and so None in waveform 2."""
    longest_slot_samples = rate_hz  # far more than any profile has
    if not 0 < slot_samples < longest_slot_samples:
        return None
    for length in _slot_lengths(slot_samples):
        for profile in _profiles(rate_hz, length, frame_symbols):
            if profile.fingerprint == fingerprint:
                with contextlib.suppress(InputError):  # it is beyond the limits of a profile
                    return get_profile(str(profile))
    return None
