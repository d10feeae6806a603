"""Finding training fields: the paper's narrow, standard and exhaustive correlation.

`samples` is always a flat complex64 array, and `halves`, `offsets` and `sts_offset` are those of a `Training`.
The STS is the short training symbol. `cfo` is the carrier offset that is expected, in cycles a sample: correlation
loses 1 dB if the true one is half a tone from it, and 4 dB at a whole tone.
"""

from typing import NamedTuple

import numpy as np

from rpnc.jit.bounds import require
from rpnc.jit.cache import inline, kernel
from rpnc.jit.phase import TAU, spiral
from rpnc.jit.simd import conj, imag, join, load, norm, real, splat, store, total
from rpnc.profiles import SYMBOL_SAMPLES
from rpnc.radio.phy.ofdm import mean_of
from rpnc.radio.phy.waveform import CP_SAMPLES, FFT_SAMPLES, HALF_SAMPLES, Training

LAGS = 64  # a narrow correlation's width: 32 samples to each side
SPAN_SAMPLES = LAGS + 4 * SYMBOL_SAMPLES  # what it reads, for the longest training
# Thresholds, in standard deviations of the score on noise. Noise passes the first in about one
# narrow search of a hundred; the pilots must then confirm the burst. Nothing confirms a probe.
BURST_SIGMAS = 5.3
PROBE_SIGMAS = 11.0

_LANES = 16
# Beside a burst, a half symbol may hold next to no energy. This share of a sample's mean power is added to each.
_ENERGY_FLOOR = 0.01
_SCORE_LAGS = 3  # a score is the match at a lag and its two neighbours
_PATH_REACH_LAGS = 8  # paths count towards the centre this far from the strongest
_PATH_FLOOR = 0.15  # and only by what they have above this share of the score, which keeps noise out
_STS_WINDOW_SAMPLES = CP_SAMPLES * 3 // 4  # into the symbol. A little early, so that a timing error does not leave it.
_OVERLAP_LAGS = 8  # between the narrow correlations of an exhaustive one, so that no peak lies on the edge of both

# Standard correlation moves in blocks, over a window that is all of an STS but its last half.
_BLOCK_SAMPLES = 8
_WINDOW_SAMPLES = SYMBOL_SAMPLES - HALF_SAMPLES
_WINDOW_BLOCKS = _WINDOW_SAMPLES // _BLOCK_SAMPLES
_PEAK_REACH_BLOCKS = 3  # a place must beat its neighbours this far to each side
# The autocorrelation's square: an STS gives 0.44 at 3 dB, and noise passes once in a thousand places.
_REPEAT_THRESHOLD = 0.14
_ROUNDING = np.float32(1e-4)  # of a window's power: what is left of pure DC lies far below this

# These keep divisors above zero in silence.
_TINY_ENERGY = 1e-36
_TINY_MASS = 1e-30
_TINY_POWER = np.float32(1e-18)


class Peak(NamedTuple):
    at_samples: float  # where the burst begins: the centre of its paths
    score: float
    repeat: complex  # the STS's autocorrelation, whose angle gives a coarse CFO
    power: float  # of a sample


@kernel
def correlate(
    samples: np.ndarray, first: int, halves: np.ndarray, offsets: np.ndarray, cfo: float
) -> tuple[np.ndarray, float]:
    """The match with the training at each start from `first`, as float64 (LAGS), and a sample's mean power there.

    The match is the sum over the half symbols of |correlation|^2 over the mean power under that half. So noise adds
    1 for each half whatever the gain, and DC or a tone adds little more. Samples outside the array count as zeros.
    """
    require(halves.shape == (offsets.size, HALF_SAMPLES))
    for offset in offsets:
        require(0 <= offset <= SPAN_SAMPLES - LAGS - HALF_SAMPLES)
    local = np.zeros(SPAN_SAMPLES, np.complex64)
    for i in range(max(0, -first), min(SPAN_SAMPLES, samples.size - first)):
        local[i] = samples[first + i]
    dc = mean_of(local)
    re, im = np.empty(SPAN_SAMPLES, np.float32), np.empty(SPAN_SAMPLES, np.float32)
    for i in range(0, SPAN_SAMPLES, _LANES):
        x = load(local, i, _LANES) - dc
        store(re, i, real(x))
        store(im, i, imag(x))
    energy_before = np.zeros(SPAN_SAMPLES + 1)
    for i in range(SPAN_SAMPLES):
        energy_before[i + 1] = energy_before[i] + np.float64(re[i]) ** 2 + np.float64(im[i]) ** 2
    power = energy_before[SPAN_SAMPLES] / SPAN_SAMPLES

    match = np.zeros(LAGS)
    squared = np.empty(LAGS, np.float32)
    turns = spiral(-TAU * cfo, HALF_SAMPLES)
    half = np.empty(HALF_SAMPLES, np.complex64)
    for h in range(offsets.size):
        store(half, 0, load(halves, (h, 0), HALF_SAMPLES) * load(turns, 0, HALF_SAMPLES))
        for lag in range(0, LAGS, _LANES):
            product = splat(0j, _LANES)
            for i in range(HALF_SAMPLES):
                at = offsets[h] + lag + i
                product += join(load(re, at, _LANES), load(im, at, _LANES)) * half[i]
            store(squared, lag, norm(product))
        for lag in range(LAGS):
            at = offsets[h] + lag
            energy = energy_before[at + HALF_SAMPLES] - energy_before[at]
            match[lag] += HALF_SAMPLES * squared[lag] / (energy + _ENERGY_FLOOR * power + _TINY_ENERGY)
    return match, power


@kernel
def _strongest(match: np.ndarray) -> tuple[float, float]:
    """The best sum of three neighbouring lags of `match`, and the lag at the centre of mass of the paths around it."""
    require(match.size == LAGS)
    score = 0.0
    best = 0
    for lag in range(1, LAGS - 1):
        summed = match[lag - 1] + match[lag] + match[lag + 1]
        if summed > score:
            score = summed
            best = lag
    mass = _TINY_MASS
    moment = 0.0
    for lag in range(max(best - _PATH_REACH_LAGS, 0), min(best + _PATH_REACH_LAGS + 1, LAGS)):
        above = max(match[lag] - _PATH_FLOOR * score, 0.0)
        mass += above
        moment += above * (lag - best)
    return score, best + moment / mass


@kernel
def repeat_at(samples: np.ndarray, at: int) -> complex:
    """The correlation, without DC, of two half symbols that follow each other from `at`. 0 outside the samples."""
    if at < 0 or at + FFT_SAMPLES > samples.size:
        return 0j
    first, second = load(samples, at, HALF_SAMPLES), load(samples, at + HALF_SAMPLES, HALF_SAMPLES)
    dc = total(first + second) / FFT_SAMPLES
    return total((second - dc) * conj(first - dc))


@kernel
def find_peak(
    samples: np.ndarray, start: int, halves: np.ndarray, offsets: np.ndarray, sts_offset: int, sigmas: float, cfo: float
) -> tuple[float, float, complex, float]:
    """Narrow correlation around sample `start`: the fields of a `Peak`, with a score of 0 if there is none.

    On noise, each term of a score has a mean and a variance of about 1. A peak lies `sigmas` deviations above that.
    """
    first = start - LAGS // 2
    match, power = correlate(samples, first, halves, offsets, cfo)
    score, lag = _strongest(match)
    terms = _SCORE_LAGS * offsets.size
    if not terms + sigmas * np.sqrt(terms) < score < np.inf:
        return 0.0, 0.0, 0j, power
    at = first + lag
    return at, score, repeat_at(samples, round(at) + sts_offset + _STS_WINDOW_SAMPLES), power


def is_within_reach(samples: np.ndarray, start: int) -> bool:
    """Whether a narrow correlation around `start` could find anything."""
    return -(LAGS // 2) <= start < samples.size


def narrow(
    samples: np.ndarray, start: int, training: Training, sigmas: float = BURST_SIGMAS, cfo: float = 0.0
) -> Peak | None:
    """Look for a burst that begins within 32 samples of `start`."""
    at, score, repeat, power = find_peak(
        samples, start, training.halves, training.offsets, training.sts_offset, sigmas, cfo
    )
    return Peak(at, score, repeat, power) if score else None


def exhaustive(
    samples: np.ndarray, low: int, high: int, training: Training, sigmas: float, cfo: float = 0.0
) -> Peak | None:
    """The best burst that begins anywhere from `low` to `high`."""
    step = LAGS - _OVERLAP_LAGS
    peaks = [narrow(samples, start, training, sigmas, cfo) for start in range(low + step // 2, high + step // 2, step)]
    found = [peak for peak in peaks if peak]
    if not found:
        return None
    best = max(found, key=lambda peak: peak.score)
    # Some of its paths may have been out of view, so look again with the peak in the middle.
    return narrow(samples, round(best.at_samples), training, sigmas, cfo)


@inline
def _self_likeness(samples: np.ndarray, low: int, high: int) -> tuple[np.ndarray, np.ndarray]:
    """How well a window that begins at each block from `low` matches the samples half a symbol later.

    Gives two float32 arrays (block): |correlation|^2 / (energy / 2)^2, from 0 to 1, and the energy of both windows.

    DC repeats too, so it is taken out of each window. The mean of the whole span would not do: between bursts,
    a burst's own small mean would be left as DC, far above faint noise.
    """
    blocks = max((min(high + SYMBOL_SAMPLES, samples.size) - HALF_SAMPLES - low) // _BLOCK_SAMPLES, 0)
    products = np.empty(blocks, np.complex64)
    energies = np.empty(blocks, np.float32)
    early_sums, late_sums = np.empty(blocks, np.complex64), np.empty(blocks, np.complex64)
    dc = mean_of(samples[low : high + SYMBOL_SAMPLES])  # most of it goes here, which spares the sums their rounding
    for j in range(blocks):
        early = load(samples, low + _BLOCK_SAMPLES * j, _BLOCK_SAMPLES) - dc
        late = load(samples, low + _BLOCK_SAMPLES * j + HALF_SAMPLES, _BLOCK_SAMPLES) - dc
        products[j] = total(late * conj(early))
        energies[j] = total(norm(early) + norm(late))
        early_sums[j], late_sums[j] = total(early), total(late)

    windows = max(blocks - (_WINDOW_BLOCKS - 1), 0)
    likeness = np.empty(windows, np.float32)
    window_energies = np.empty(windows, np.float32)
    for j in range(windows):
        product = early_sum = late_sum = np.complex64(0)
        energy = np.float32(0)
        for i in range(_WINDOW_BLOCKS):
            product += products[j + i]
            energy += energies[j + i]
            early_sum += early_sums[j + i]
            late_sum += late_sums[j + i]
        # The sums as they would be with the two windows' mean taken from every sample.
        mean = (early_sum + late_sum) * np.float32(1 / (2 * _WINDOW_SAMPLES))
        dc_energy = np.float32(_WINDOW_SAMPLES) * (mean.real * mean.real + mean.imag * mean.imag)
        product += dc_energy - mean * early_sum.conjugate() - late_sum * mean.conjugate()
        energy += _ROUNDING * energy - np.float32(2) * dc_energy + _TINY_POWER
        likeness[j] = np.float32(4) * ((product.real / energy) ** 2 + (product.imag / energy) ** 2)
        window_energies[j] = energy
    return likeness, window_energies


@kernel
def _repeating_blocks(samples: np.ndarray, low: int, high: int) -> tuple[np.ndarray, np.ndarray]:
    """The blocks from `low` at which the self-likeness peaks, as int64, and the energy that repeats at each."""
    require(low >= 0)
    likeness, energies = _self_likeness(samples, low, high)
    found = np.empty(likeness.size, np.int64)
    strengths = np.empty(likeness.size, np.float32)
    count = 0
    for j in range(likeness.size):
        if likeness[j] > _REPEAT_THRESHOLD:
            best = True  # of equals, the first
            for i in range(max(j - _PEAK_REACH_BLOCKS, 0), min(j + _PEAK_REACH_BLOCKS + 1, likeness.size)):
                best &= likeness[i] < likeness[j] or (likeness[i] == likeness[j] and i >= j)
            if best:
                found[count] = j
                strengths[count] = energies[j] * np.sqrt(likeness[j])
                count += 1
    return found[:count], strengths[:count]


def repeats(samples: np.ndarray, low: int, high: int, most: int) -> np.ndarray:
    """Standard correlation's first step: the likeliest places from `low` to `high` for an STS, in order."""
    blocks, strengths = _repeating_blocks(samples, low, high)
    if blocks.size > most:  # a spur in faint noise repeats as perfectly as an STS, but more weakly
        strongest = np.argpartition(strengths, -most)[-most:]
        blocks = blocks[np.sort(strongest)]
    return low + _BLOCK_SAMPLES * blocks
