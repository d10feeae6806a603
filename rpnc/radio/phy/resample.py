"""Changing the sample rate and the centre frequency of a stream."""

import math

import numpy as np

from rpnc.jit.cache import kernel
from rpnc.jit.phase import TAU, phasor, spiral
from rpnc.jit.simd import load, pairs, splat, store, total

_PHASES = 512
_KAISER_BETA = 5.0
_BLOCK = 256


@kernel
def shift(samples: np.ndarray, first_cycles: float, cycles: float) -> None:
    """Turn samples in place, by `cycles` more for each."""
    ramp, whole = spiral(TAU * cycles, _BLOCK), samples.size // _BLOCK * _BLOCK
    for at in range(0, whole, _BLOCK):
        turn = phasor(TAU * (first_cycles + cycles * at))
        for i in range(0, _BLOCK, 8):
            store(samples, at + i, load(samples, at + i, 8) * load(ramp, i, 8) * turn)
    for at in range(whole, samples.size):
        samples[at] *= phasor(TAU * (first_cycles + cycles * at))


@kernel
def _interpolate(samples: np.ndarray, filters: np.ndarray, first: float, step: float, out: np.ndarray) -> None:
    flat = samples.view(np.float32)
    for n in range(out.size):
        place = first + n * step
        at = int(place)
        row = int((place - at) * _PHASES + 0.5)
        summed = splat(0.0, 8)
        for t in range(0, filters.shape[1], 16):
            near = load(flat, 2 * at + t, 8) * load(filters, (row, t), 8)
            summed += near + load(flat, 2 * at + t + 8, 8) * load(filters, (row, t + 8), 8)
        out[n] = total(pairs(summed))


class Resampler:
    """For any ratio. `step` is the input samples for each output sample."""

    def __init__(self, step: float) -> None:
        self.step = step
        width = max(step, 1.0)
        self._taps = 8 * math.ceil(2.5 * width)
        places = np.arange(self._taps) - (self._taps // 2 - 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
        window = np.i0(_KAISER_BETA * np.sqrt(1 - (2 * places / self._taps) ** 2)) / np.i0(_KAISER_BETA)
        self._filters = np.repeat(np.sinc(places / width) / width * window, 2, axis=1).astype(np.float32)

    def needs(self, first: int, count: int) -> tuple[int, int]:
        """The input that gives `count` output samples from number `first`: its first sample, and how many."""
        return math.floor(first * self.step) - (self._taps // 2 - 1), math.ceil(count * self.step) + self._taps + 2

    def convert(self, samples: np.ndarray, first: int, out: np.ndarray) -> None:
        assert samples.size == self.needs(first, out.size)[1]
        _interpolate(samples, self._filters, first * self.step % 1, self.step, out)
