"""Finding training fields: the paper's narrow, standard and exhaustive correlation."""

from typing import NamedTuple

import numpy as np

from rpnc.jit.cache import kernel
from rpnc.jit.simd import conj, imag, join, load, norm, real, splat, store, total
from rpnc.radio.phy.ofdm import mean_of
from rpnc.radio.phy.waveform import CP_SAMPLES, Training

LAGS = 64  # a narrow correlation's width: 32 samples to each side
SPAN_SAMPLES = LAGS + 320
# Thresholds, in standard deviations of the score on noise. Noise passes the first in about one
# narrow search of a hundred; the pilots must then confirm the burst. Nothing confirms a probe.
BURST_SIGMAS = 5.3
PROBE_SIGMAS = 11.0
# The autocorrelation's square: an STS gives 0.44 at 3 dB, and noise passes once in a thousand places.
_REPEAT_THRESHOLD = 0.14
_ROUNDING = np.float32(1e-4)  # of a window's power: what is left of pure DC lies far below this


class Peak(NamedTuple):
    at_samples: float  # where the burst begins: the centre of its paths
    score: float
    repeat: complex  # the STS's autocorrelation, whose angle gives a coarse CFO
    power: float


@kernel
def correlate(samples: np.ndarray, first: int, halves: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, float]:
    """The match at each of LAGS starts from `first`, and the power there.

    Each half symbol's correlation is divided by the energy under it, so noise adds 1 for each
    whatever the gain, and DC or a tone adds little more.
    """
    local = np.zeros(SPAN_SAMPLES, np.complex64)
    for i in range(max(0, -first), min(SPAN_SAMPLES, samples.size - first)):
        local[i] = samples[first + i]
    dc = mean_of(local)
    re, im = np.empty(SPAN_SAMPLES, np.float32), np.empty(SPAN_SAMPLES, np.float32)
    summed = np.zeros(SPAN_SAMPLES + 1)
    for i in range(0, SPAN_SAMPLES, 16):
        x = load(local, i, 16) - dc
        store(re, i, real(x))
        store(im, i, imag(x))
    for i in range(SPAN_SAMPLES):
        summed[i + 1] = summed[i] + np.float64(re[i]) ** 2 + np.float64(im[i]) ** 2
    power = summed[SPAN_SAMPLES] / SPAN_SAMPLES

    match, part = np.zeros(LAGS), np.empty(LAGS, np.float32)
    for h in range(offsets.size):
        for lag in range(0, LAGS, 16):
            product = splat(0j, 16)
            for i in range(32):
                at = offsets[h] + lag + i
                product += join(load(re, at, 16), load(im, at, 16)) * halves[h, i]
            store(part, lag, norm(product))
        for lag in range(LAGS):
            at = offsets[h] + lag
            match[lag] += 32 * part[lag] / (summed[at + 32] - summed[at] + 0.01 * power + 1e-36)
    return match, power


@kernel
def _strongest(match: np.ndarray) -> tuple[float, float]:
    """The best sum of three neighbouring lags, and the centre of the paths around it."""
    score, best = 0.0, 0
    for lag in range(1, LAGS - 1):
        if match[lag - 1] + match[lag] + match[lag + 1] > score:
            score, best = match[lag - 1] + match[lag] + match[lag + 1], lag
    mass, moment = 1e-30, 0.0
    for lag in range(max(best - 8, 0), min(best + 9, LAGS)):
        above = max(match[lag] - 0.15 * score, 0.0)
        mass, moment = mass + above, moment + above * (lag - best)
    return score, best + moment / mass


@kernel
def _repeat(samples: np.ndarray, at: int) -> complex:
    if at < 0 or at + 64 > samples.size:
        return 0j
    first, second = load(samples, at, 32), load(samples, at + 32, 32)
    dc = total(first + second) / 64
    return total((second - dc) * conj(first - dc))


@kernel
def find_peak(
    samples: np.ndarray, start: int, halves: np.ndarray, offsets: np.ndarray, sts_offset: int, sigmas: float
) -> tuple[float, float, complex, float]:
    """The fields of a `Peak`, with a score of 0 if there is none."""
    match, power = correlate(samples, start - LAGS // 2, halves, offsets)
    score, lag = _strongest(match)
    terms = 3 * offsets.size
    if not terms + sigmas * np.sqrt(terms) < score < np.inf:
        return 0.0, 0.0, 0j, power
    at = start - LAGS // 2 + lag
    return at, score, _repeat(samples, round(at) + sts_offset + CP_SAMPLES * 3 // 4), power


def narrow(samples: np.ndarray, start: int, training: Training, sigmas: float = BURST_SIGMAS) -> Peak | None:
    """Look for a burst that begins within 32 samples of `start`."""
    found = find_peak(samples, start, training.halves, training.offsets, training.sts_offset, sigmas)
    return Peak(*found) if found[1] else None


def exhaustive(samples: np.ndarray, low: int, high: int, training: Training, sigmas: float) -> Peak | None:
    """The best burst that begins anywhere from `low` to `high`."""
    step = LAGS - 8
    peaks = [narrow(samples, start, training, sigmas) for start in range(low + step // 2, high + step // 2, step)]
    best = max(filter(None, peaks), key=lambda peak: peak.score, default=None)
    return best and narrow(samples, round(best.at_samples), training, sigmas)


@kernel
def _repeating_blocks(samples: np.ndarray, low: int, high: int) -> tuple[np.ndarray, np.ndarray]:
    """The blocks of 8 samples from `low` at which 48 samples repeat 32 later, and the power that repeats at each.

    DC repeats too, so it is taken out of each window. The mean of the whole span would not do: between bursts,
    a burst's own small mean would be left as DC, far above faint noise.
    """
    blocks = max((min(high + 80, samples.size) - 32 - low) // 8, 0)
    product, energy = np.empty(blocks, np.complex64), np.empty(blocks, np.float32)
    early_sums, late_sums = np.empty(blocks, np.complex64), np.empty(blocks, np.complex64)
    dc = mean_of(samples[low : high + 80])  # most of it goes here, which spares the sums their rounding
    for j in range(blocks):
        early, late = load(samples, low + 8 * j, 8) - dc, load(samples, low + 8 * j + 32, 8) - dc
        product[j], energy[j] = total(late * conj(early)), total(norm(early) + norm(late))
        early_sums[j], late_sums[j] = total(early), total(late)
    windows = max(blocks - 5, 0)
    likeness, strength = np.empty(windows, np.float32), np.empty(windows, np.float32)
    for j in range(windows):
        both, power = np.complex64(0), np.float32(0)
        early_sum, late_sum = np.complex64(0), np.complex64(0)
        for i in range(6):
            both, power = both + product[j + i], power + energy[j + i]
            early_sum, late_sum = early_sum + early_sums[j + i], late_sum + late_sums[j + i]
        mean = (early_sum + late_sum) * np.float32(1 / 96)
        dc_energy = np.float32(48) * (mean.real * mean.real + mean.imag * mean.imag)
        both += dc_energy - mean * early_sum.conjugate() - late_sum * mean.conjugate()
        power += _ROUNDING * power - np.float32(2) * dc_energy + np.float32(1e-18)
        likeness[j] = np.float32(4) * ((both.real / power) ** 2 + (both.imag / power) ** 2)
        strength[j] = power
    found, count = np.empty(windows, np.int64), 0
    for j in range(windows):
        if likeness[j] > _REPEAT_THRESHOLD:
            best = True
            for i in range(max(j - 3, 0), min(j + 4, windows)):
                best &= likeness[i] < likeness[j] or (likeness[i] == likeness[j] and i >= j)
            if best:
                found[count] = j
                strength[count] = strength[j] * np.sqrt(likeness[j])
                count += 1
    return found[:count], strength[:count]


def repeats(samples: np.ndarray, low: int, high: int, most: int) -> np.ndarray:
    """Standard correlation's first step: the likeliest places from `low` to `high` for an STS field."""
    blocks, strength = _repeating_blocks(samples, low, high)
    if blocks.size > most:  # a spur in faint noise repeats as perfectly as an STS, but more weakly
        blocks = blocks[np.sort(np.argpartition(strength, -most)[-most:])]
    return low + 8 * blocks
