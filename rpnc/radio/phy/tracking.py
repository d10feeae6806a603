"""Following one user's phase through a burst.

The model for tone k of symbol s is `gain[k] * wander(s) * exp(j (omega + k drift) s)`: `omega` is
the carrier offset, `drift` the sample clock's, and `wander` the phase noise.
"""

import numpy as np

from rpnc.jit.cache import inline, kernel
from rpnc.jit.phase import phasor, spiral
from rpnc.jit.simd import conj, load, norm, picker, splat, total
from rpnc.radio.phy.mapping import BLOCK_SYMBOLS
from rpnc.radio.phy.waveform import PILOT_PERIOD

BLOCK_CENTRE = (BLOCK_SYMBOLS - 1) / 2
# Without the user, the test's statistic is exponential with mean 1: one false yes in a million.
_PRESENCE_THRESHOLD = 14.0
# How much of its neighbour a block's phase keeps: from none but a constant, to fast phase noise.
_MEMORIES = (1.0, 0.9, 0.75, 0.5, 0.2)
_HALF_BLOCK = BLOCK_SYMBOLS // 2
_even, _odd = picker(range(0, BLOCK_SYMBOLS, 2)), picker(range(1, BLOCK_SYMBOLS, 2))


@inline
def power(x: complex) -> float:
    return x.real * x.real + x.imag * x.imag


@inline
def angle(x: complex) -> float:
    return np.arctan2(x.imag, x.real)


@inline
def _unit(x: complex) -> complex:
    return x * (1 / np.sqrt(power(x) + 1e-300))


@kernel
def pilots_of(rows: np.ndarray, columns: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """The channel that a user's pilots saw, by pilot and symbol."""
    pilots = np.empty((columns.size, len(rows)), np.complex64)
    for s in range(len(rows)):
        sign = signs[s % PILOT_PERIOD]
        for p in range(columns.size):
            y = rows[s, columns[p]]
            pilots[p, s] = complex(y.real * sign, y.imag * sign)
    return pilots


@inline
def _lagged(series: np.ndarray, lag: int) -> complex:
    product, late = 0j, series[lag:]
    for s in range(late.size):
        product += late[s] * series[s].conjugate()
    return product


@inline
def _likeness(pilots: np.ndarray, first: int, last: int) -> complex:
    """The sum over the pilots of each one's normalised autocorrelation, from one symbol to the next."""
    likeness = 0j
    for p in range(len(pilots)):
        product, energy = splat(0j, BLOCK_SYMBOLS), splat(1e-30, BLOCK_SYMBOLS)
        for s in range(first, last - BLOCK_SYMBOLS, BLOCK_SYMBOLS):
            late = load(pilots, (p, s + 1), BLOCK_SYMBOLS)
            product += late * conj(load(pilots, (p, s), BLOCK_SYMBOLS))
            energy += norm(late)
        likeness += total(product) * (1 / total(energy))
    return likeness


@kernel
def count_frames(pilots: np.ndarray, frame_symbols: int, skip: int) -> int:
    """How many positions, from the first, carry the pilots. Each one's first `skip` symbols are passed over."""
    positions = pilots.shape[1] // frame_symbols
    terms = (frame_symbols - skip - 1) // BLOCK_SYMBOLS * BLOCK_SYMBOLS
    for position in range(positions):
        likeness = _likeness(pilots, position * frame_symbols + skip, (position + 1) * frame_symbols)
        if not power(likeness) * terms / len(pilots) > _PRESENCE_THRESHOLD:
            return position
    return positions


@kernel
def average_pilots(pilots: np.ndarray, symbols: int) -> tuple[np.ndarray, float, np.ndarray]:
    """The pilots' means by block with a first `omega` taken out; that `omega`; each pilot's noise power."""
    omega = angle(_likeness(pilots, 0, symbols))
    within, step = load(spiral(-omega, BLOCK_SYMBOLS), 0, BLOCK_SYMBOLS), phasor(-omega * BLOCK_SYMBOLS)
    blocks = np.empty((len(pilots), symbols // BLOCK_SYMBOLS), np.complex128)
    noise = np.empty(len(pilots))
    for p in range(len(pilots)):
        turn, spread = 1 / BLOCK_SYMBOLS + 0j, splat(0.0, _HALF_BLOCK)
        for j in range(blocks.shape[1]):
            turned = load(pilots, (p, j * BLOCK_SYMBOLS), BLOCK_SYMBOLS) * within
            blocks[p, j] = total(turned) * turn
            spread += norm(_odd(turned) - _even(turned))
            turn *= step
        noise[p] = total(spread) / (BLOCK_SYMBOLS * blocks.shape[1])
    return blocks, omega, noise


@kernel
def _straighten(blocks: np.ndarray, tones: np.ndarray, omega: float, drift: float) -> None:
    """Take a frequency and a drift out of the blocks, in place."""
    for k in range(len(blocks)):
        rate = omega + tones[k] * drift
        turn, step = phasor(-rate * BLOCK_CENTRE), phasor(-rate * BLOCK_SYMBOLS)
        for j in range(blocks.shape[1]):
            blocks[k, j] *= turn
            turn *= step


@kernel
def _smooth(phases: np.ndarray) -> np.ndarray:
    """Unit phasors, smoothed with the memory that best predicts each block from the others."""
    others, best, best_score = np.empty_like(phases), np.empty_like(phases), -np.inf
    for memory in _MEMORIES:
        before = after = 0j
        for j in range(phases.size):
            others[j] = before
            before = (before + phases[j]) * memory
        score = 0.0
        for j in range(phases.size - 1, -1, -1):
            others[j] += after
            after = (after + phases[j]) * memory
            score += (phases[j] * _unit(others[j]).conjugate()).real
        if not score <= best_score:
            best_score = score
            for j in range(phases.size):
                best[j] = others[j] + phases[j]
    for j in range(phases.size):
        best[j] = _unit(best[j])
    return best


@kernel
def track(
    blocks: np.ndarray, tones: np.ndarray, weight: np.ndarray, drift: float, drift_sigma: float
) -> tuple[np.ndarray, float, float, np.ndarray]:
    """Fit the model to channel observations by tone and block, which are overwritten.

    `weight` is the inverse of a symbol's noise power on each tone, and `drift` a first guess. The
    estimate of it leans towards zero as a prior of `drift_sigma` asks. Gives gain, omega, drift, wander.
    """
    count = blocks.shape[1]
    omega = 0.0
    _straighten(blocks, tones, 0.0, drift)
    for lag in (1, 4, 16, 64):
        if 2 * lag <= count:
            likeness = 0j
            for k in range(len(blocks)):
                likeness += _lagged(blocks[k], lag) * weight[k]
            step = angle(likeness) / (lag * BLOCK_SYMBOLS)
            _straighten(blocks, tones, step, 0.0)
            omega += step

    gain = np.empty(len(blocks), np.complex128)
    spread = BLOCK_SYMBOLS**2 * count * (count * count - 1) / 12
    for _ in range(2):
        # Weighted least squares of each tone's phase slope against the tone number.
        s0, s1, s2, t0, t1 = 1e-30, 0.0, drift_sigma**-2, 0.0, -drift * drift_sigma**-2
        for k in range(len(blocks)):
            summed = moment = 0j
            for j in range(count):
                summed += blocks[k, j]
                moment += blocks[k, j] * (BLOCK_SYMBOLS * (j - (count - 1) / 2))
            gain[k] = summed * (1 / count)
            trust = 2 * BLOCK_SYMBOLS * weight[k]
            information, slope = trust * power(gain[k]) * spread, trust * (moment * gain[k].conjugate()).imag
            s0, s1, s2 = s0 + information, s1 + information * tones[k], s2 + information * tones[k] ** 2
            t0, t1 = t0 + slope, t1 + slope * tones[k]
        determinant = s0 * s2 - s1 * s1
        more_omega, more_drift = (t0 * s2 - t1 * s1) / determinant, (t1 * s0 - t0 * s1) / determinant
        _straighten(blocks, tones, more_omega, more_drift)
        omega, drift = omega + more_omega, drift + more_drift
        for k in range(len(blocks)):
            gain[k] *= phasor(-(more_omega + tones[k] * more_drift) * (count * BLOCK_SYMBOLS - 1) / 2)

    phases = np.zeros(count, np.complex128)
    for k in range(len(blocks)):
        for j in range(count):
            phases[j] += blocks[k, j] * (gain[k].conjugate() * weight[k])
    wander = _smooth(phases)
    for k in range(len(blocks)):
        summed = 0j
        for j in range(count):
            summed += blocks[k, j] * wander[j].conjugate()
        gain[k] = summed * (1 / count)
    return gain, omega, drift, wander
