"""Finding a spur, which is an interfering tone, without taking our own signal for one.

Every slot has a gap in which nobody sends. A spur shows there far below the signal's level, and the signal's own
spectral lines do not show at all. So the search looks at the spectrum of the quietest stretch.

`samples` is always a flat complex64 array.
"""

from typing import NamedTuple

import numpy as np

from rpnc.jit.bounds import require
from rpnc.jit.cache import kernel
from rpnc.radio.phy.spur_tracking import BLOCK_SAMPLES, Blocks, measure_blocks
from rpnc.radio.phy.tracking import power

_STRETCH_BLOCKS = 3  # so many whole blocks fit in the shortest gap, wherever it lies
_STRETCH_SAMPLES = _STRETCH_BLOCKS * BLOCK_SAMPLES
LEAST_SAMPLES = 4096  # fewer do not show whether DC is steady
_GAP_RATIO = 0.5  # a stretch is a gap if it has at most this share of the loudest one's variance
# A line is a spur if it has this many times the mean power of a bin. White noise does so less than once in a million
# spectra. In a gap, that finds a spur 12 dB under the noise.
_LINE_BINS = 46
# Outside a gap, a line must have this share of the power. A payload can make every symbol the same, and so turn a burst
# into lines, but it cannot put so much into one.
_SHARE_IN_BURST = 0.2
# Under this share of the loudest stretch's power, a spur does less harm than a poor estimate of it would.
_HARMLESS_SHARE = 7e-5
# The receiver takes out steady DC by itself, but a very slow spur is DC that moves. It counts as moving if a stretch's
# mean is off by this share of the loudest one's variance, which signal and noise all but never cause.
_MOVING_DC_SHARE = 0.02
_LONG_SAMPLES = 8192  # the longest stretch of a burst in which the lines of its pilots are still one even band


class Line(NamedTuple):
    """The strongest line of a stretch's spectrum."""

    cycles: float  # a sample
    power: float
    stretch_power: float


class Sighting(NamedTuple):
    cycles: float | None  # of the strongest spur, a sample. None if there is no spur.
    dc: complex  # as far as it is steady
    in_gap: bool  # whether the look was into a gap, where weak spurs show


def _hann(size: int) -> np.ndarray:
    """The periodic window, scaled to a sum of 1."""
    return np.hanning(size + 1)[:-1] * (2 / size)


_STRETCH_WINDOW = _hann(_STRETCH_SAMPLES)
_LONG_WINDOW = _hann(_LONG_SAMPLES)
_HANN_NOISE_BINS = 1.5  # its spectrum's power sums to so many times the samples' mean power


@kernel
def _survey(means: np.ndarray, variances: np.ndarray) -> tuple[int, float, float, complex]:
    """Where the quietest stretch begins, in blocks; its variance; the loudest one's; and the mean of all samples.

    Stretches that cannot be measured are passed over. If that leaves none, the quietest variance is infinite.
    """
    require(variances.size == means.size)
    quietest_at = 0
    quietest = np.inf
    loudest = 0.0
    for j in range(means.size - _STRETCH_BLOCKS + 1):
        variance = 0.0
        for i in range(j, j + _STRETCH_BLOCKS):
            variance += variances[i] / _STRETCH_BLOCKS
        if variance < quietest:
            quietest_at = j
            quietest = variance
        if loudest < variance < np.inf:
            loudest = variance
    return quietest_at, quietest, loudest, means.sum() / means.size


@kernel
def _windowed(stretch: np.ndarray, window: np.ndarray, dc: complex) -> tuple[np.ndarray, complex]:
    """(stretch - dc) * window, as complex128, and the sum of that. What is not finite counts as 0."""
    require(stretch.size >= window.size)
    out = np.zeros(window.size, np.complex128)
    summed = 0j
    for n in range(window.size):
        if np.isfinite(stretch[n]):
            out[n] = (stretch[n] - dc) * window[n]
            summed += out[n]
    return out, summed


@kernel
def _strongest_line(spectrum: np.ndarray) -> tuple[float, float, float]:
    """The fields of a `Line`. Under a Hann window a line fills three bins, whose magnitudes give its place exactly."""
    require(spectrum.size > 0)
    size = spectrum.size
    best = 0
    top = 0.0
    summed = 0.0
    for k in range(size):
        summed += power(spectrum[k])
        if power(spectrum[k]) > top:
            best = k
            top = power(spectrum[k])
    below = power(spectrum[best - 1])
    above = power(spectrum[(best + 1) % size])
    shift = 2 * (np.sqrt(above) - np.sqrt(below)) / (np.sqrt(below) + 2 * np.sqrt(top) + np.sqrt(above))
    return (best + shift) / size, (below + top + above) / _HANN_NOISE_BINS, summed / _HANN_NOISE_BINS


def _line_in(stretch: np.ndarray, window: np.ndarray, dc: complex) -> Line:
    windowed, _ = _windowed(stretch, window, dc)
    return Line(*_strongest_line(np.fft.fft(windowed)))


def find_spur(samples: np.ndarray) -> Sighting:
    """Look at the quietest stretch of at least LEAST_SAMPLES. Without a gap among them, only a strong spur shows."""
    whole = samples[: samples.size // BLOCK_SAMPLES * BLOCK_SAMPLES]
    blocks = Blocks(*measure_blocks(whole, 0j, 0.0))
    quietest_at, quietest, loudest, overall_mean = _survey(blocks.means, blocks.variances)
    if quietest == np.inf:
        return Sighting(None, 0j, in_gap=False)
    stretch = samples[quietest_at * BLOCK_SAMPLES :][:_STRETCH_SAMPLES]
    _, stretch_mean = _windowed(stretch, _STRETCH_WINDOW, 0j)
    dc_moves = abs(stretch_mean - overall_mean) ** 2 > _MOVING_DC_SHARE * loudest
    dc = 0j if dc_moves else stretch_mean

    line = _line_in(stretch, _STRETCH_WINDOW, dc)
    in_gap = quietest <= _GAP_RATIO * loudest
    least_share = _LINE_BINS / _STRETCH_SAMPLES if in_gap else _SHARE_IN_BURST
    is_spur = line.power > max(least_share * line.stretch_power, _HARMLESS_SHARE * loudest)
    return Sighting(line.cycles if is_spur else None, dc, in_gap)


def find_spur_in_burst(samples: np.ndarray) -> Sighting:
    """Like `find_spur`, but it also finds a weaker spur where there is no gap. A strange payload can deceive it."""
    sighting = find_spur(samples)
    if sighting.cycles is not None or samples.size < _LONG_SAMPLES:
        return sighting
    middle = (samples.size - _LONG_SAMPLES) // 2
    line = _line_in(samples[middle:], _LONG_WINDOW, sighting.dc)
    if line.power > _LINE_BINS / _LONG_SAMPLES * line.stretch_power:
        return sighting._replace(cycles=line.cycles)
    return sighting
