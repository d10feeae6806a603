"""Measuring the offsets between two radios: of their carriers, and of their sample clocks."""

import functools
from typing import NamedTuple

import numpy as np

from rpnc.jit.bounds import require
from rpnc.jit.cache import inline, kernel
from rpnc.jit.phase import TAU, phasor, spiral
from rpnc.jit.simd import conj, load, splat, store, total
from rpnc.profiles import SYMBOL_SAMPLES
from rpnc.radio.phy.fft import fft64
from rpnc.radio.phy.preamble import repeat_at
from rpnc.radio.phy.tracking import angle, power
from rpnc.radio.phy.waveform import CP_SAMPLES, FFT_SAMPLES, HALF_SAMPLES, PILOT_PERIOD, TONES, USED_TONES, Training

TONE_CYCLES = 1 / FFT_SAMPLES  # the carrier offset, a sample, that moves each tone to the next one's place
MAX_OFFSET_TONES = 6  # any more, and the outermost tone leaves the sampled band
_EVEN_TONES = FFT_SAMPLES // 2
# A short symbol's match is 24 at best and about 12 at 0 dB. Noise passes this at about one place in ten.
_MATCH_THRESHOLD = 3.0
_STRETCH_SIGMAS = 4.0  # noise alone shows a stretch of so many deviations in one burst of 16,000
_TINY = 1e-300  # keeps a divisor above zero


class Offsets(NamedTuple):
    """How a sender's oscillator differs from the receiver's."""

    cfo_cycles: float = 0.0  # a sample
    stretch: float = 0.0  # more delay with each sample


NO_OFFSETS = Offsets()


@kernel
def prefix_cfo(samples: np.ndarray, first: int, symbols: int, dc: complex, coarse_rad: float) -> float:
    """The users' mean carrier offset in cycles a sample, from the symbols that begin at sample `first`.

    A prefix comes again 64 samples later, turned by the offset. That angle is precise, but blind to whole turns. So it
    must lie within half a turn of `coarse_rad`.
    """
    require(first >= 0)
    summed = splat(0j, CP_SAMPLES)
    for at in range(first, min(first + symbols * SYMBOL_SAMPLES, samples.size - SYMBOL_SAMPLES), SYMBOL_SAMPLES):
        summed += (load(samples, at + FFT_SAMPLES, CP_SAMPLES) - dc) * conj(load(samples, at, CP_SAMPLES) - dc)
    return (coarse_rad + angle(total(summed) * phasor(-coarse_rad))) / (TAU * FFT_SAMPLES)


@functools.cache
def short_steps(training: Training) -> np.ndarray:
    """The step in phase from each even bin of the short symbol to the next: complex128 (32), 0 where one is empty."""
    bins = np.zeros(FFT_SAMPLES, complex)
    bins[TONES] = training.tones[training.sts_offset // SYMBOL_SAMPLES]
    even = bins[::2] / np.abs(bins).max()
    return np.roll(even, -1) * even.conj()


@inline
def _even_tone_steps(samples: np.ndarray, at: int, cfo: float) -> np.ndarray:
    """For the symbol from `at`, without DC and `cfo`: each even bin's step to the next."""
    bins = np.empty(FFT_SAMPLES, np.complex64)
    symbol = load(samples, at, FFT_SAMPLES)
    turns = load(spiral(-TAU * cfo, FFT_SAMPLES), 0, FFT_SAMPLES)
    store(bins, 0, fft64((symbol - total(symbol) / FFT_SAMPLES) * turns))
    steps = np.empty(_EVEN_TONES, np.complex128)
    for i in range(_EVEN_TONES):
        steps[i] = np.complex128(bins[(2 * i + 2) % FFT_SAMPLES]) * bins[2 * i].conjugate()
    return steps


@kernel
def short_symbol_cfos(samples: np.ndarray, places: np.ndarray, sent_steps: np.ndarray) -> np.ndarray:
    """The carrier offset, in cycles a sample, of a short symbol near each of `places`. NaN where there is none.

    The angle between its halves gives the offset but for a multiple of two tones. With that much taken out, its tones
    lie on even bins, and the multiple is the shift at which they best match the training. What is matched is the step
    from each tone to the next, because a delay or a channel turns neighbouring tones nearly alike.
    `sent_steps` are the training's `short_steps`.
    """
    require(sent_steps.size == _EVEN_TONES)
    cfos = np.full(places.size, np.nan)
    for p in range(places.size):
        at = places[p] + CP_SAMPLES // 2
        if not 0 <= at <= samples.size - FFT_SAMPLES:
            continue
        fine_cfo = angle(repeat_at(samples, at)) / (TAU * HALF_SAMPLES)
        steps = _even_tone_steps(samples, at, fine_cfo)
        energy = _TINY
        for step in steps:
            energy += power(step)
        best_match = _MATCH_THRESHOLD
        for shift in range(-MAX_OFFSET_TONES // 2, MAX_OFFSET_TONES // 2 + 1):
            summed = 0j
            for i in range(_EVEN_TONES):
                summed += steps[(i + shift) % _EVEN_TONES] * sent_steps[i].conjugate()
            if power(summed) / energy > best_match:
                best_match = power(summed) / energy
                cfos[p] = fine_cfo + 2 * shift * TONE_CYCLES
    return cfos


@inline
def _pilot_turn(rows: np.ndarray, column: int, noise: float) -> tuple[complex, float]:
    """A phasor by which a pilot turns in one period of its signs, and the variance of its angle."""
    terms = len(rows) - PILOT_PERIOD
    turn = 0j
    for s in range(terms):
        turn += rows[s + PILOT_PERIOD, column] * rows[s, column].conjugate()
    noise_ratio = noise * terms / (abs(turn) + _TINY)
    return turn, (noise_ratio + noise_ratio**2 / 2) / terms


@kernel
def pilot_stretch(rows: np.ndarray, columns: np.ndarray, noise: float) -> float:
    """The stretch that one user's pilots show, up to 110 ppm. It is 0 unless it stands clear of the noise.

    A growing delay turns each pilot at its own pace. `rows` and `noise` are a `Burst`'s, as far as the user sent.
    `columns` are the pilots' places in a row, from the lowest tone up.
    """
    require(rows.shape[1] >= USED_TONES and columns.size > 0)
    if len(rows) <= PILOT_PERIOD:  # so short a burst gives a stretch no time to do harm
        return 0.0
    weighted_rad = 0.0
    weights = _TINY
    low_turn, low_variance = _pilot_turn(rows, columns[0], noise)
    for p in range(1, columns.size):
        high_turn, high_variance = _pilot_turn(rows, columns[p], noise)
        tones_apart = TONES[columns[p]] - TONES[columns[p - 1]]
        weight = tones_apart**2 / (low_variance + high_variance)
        weighted_rad += weight * angle(high_turn * low_turn.conjugate()) / tones_apart
        weights += weight
        low_turn, low_variance = high_turn, high_variance
    tone_rad = weighted_rad / weights  # by which each tone turns more than the one below
    if not tone_rad**2 * weights > _STRETCH_SIGMAS**2:
        return 0.0
    return -tone_rad * FFT_SAMPLES / (TAU * PILOT_PERIOD * SYMBOL_SAMPLES)
