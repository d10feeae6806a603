"""Changing the sample rate and the centre frequency of a stream."""

import functools
import math
from typing import NamedTuple

import numpy as np

from rpnc.jit.bounds import require
from rpnc.jit.cache import kernel
from rpnc.jit.phase import TAU, phasor, spiral
from rpnc.jit.simd import load, pairs, splat, store, total

_PHASES = 512  # filters, for so many fractions of a sample
_KAISER_BETA = 5.0
_TAPS_A_SAMPLE = 20  # a filter's least length, in samples of the lower of the two rates
_TAP_GROUP = 8  # `_interpolate` takes so many taps at a time
_BLOCK = 256  # samples. `shift` works out the phase afresh for each block, so no rounding builds up.


@kernel
def shift(samples: np.ndarray, first_cycles: float, cycles: float) -> None:
    """Multiply complex64 sample n, in place, by exp(2 pi j (first_cycles + cycles n))."""
    ramp = spiral(TAU * cycles, _BLOCK)
    whole = samples.size // _BLOCK * _BLOCK
    for at in range(0, whole, _BLOCK):
        turn = phasor(TAU * (first_cycles + cycles * at))
        for i in range(0, _BLOCK, 8):
            store(samples, at + i, load(samples, at + i, 8) * load(ramp, i, 8) * turn)
    for at in range(whole, samples.size):
        samples[at] *= phasor(TAU * (first_cycles + cycles * at))


@kernel
def _interpolate(samples: np.ndarray, filters: np.ndarray, first: float, step: float, out: np.ndarray) -> None:
    """A polyphase filter. Output n is the samples from `first + n * step` on, through the filter for that fraction.

    `samples` and `out` are complex64. `filters` is float32 (_PHASES + 1, 2 * taps): each tap twice, for I and for Q.
    """
    require(len(filters) == _PHASES + 1 and filters.shape[1] % (2 * _TAP_GROUP) == 0)
    require(first >= 0 and step > 0 and first + (out.size - 1) * step + filters.shape[1] // 2 <= samples.size)
    flat = samples.view(np.float32)
    for n in range(out.size):
        place = first + n * step
        at = int(place)
        row = int((place - at) * _PHASES + 0.5)
        summed = splat(0.0, 8)
        for t in range(0, filters.shape[1], 2 * _TAP_GROUP):
            near = load(flat, 2 * at + t, 8) * load(filters, (row, t), 8)
            summed += near + load(flat, 2 * at + t + 8, 8) * load(filters, (row, t + 8), 8)
        out[n] = total(pairs(summed))


class Resampler:
    """For any ratio, by a Kaiser-windowed sinc. `step` is the input samples for each output sample."""

    def __init__(self, step: float) -> None:
        self.step = step
        width = max(step, 1.0)  # of a sample at the lower rate, in input samples
        self._taps = _TAP_GROUP * math.ceil(_TAPS_A_SAMPLE / _TAP_GROUP * width)
        self._taps_before = self._taps // 2 - 1  # those before the last input sample that is no later than the output
        fractions = np.arange(_PHASES + 1)[:, None] / _PHASES
        places = np.arange(self._taps) - self._taps_before - fractions
        window = np.i0(_KAISER_BETA * np.sqrt(1 - (2 * places / self._taps) ** 2)) / np.i0(_KAISER_BETA)
        self._filters = np.repeat(np.sinc(places / width) / width * window, 2, axis=1).astype(np.float32)

    def needs(self, first: int, count: int) -> tuple[int, int]:
        """The input that gives `count` output samples from number `first`: its first sample, and how many."""
        first_input = math.floor(first * self.step) - self._taps_before
        return first_input, math.ceil(count * self.step) + self._taps + 2

    def convert(self, samples: np.ndarray, first: int, out: np.ndarray) -> None:
        """Fill `out` with the output from number `first`. `samples` is the input that `needs` named."""
        _interpolate(samples, self._filters, first * self.step % 1, self.step, out)


_resampler = functools.lru_cache(maxsize=2)(Resampler)


class _Span(NamedTuple):
    first: int  # counted from the run's start
    size: int


class Run:
    """Samples at one rate with none missing, on their way to the profile's rate. Pieces of any size leave no seam."""

    def __init__(self, start: float, step: float) -> None:
        self.start = start  # in device time
        self.step = step  # input samples for each of ours
        self.taken = 0  # of the input samples
        self.given = 0  # of ours
        self.ended = False
        self._resampler = _resampler(step) if step != 1 else None
        # The last samples taken, in pieces. The resampler reaches back before the first, where it finds zeros.
        self._held = [np.zeros(-self._needs(0).first, np.complex64)]

    def _needs(self, count: int) -> _Span:
        """The input samples from which our next `count` are made."""
        if not self._resampler:
            return _Span(self.given, count)
        first, size = self._resampler.needs(self.given, count)
        return _Span(first, size)

    @property
    def end(self) -> float:
        return self.start + self.taken / self.step

    def lacks(self, count: int) -> int:
        """How many more input samples it takes to give `count`."""
        if self.ended:
            return 0
        needed = self._needs(count)
        return max(needed.first + needed.size - self.taken, 0)

    def take(self, samples: np.ndarray) -> None:
        self._held.append(samples)
        self.taken += samples.size

    def give(self, out: np.ndarray) -> int:
        """Fill `out`, or as much of it as the run has left."""
        count = min(out.size, int(self.taken / self.step) - self.given)
        if count <= 0:
            return 0
        pieces = [piece for piece in self._held if piece.size]
        held = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
        held_first = self.taken - held.size
        needed = self._needs(count)
        samples = held[needed.first - held_first :][: needed.size]
        if self._resampler:
            if samples.size < needed.size:  # the run ends within the resampler's reach
                samples = np.pad(samples, (0, needed.size - samples.size))
            self._resampler.convert(samples, self.given, out[:count])
        else:
            out[:count] = samples
        self.given += count
        self._held = [held[self._needs(0).first - held_first :]]
        return count
