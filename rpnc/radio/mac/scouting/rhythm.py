"""Naming a relay that has another sample rate. None of its bursts can be read, but its power still rises and falls.

The power is averaged over many slots of each named profile, symbol by symbol. For the relay's own profile, that average
steps up at the slot's boundary, and steps down where one of that profile's bursts ends.
"""

from typing import NamedTuple

import numpy as np

from rpnc.profiles import PROFILE_NAMES, SYMBOL_SAMPLES, AnyProfile, Profile, get_profile
from rpnc.radio.phy.burst import burst_samples

_WINDOW_S = 0.25  # over which the power is averaged. Clocks 100 ppm apart slip by 25 us in it.
_STEP_SYMBOLS = 6  # on each side of a step. The shortest gap between two bursts has 7.
_LEAST_STEP = 8.0  # in medians of all steps' sizes
_LEAST_FALL_SHARE = 0.7  # of the deepest, which a fall that is one symbol off still has
_SLIP_SYMBOLS = 8  # that the boundary may move from one window to the next


class _Match(NamedTuple):
    strength: float  # the smaller of its two steps
    boundary: int  # the symbol at which its bursts begin
    profile: AnyProfile


def _burst_symbols(profile: AnyProfile) -> list[int]:
    """The lengths that a downlink burst can have."""
    longest = burst_samples("down", profile.grid) // SYMBOL_SAMPLES
    if isinstance(profile, Profile):
        return [longest - unused * profile.mode.frame_symbols for unused in range(profile.mode.frames)]
    return [longest]


class _Fold:
    """The mean power in each symbol of one profile's slot."""

    def __init__(self, profile: AnyProfile, rate_hz: float) -> None:
        self._profile = profile
        self._symbol_samples = SYMBOL_SAMPLES * rate_hz / profile.grid.rate_hz  # of ours
        self._symbols = profile.grid.slot_samples // SYMBOL_SAMPLES
        self._energy = np.zeros(self._symbols)
        self._samples = np.zeros(self._symbols)

    def add(self, power: np.ndarray, time: int) -> None:
        """`time` is that of the first sample."""
        numbers = np.arange(time // self._symbol_samples, (time + power.size - 1) // self._symbol_samples + 1)
        starts = np.maximum(numbers * self._symbol_samples - time, 0).astype(np.int64)
        places = numbers.astype(np.int64) % self._symbols
        self._energy += np.bincount(places, np.add.reduceat(power, starts), self._symbols)
        self._samples += np.bincount(places, np.diff(starts, append=power.size), self._symbols)

    def best_match(self) -> _Match:
        """Of what was added since the last call."""
        mean = self._energy / np.maximum(self._samples, 1)
        is_whole = self._samples.all() and np.isfinite(mean).all()
        self._energy[:] = self._samples[:] = 0
        if not is_whole:
            return _Match(0.0, 0, self._profile)
        rises = sum(np.roll(mean, -k) - np.roll(mean, k + 1) for k in range(_STEP_SYMBOLS))
        typical = float(np.median(np.abs(rises))) or float(np.finfo(np.float32).tiny)
        boundary = int(np.argmax(rises))
        ends = (boundary + np.array(_burst_symbols(self._profile))) % self._symbols
        fall = -np.min(np.take(rises, ends))
        if fall < -_LEAST_FALL_SHARE * np.min(rises):
            return _Match(0.0, 0, self._profile)
        return _Match(min(np.max(rises), fall) / typical, boundary, self._profile)


class Rhythm:
    """Give it the samples in which no burst was found."""

    def __init__(self, rate_hz: float) -> None:
        self._window_samples = _WINDOW_S * rate_hz
        others = [profile for profile in map(get_profile, PROFILE_NAMES) if profile.grid.rate_hz != rate_hz]
        self._folds = [_Fold(profile, rate_hz) for profile in others]
        self._origin: int | None = None  # the time from which symbols count
        self._added_samples = 0
        self._last_match: _Match | None = None

    def add(self, samples: np.ndarray, time: int) -> AnyProfile | None:
        """Gives a profile once two windows in a row agree on it, which stray bursts of other systems do not."""
        if self._origin is None:
            self._origin = time
        with np.errstate(all="ignore"):  # a sample may be absurdly large
            power = np.square(samples.real) + np.square(samples.imag)
            for fold in self._folds:
                fold.add(power, time - self._origin)
            self._added_samples += samples.size
            return self._judge_window() if self._added_samples >= self._window_samples else None

    def _judge_window(self) -> AnyProfile | None:
        self._added_samples = 0
        best = max((fold.best_match() for fold in self._folds), key=lambda match: match.strength)
        last, self._last_match = self._last_match, best if best.strength >= _LEAST_STEP else None
        if not last or not self._last_match or last.profile != best.profile:
            return None
        slot_symbols = best.profile.grid.slot_samples // SYMBOL_SAMPLES
        slip_symbols = (best.boundary - last.boundary) % slot_symbols
        return best.profile if min(slip_symbols, slot_symbols - slip_symbols) <= _SLIP_SYMBOLS else None
