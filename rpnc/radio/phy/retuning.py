"""Receiving a burst whose sender's oscillator is not known, or only roughly."""

import numpy as np

from rpnc.profiles import Profile
from rpnc.radio.phy.burst import SLIGHT_DRIFT_SAMPLES, Burst
from rpnc.radio.phy.offsets import NO_OFFSETS, TONE_CYCLES, Offsets, pilot_stretch
from rpnc.radio.phy.preamble import LAGS
from rpnc.radio.phy.search import search_offsets
from rpnc.radio.phy.waveform import LINK_SENDERS

# Correlation loses 1 dB at this much from the expected carrier, and may then miss the weaker user of a collision.
_TOLERATED_CFO_CYCLES = TONE_CYCLES / 2
# From 700 MHz up, carriers this close mean oscillators within 10 ppm. Their stretch is not worth measuring.
_CLOSE_CFO_HZ = 7e3


def mean_cfo_cycles(burst: Burst) -> float:
    cfos_hz = [measured.cfo_hz for measured in burst.measured.values()]
    return sum(cfos_hz) / len(cfos_hz) / burst.grid.rate_hz


def _stretch_left(burst: Burst) -> float:
    """The users' mean, of those whose pilots show one."""
    stretches = [
        pilot_stretch(burst.rows[: user.symbols], user.sender.pilot_columns, burst.noise)
        for user in burst.users.values()
    ]
    shown = [stretch for stretch in stretches if stretch]
    return sum(shown) / len(shown) if shown else 0.0


def _retuned(burst: Burst, samples: np.ndarray, start: int, guess: Offsets) -> Burst:
    """If `burst` shows that the guess behind it was far off, it is received again with its own offsets."""
    cfo_cycles = mean_cfo_cycles(burst)
    stretch_left = _stretch_left(burst)
    drift_samples = abs(stretch_left) * burst.mode.payload_samples
    if abs(cfo_cycles - guess.cfo_cycles) < _TOLERATED_CFO_CYCLES and drift_samples < SLIGHT_DRIFT_SAMPLES:
        return burst
    own = Offsets(cfo_cycles, burst.stretch + stretch_left)
    again = Burst(samples, burst.link, start, burst.grid, burst.mode, own)
    return again if again.users else burst


def burst_from_guess(samples: np.ndarray, link: str, start: int, profile: Profile, guess: Offsets) -> Burst:
    """The burst near `start`. The guess must be within a tone of its carrier, and may be far from its stretch."""
    burst = Burst(samples, link, start, profile.grid, profile.mode, guess)
    return _retuned(burst, samples, start, guess) if burst.users else burst


def burst_at_any_offset(samples: np.ndarray, link: str, start: int, profile: Profile) -> Burst:
    """The burst near `start`. Other carriers are searched only if there is none near the receiver's own."""
    burst = Burst(samples, link, start, profile.grid, profile.mode)
    if burst.users:
        is_close = abs(mean_cfo_cycles(burst)) * profile.grid.rate_hz < _CLOSE_CFO_HZ
        return burst if is_close else _retuned(burst, samples, start, NO_OFFSETS)
    last_sts = start + max(sender.training.sts_offset for sender in LINK_SENDERS[link])
    for place in search_offsets(samples, max(start - LAGS, 0), last_sts + LAGS, link):
        burst = burst_from_guess(samples, link, start, profile, Offsets(place.cfo_cycles))
        if burst.users:
            break
    return burst
