"""Following one user's phase through a burst.

The model for tone k of symbol s is `gain[k] * wander(s) * exp(j (omega + k drift) s)`:

- `omega` is the carrier offset, in radians a symbol.
- `drift` is the sample clock's offset, in radians a symbol and a tone.
- `wander` is the phase noise: complex128 (block), one unit phasor for each BLOCK_SYMBOLS symbols.

The model is fitted to `blocks`, a complex128 array (tone, block) of the channel's mean over each block. With it go
`tones`, the number k of each of its rows, and `weight`, the inverse of a symbol's noise power on each.
"""

import numpy as np

from rpnc.jit.bounds import require
from rpnc.jit.cache import inline, kernel
from rpnc.jit.phase import phasor, spiral
from rpnc.jit.simd import conj, load, norm, picker, splat, total
from rpnc.radio.phy.mapping import BLOCK_SYMBOLS
from rpnc.radio.phy.waveform import PILOT_PERIOD, USED_TONES

BLOCK_CENTRE = (BLOCK_SYMBOLS - 1) / 2
# Without the user, the test's statistic is exponential with mean 1: one false yes in a million.
_PRESENCE_THRESHOLD = 14.0
# How much of its neighbour a block's phase keeps: from none but a constant, to fast phase noise.
_MEMORIES = (1.0, 0.9, 0.75, 0.5, 0.2)
# In blocks. A long lag measures omega finely but is blind to whole turns, so the shorter ones go first.
_LAGS = (1, 4, 16, 64)
_SLOPE_ROUNDS = 2
# These keep divisors above zero, in single and in double precision.
_TINY = 1e-30
_TINY_DOUBLE = 1e-300
_HALF_BLOCK = BLOCK_SYMBOLS // 2
_even = picker(range(0, BLOCK_SYMBOLS, 2))
_odd = picker(range(1, BLOCK_SYMBOLS, 2))


@inline
def power(x: complex) -> float:
    return x.real * x.real + x.imag * x.imag


@inline
def angle(x: complex) -> float:
    return np.arctan2(x.imag, x.real)


@inline
def _unit(x: complex) -> complex:
    return x * (1 / np.sqrt(power(x) + _TINY_DOUBLE))


@kernel
def pilots_of(rows: np.ndarray, columns: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """A user's pilots with their signs taken out, which leaves the channel that they saw: complex64 (pilot, symbol).

    `rows` is complex64 (symbol, tone), `columns` the pilots' places in it, and `signs` float32 (PILOT_PERIOD).
    """
    require(rows.shape[1] >= USED_TONES and signs.size == PILOT_PERIOD)
    pilots = np.empty((columns.size, len(rows)), np.complex64)
    for s in range(len(rows)):
        sign = signs[s % PILOT_PERIOD]
        for p in range(columns.size):
            y = rows[s, columns[p]]
            pilots[p, s] = complex(y.real * sign, y.imag * sign)
    return pilots


@inline
def _lagged(series: np.ndarray, lag: int) -> complex:
    """The autocorrelation at one lag."""
    product = 0j
    late = series[lag:]
    for s in range(late.size):
        product += late[s] * series[s].conjugate()
    return product


@inline
def _likeness(pilots: np.ndarray, first: int, last: int) -> complex:
    """The sum over the pilots of each one's normalised autocorrelation, from one symbol to the next."""
    likeness = 0j
    for p in range(len(pilots)):
        product = splat(0j, BLOCK_SYMBOLS)
        energy = splat(_TINY, BLOCK_SYMBOLS)
        for s in range(first, last - BLOCK_SYMBOLS, BLOCK_SYMBOLS):
            late = load(pilots, (p, s + 1), BLOCK_SYMBOLS)
            product += late * conj(load(pilots, (p, s), BLOCK_SYMBOLS))
            energy += norm(late)
        likeness += total(product) * (1 / total(energy))
    return likeness


@kernel
def count_frames(pilots: np.ndarray, frame_symbols: int, skip: int) -> int:
    """How many positions, from the first, carry the pilots, which are complex64 (pilot, symbol).

    A pilot is much the same from one symbol to the next, while the likeness of noise has a mean power of 1 / terms.
    A control block has pilots too, and would pass for one more frame. So each position's first `skip` symbols are
    passed over.
    """
    require(frame_symbols > 0 and skip >= 0)
    positions = pilots.shape[1] // frame_symbols
    terms = (frame_symbols - skip - 1) // BLOCK_SYMBOLS * BLOCK_SYMBOLS
    for position in range(positions):
        likeness = _likeness(pilots, position * frame_symbols + skip, (position + 1) * frame_symbols)
        if not power(likeness) * terms / len(pilots) > _PRESENCE_THRESHOLD:
            return position
    return positions


@kernel
def average_pilots(pilots: np.ndarray, symbols: int) -> tuple[np.ndarray, float, np.ndarray]:
    """`blocks` for the first `symbols` of `pilots`, which is complex64 (pilot, symbol).

    A first `omega` is taken out, so that a block's symbols do not cancel. Also gives that `omega`, and each pilot's
    noise power as float64 (pilot): half the power of the difference between neighbouring symbols.
    """
    require(0 <= symbols <= pilots.shape[1])
    omega = angle(_likeness(pilots, 0, symbols))
    within_block = load(spiral(-omega, BLOCK_SYMBOLS), 0, BLOCK_SYMBOLS)
    step = phasor(-omega * BLOCK_SYMBOLS)
    blocks = np.empty((len(pilots), symbols // BLOCK_SYMBOLS), np.complex128)
    noise = np.empty(len(pilots))
    for p in range(len(pilots)):
        turn = 1 / BLOCK_SYMBOLS + 0j  # it also turns the sum into a mean
        differences = splat(0.0, _HALF_BLOCK)
        for j in range(blocks.shape[1]):
            turned = load(pilots, (p, j * BLOCK_SYMBOLS), BLOCK_SYMBOLS) * within_block
            blocks[p, j] = total(turned) * turn
            differences += norm(_odd(turned) - _even(turned))
            turn *= step
        noise[p] = total(differences) / (BLOCK_SYMBOLS * blocks.shape[1])
    return blocks, omega, noise


@kernel
def _straighten(blocks: np.ndarray, tones: np.ndarray, omega: float, drift: float) -> None:
    """Multiply the blocks, in place, by exp(-j (omega + k drift) s), where s is each block's centre."""
    require(tones.size == len(blocks))
    for k in range(len(blocks)):
        rate = omega + tones[k] * drift
        turn = phasor(-rate * BLOCK_CENTRE)
        step = phasor(-rate * BLOCK_SYMBOLS)
        for j in range(blocks.shape[1]):
            blocks[k, j] *= turn
            turn *= step


@kernel
def smooth_phases(phases: np.ndarray) -> np.ndarray:
    """Noisy phasors, complex128 (block), as smooth unit phasors.

    Each becomes the sum of all, with a weight of memory^distance. How fast the phase wanders is not known, so the
    memory is the one with which the other blocks best predict each block.
    """
    others = np.empty_like(phases)
    best = np.empty_like(phases)
    best_score = -np.inf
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
        if not score <= best_score:  # true for NaN too, so `best` is always filled
            best_score = score
            for j in range(phases.size):
                best[j] = others[j] + phases[j]
    for j in range(phases.size):
        best[j] = _unit(best[j])
    return best


@inline
def _take_out_omega(blocks: np.ndarray, tones: np.ndarray, weight: np.ndarray) -> float:
    """Find `omega` from the angle of the blocks' autocorrelation at ever longer lags, and straighten them by it."""
    omega = 0.0
    for lag in _LAGS:
        if 2 * lag <= blocks.shape[1]:
            likeness = 0j
            for k in range(len(blocks)):
                likeness += _lagged(blocks[k], lag) * weight[k]
            step = angle(likeness) / (lag * BLOCK_SYMBOLS)
            _straighten(blocks, tones, step, 0.0)
            omega += step
    return omega


@inline
def _fit_slopes(
    blocks: np.ndarray, tones: np.ndarray, weight: np.ndarray, drift: float, drift_sigma: float, means: np.ndarray
) -> tuple[float, float]:
    """The omega and the drift that are left in nearly straight blocks. Also fills `means` with each tone's mean.

    Tone k's phase has a slope of omega + k drift. The fit of that line is weighted least squares, whose equations are
    `s0 omega + s1 drift = t0` and `s1 omega + s2 drift = t1`. The prior pulls the whole drift towards zero, of which
    `drift` has been taken out already.
    """
    count = blocks.shape[1]
    spread = BLOCK_SYMBOLS**2 * count * (count * count - 1) / 12  # the sum of squared symbols from the middle
    s0, s1, s2 = _TINY, 0.0, drift_sigma**-2
    t0, t1 = 0.0, -drift * drift_sigma**-2
    for k in range(len(blocks)):
        summed = moment = 0j
        for j in range(count):
            summed += blocks[k, j]
            moment += blocks[k, j] * (BLOCK_SYMBOLS * (j - (count - 1) / 2))
        means[k] = summed * (1 / count)
        trust = 2 * BLOCK_SYMBOLS * weight[k]
        information = trust * power(means[k]) * spread  # the inverse variance of this tone's slope
        weighted_slope = trust * (moment * means[k].conjugate()).imag
        s0 += information
        s1 += information * tones[k]
        s2 += information * tones[k] ** 2
        t0 += weighted_slope
        t1 += weighted_slope * tones[k]
    determinant = s0 * s2 - s1 * s1
    return (t0 * s2 - t1 * s1) / determinant, (t1 * s0 - t0 * s1) / determinant


@kernel
def fit_lines(
    blocks: np.ndarray, tones: np.ndarray, weight: np.ndarray, drift: float, drift_sigma: float
) -> tuple[np.ndarray, float, float]:
    """Find omega and the drift, and take them out of `blocks`. Gives each tone's mean as complex128, and those two.

    `drift` is a first guess. The estimate leans towards zero, as a prior with a deviation of `drift_sigma` asks.
    """
    require(tones.size == len(blocks) and weight.size == len(blocks))
    count = blocks.shape[1]
    _straighten(blocks, tones, 0.0, drift)
    omega = _take_out_omega(blocks, tones, weight)

    gain = np.empty(len(blocks), np.complex128)
    for _ in range(_SLOPE_ROUNDS):
        more_omega, more_drift = _fit_slopes(blocks, tones, weight, drift, drift_sigma, gain)
        _straighten(blocks, tones, more_omega, more_drift)
        omega += more_omega
        drift += more_drift
        for k in range(len(blocks)):  # each mean belongs to the burst's middle, and turns as that did
            gain[k] *= phasor(-(more_omega + tones[k] * more_drift) * (count * BLOCK_SYMBOLS - 1) / 2)
    return gain, omega, drift


@kernel
def track(
    blocks: np.ndarray, tones: np.ndarray, weight: np.ndarray, drift_sigma: float
) -> tuple[np.ndarray, float, float, np.ndarray]:
    """Fit the whole model to `blocks`, which are overwritten. Gives what `fit_lines` does, and then the wander."""
    count = blocks.shape[1]
    gain, omega, drift = fit_lines(blocks, tones, weight, 0.0, drift_sigma)

    # What the tones of a block still have in common is the phase noise.
    phases = np.zeros(count, np.complex128)
    for k in range(len(blocks)):
        for j in range(count):
            phases[j] += blocks[k, j] * (gain[k].conjugate() * weight[k])
    wander = smooth_phases(phases)
    for k in range(len(blocks)):
        summed = 0j
        for j in range(count):
            summed += blocks[k, j] * wander[j].conjugate()
        gain[k] = summed * (1 / count)
    return gain, omega, drift, wander
