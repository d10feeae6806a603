"""Fitting a sender's channel to its pilots.

A `Channel` is `(shapes, curves, rotation)`. On column k of symbol s it is

    rotation[s] * the sum over d of curves[s, d] * shapes[d, k]

- `rotation`, complex64 (symbol), is what all tones share and may change quickly: the carrier offset and phase noise.
- `curves` are a `Layout`'s, and `shapes` is complex64 (curve, FFT_SAMPLES). Together they follow what is slow but
  differs by tone: Doppler, and a sample clock that drifts. A channel that stands still has one shape.

pilots.py explains `pilots`, `columns` and `omega`.
"""

import numpy as np

from rpnc.jit.bounds import require
from rpnc.jit.cache import inline, kernel
from rpnc.jit.phase import TAU, spiral
from rpnc.jit.simd import Vector, conj, load, norm, real, reciprocal, splat, square_root, store, total
from rpnc.radio.phy.adaptive.layout import CURVES, PERIOD, PILOT_GAIN, PILOTS
from rpnc.radio.phy.channel import terms_to_keep
from rpnc.radio.phy.ofdm import tone_ramp
from rpnc.radio.phy.tracking import power
from rpnc.radio.phy.waveform import FFT_SAMPLES, USED_TONES, smoothing_basis

# It is a plain tuple, because numba is slow to take a named one from Python.
Channel = tuple[np.ndarray, np.ndarray, np.ndarray]
LANES = 16

_BY_TONE, _BY_DEGREE = smoothing_basis(np.ones(USED_TONES))
_NOISE_DEGREE = 36  # over the tones, echoes inside the prefix need no polynomial of this degree or more
_ROUNDS = 2  # the shapes are fitted under the rotation, and the rotation under the shapes
# How much of its neighbour a symbol's phase keeps: from none but a constant, to fast phase noise.
_MEMORIES = np.array([1.0, 0.99, 0.97, 0.93, 0.85, 0.7, 0.5, 0.25], np.float32)
_STEADY_MEMORY = 0.98  # a phase that keeps more is too steady to have misled the first round
_TRIALS = _MEMORIES.size
_FLAT_LANES = 2 * CURVES
_TINY = 1e-30  # keeps a divisor above zero


@inline
def covers(channel: Channel, symbols: int) -> bool:
    """Whether `channel_at` may be asked for any of so many symbols."""
    shapes, curves, rotation = channel
    has_symbols = len(curves) >= symbols and rotation.size >= symbols
    return has_symbols and shapes.shape[1] == FFT_SAMPLES and len(shapes) <= curves.shape[1]


@inline
def channel_at(shapes: np.ndarray, curves: np.ndarray, rotation: np.ndarray, s: int, k: int) -> Vector:
    """LANES columns from column k."""
    summed = splat(0j, LANES)
    for d in range(len(shapes)):
        summed += load(shapes, (d, k), LANES) * curves[s, d]
    return summed * rotation[s]


@inline
def _fit_curves(pilots: np.ndarray, columns: np.ndarray, fit: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    """Each column's share of each curve, from its own pilots alone: complex64 (column, CURVES)."""
    shares = np.empty((USED_TONES, CURVES), np.complex64)
    for first in range(PERIOD):
        for p in range(PILOTS):
            summed = splat(0j, CURVES)
            for s in range(first, len(pilots), PERIOD):
                summed += splat(pilots[s, p] * rotation[s].conjugate(), CURVES) * load(fit, (s, 0), CURVES)
            store(shares, (columns[first, p], 0), summed)
    return shares


@inline
def _drop_noise(terms: np.ndarray, used_curves: int) -> tuple[int, int]:
    """In `terms`, complex64 (degree, CURVES), zero what does not stand out. Gives the degrees and the curves left."""
    noise = 0.0
    for degree in range(_NOISE_DEGREE, USED_TONES):
        noise += total(norm(load(terms, (degree, 0), CURVES)))
    noise /= (USED_TONES - _NOISE_DEGREE) * used_curves
    degrees_left = 1
    curves_left = 1
    for curve in range(used_curves):
        kept = terms_to_keep(terms[:, curve], noise, 0)
        terms[kept:, curve] = 0
        if kept:
            degrees_left = max(degrees_left, kept)
            curves_left = curve + 1
    return degrees_left, curves_left


@inline
def _smooth_over_tones(shares: np.ndarray, delay: float, used_curves: int) -> int:
    """In place. With its delay out, a channel is a low polynomial over the tones. Gives how many curves are left."""
    ramp = tone_ramp(TAU * delay / FFT_SAMPLES)
    for k in range(USED_TONES):
        store(shares, (k, 0), load(shares, (k, 0), CURVES) * ramp[k])
    terms = np.empty((USED_TONES, CURVES), np.complex64)
    # Real and imaginary parts meet the same real factors, so they need not be parted.
    flat_shares, flat_terms = shares.view(np.float32), terms.view(np.float32)
    for degree in range(USED_TONES):
        summed = splat(0.0, _FLAT_LANES)
        for k in range(USED_TONES):
            summed += load(flat_shares, (k, 0), _FLAT_LANES) * _BY_DEGREE[degree, k]
        store(flat_terms, (degree, 0), summed)
    degrees_left, curves_left = _drop_noise(terms, used_curves)
    for k in range(USED_TONES):
        summed = splat(0.0, _FLAT_LANES)
        for degree in range(degrees_left):
            summed += load(flat_terms, (degree, 0), _FLAT_LANES) * _BY_TONE[k, degree]
        store(flat_shares, (k, 0), summed)
    for k in range(USED_TONES):
        store(shares, (k, 0), load(shares, (k, 0), CURVES) * ramp[k].conjugate())
    return curves_left


@inline
def _expected_pilots(shares: np.ndarray, columns: np.ndarray, curves: np.ndarray, line: np.ndarray) -> np.ndarray:
    expected = np.empty((len(curves), PILOTS), np.complex64)
    for first in range(PERIOD):
        for p in range(PILOTS):
            share = load(shares, (columns[first, p], 0), CURVES)
            for s in range(first, len(curves), PERIOD):
                expected[s, p] = total(share * load(curves, (s, 0), CURVES)) * line[s]
    return expected


@kernel
def phase_noise(pilots: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, bool]:
    """By how much the pilots are turned from what was expected, as unit complex64 (symbol), and whether that wanders.

    Each symbol's turn is the sum of all, with a weight of memory^distance. How fast the phase wanders is not known, so
    every memory is tried, each in a lane. The one is taken with which the other symbols best predict each symbol.
    """
    require(pilots.shape[1] == PILOTS and expected.shape == pilots.shape)
    symbols = len(pilots)
    memories = load(_MEMORIES, 0, _TRIALS)
    turns = np.zeros(symbols, np.complex64)
    others = np.empty((symbols, _TRIALS), np.complex64)
    before = splat(0j, _TRIALS)
    for s in range(symbols):
        for p in range(PILOTS):
            turns[s] += pilots[s, p] * expected[s, p].conjugate()
        store(others, (s, 0), before)
        before = (before + turns[s]) * memories
    after = splat(0j, _TRIALS)
    score = splat(0.0, _TRIALS)
    for s in range(symbols - 1, -1, -1):
        prediction = load(others, (s, 0), _TRIALS) + after
        store(others, (s, 0), prediction)
        after = (after + turns[s]) * memories
        # Taking off the most that a symbol can add keeps the sum small, and so its last digits.
        size = np.sqrt(power(turns[s]))
        score += real(conj(prediction) * turns[s]) * reciprocal(square_root(norm(prediction) + _TINY)) - size
    scores = np.empty(_TRIALS, np.float32)
    store(scores, 0, score)
    best = 0
    for trial in range(_TRIALS):
        if scores[trial] > scores[best]:
            best = trial
    for s in range(symbols):
        summed = others[s, best] + turns[s]
        turns[s] = summed * np.complex64(np.float32(1) / np.sqrt(power(summed) + np.float32(_TINY)))
    return turns, _MEMORIES[best] < _STEADY_MEMORY


@inline
def _pilot_errors(pilots: np.ndarray, expected: np.ndarray, turns: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The power of the noise that each pilot of the whole periods met: float32 (period, column)."""
    errors = np.empty((len(pilots) // PERIOD, USED_TONES), np.float32)
    for period in range(len(errors)):
        for visit in range(PERIOD):
            s = period * PERIOD + visit
            for p in range(PILOTS):
                error = pilots[s, p] - expected[s, p] * turns[s]
                errors[period, columns[visit, p]] = power(error) * np.float32(PILOT_GAIN**2)
    return errors


@kernel
def fit_channel(
    pilots: np.ndarray, columns: np.ndarray, curves: np.ndarray, fit: np.ndarray, omega: float, delay: float
) -> tuple[Channel, float, np.ndarray]:
    """The channel, its mean power, and its `_pilot_errors`. `curves` and `fit` are a `Layout`'s."""
    require(len(pilots) >= PERIOD and pilots.shape[1] == PILOTS and columns.shape == (PERIOD, PILOTS))
    require(curves.shape == (len(pilots), CURVES) and fit.shape == curves.shape)
    used_curves = 0
    for d in range(CURVES):
        if curves[0, d]:
            used_curves += 1
    line = spiral(omega, len(pilots))
    rotation = line.copy()
    for _ in range(_ROUNDS):
        shares = _fit_curves(pilots, columns, fit, rotation)
        curves_left = _smooth_over_tones(shares, delay, used_curves)
        expected = _expected_pilots(shares, columns, curves, line)
        turns, wanders = phase_noise(pilots, expected)
        for s in range(len(pilots)):
            rotation[s] = line[s] * turns[s]
        if not wanders:
            break

    shapes = np.zeros((curves_left, FFT_SAMPLES), np.complex64)
    energy = 0.0
    for d in range(curves_left):
        for k in range(USED_TONES):
            shapes[d, k] = shares[k, d]
            energy += power(shares[k, d])
    return (shapes, curves, rotation), energy / USED_TONES, _pilot_errors(pilots, expected, turns, columns)
