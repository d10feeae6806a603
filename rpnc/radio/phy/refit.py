"""Estimating the channels again from decided points, which follows them as they move through a burst.

Training shows a channel only at the burst's start, and pilots only on a few tones. But a frame that failed is still
right for as long as the first estimate held. Its points then show the channel on every tone, block by block. A curve
through those blocks reaches further than they do, so the next decoding is right for longer.

`points` is what a user sent, as complex64 (symbol, DATA_TONES). A block's `trust` runs from 0 to 1.
"""

from typing import NamedTuple

import numpy as np

from rpnc.jit.bounds import require
from rpnc.jit.cache import inline, kernel
from rpnc.jit.simd import Vector, conj, load, norm, real, reciprocal, splat, store
from rpnc.profiles import DATA_TONES
from rpnc.radio.phy.channel import User, drift_sigma, expand
from rpnc.radio.phy.curves import fit_curves
from rpnc.radio.phy.find_users import NOISE_FLOOR
from rpnc.radio.phy.mapping import BLOCK_SYMBOLS, LANES, Channel, covers
from rpnc.radio.phy.tracking import fit_lines, power, smooth_phases
from rpnc.radio.phy.waveform import TONES

_NO_POINTS = np.empty((0, DATA_TONES), np.complex64)
# Two users' points can be the same all through a block. This much added energy then keeps the old estimate.
_RIDGE = 0.05
# Noise alone spreads the blocks' misfits up to this many times the least. Beyond it, trust falls with the square.
_NOISE_SPREAD = 1.3
_LOST_RATIO = 2.0  # a block with this many times the least misfit was decided wrongly
_LEAST_BLOCKS = 4  # a fit always has so many
# A tone with this many times the median noise is taken to lie under an interferer.
_INTERFERED_RATIO = 1.5


class Refit(NamedTuple):
    weight: np.ndarray  # float32 (DATA_TONES), the inverse of each tone's noise power
    trusted_share: float  # of the burst


@inline
def _sent(points: np.ndarray, channel: Channel, s: int, k: int) -> tuple[Vector, Vector]:
    """A user's points with their rotation, and as the old response delivers them. Zeros after its last frame."""
    if s >= len(points):
        return splat(0j, LANES), splat(0j, LANES)
    response, rotation = channel
    turned = load(points, (s, k), LANES) * rotation[s]
    return turned, turned * load(response, (s // BLOCK_SYMBOLS, k), LANES)


@kernel
def observe(
    rows: np.ndarray, points_a: np.ndarray, a: Channel, points_b: np.ndarray, b: Channel
) -> tuple[np.ndarray, np.ndarray]:
    """By least squares on each tone of each whole block, what must be added to two users' responses.

    Gives that as complex64 (user, block, DATA_TONES), and the misfit as float32 (block, DATA_TONES). The misfit is
    the power that no channel explains: the noise where the points are right, however stale the old responses are.
    """
    require(len(rows) >= max(len(points_a), len(points_b)) and rows.shape[1] >= DATA_TONES)
    require(points_a.shape[1] == DATA_TONES and covers(a, len(points_a)))
    require(points_b.shape[1] == DATA_TONES and covers(b, len(points_b)))
    blocks = max(len(points_a), len(points_b)) // BLOCK_SYMBOLS
    changes = np.empty((2, blocks, DATA_TONES), np.complex64)
    misfit = np.empty((blocks, DATA_TONES), np.float32)
    for j in range(blocks):
        first = j * BLOCK_SYMBOLS
        free_symbols = BLOCK_SYMBOLS - 2 if first < min(len(points_a), len(points_b)) else BLOCK_SYMBOLS - 1
        for k in range(0, DATA_TONES, LANES):
            # With e for the error, and a and b for the turned points, these are the sums of their products.
            aa = bb = splat(_RIDGE, LANES)
            ee = splat(0.0, LANES)
            ba = ea = eb = splat(0j, LANES)
            for s in range(first, first + BLOCK_SYMBOLS):
                of_a, heard_a = _sent(points_a, a, s, k)
                of_b, heard_b = _sent(points_b, b, s, k)
                error = load(rows, (s, k), LANES) - heard_a - heard_b
                aa += norm(of_a)
                bb += norm(of_b)
                ee += norm(error)
                ba += of_b * conj(of_a)
                ea += error * conj(of_a)
                eb += error * conj(of_b)
            inverse = reciprocal(aa * bb - norm(ba))
            change_a = (ea * bb - eb * ba) * inverse
            change_b = (eb * aa - ea * conj(ba)) * inverse
            store(changes, (0, j, k), change_a)
            store(changes, (1, j, k), change_b)
            explained = real(ea * conj(change_a) + eb * conj(change_b))
            store(misfit, (j, k), max(ee - explained, 0.0) * (1 / free_symbols))
    return changes, misfit


@kernel
def _trust(misfit: np.ndarray, sure_blocks: int) -> np.ndarray:
    """Each block's trust, as float64, up to the first after `sure_blocks` that was decided wrongly."""
    levels = np.empty(len(misfit))
    least = np.inf
    for j in range(levels.size):
        levels[j] = misfit[j].sum() / DATA_TONES + NOISE_FLOOR
        least = min(least, levels[j])
    trust = np.empty(levels.size)
    for j in range(levels.size):
        if j >= sure_blocks and levels[j] > _LOST_RATIO * least:
            return trust[:j]
        trust[j] = min(_NOISE_SPREAD * least / levels[j], 1.0) ** 2
    return trust


@kernel
def _tone_noises(misfit: np.ndarray, trust: np.ndarray) -> np.ndarray:
    """The mean of the misfit over the trusted blocks: float32 (DATA_TONES)."""
    require(len(misfit) >= trust.size and misfit.shape[1] == DATA_TONES)
    summed = splat(0.0, DATA_TONES)
    for j in range(trust.size):
        summed += load(misfit, (j, 0), DATA_TONES) * trust[j]
    noises = np.empty(DATA_TONES, np.float32)
    store(noises, 0, summed * (1 / trust.sum()))
    return noises


def _tone_weights(noises: np.ndarray) -> np.ndarray:
    """The inverse of each data tone's noise power. Only a tone that stands out is trusted less than the rest."""
    median = np.sort(noises)[DATA_TONES // 2]
    interfered = noises > _INTERFERED_RATIO * median
    return 1 / (np.where(interfered, noises, median) + np.float32(NOISE_FLOOR))


@inline
def _wander_beside(blocks: np.ndarray, curves: np.ndarray, trust: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The phase noise: what all tones of a block have in common beyond their curves. After the last block it stays."""
    phases = np.zeros(trust.size, np.complex128)
    for k in range(DATA_TONES):
        for j in range(trust.size):
            phases[j] += blocks[k, j] * curves[k, j].conjugate() * weight[k]
    for j in range(trust.size):  # as far as a block is not trusted, it votes for no turn
        phases[j] = phases[j] * trust[j] + np.sqrt(power(phases[j])) * (1 - trust[j])
    smooth = smooth_phases(phases)
    wander = np.empty(curves.shape[1], np.complex128)
    for j in range(wander.size):
        wander[j] = smooth[min(j, smooth.size - 1)]
    return wander


@kernel
def _fit_user(
    response: np.ndarray,
    changes: np.ndarray,
    old_wander: np.ndarray,
    trust: np.ndarray,
    weight: np.ndarray,
    drift: float,
    sigma: float,
) -> tuple[np.ndarray, float, float, np.ndarray]:
    """One user's curves as complex128 (DATA_TONES, block), what its omega grows by, its drift, and its wander.

    The old rotation is out of `response` and `changes`. Its wander goes back in, to be fitted afresh; omega stays out.
    """
    require(0 < trust.size <= min(len(response), len(changes), old_wander.size))
    require(response.shape[1] == DATA_TONES and changes.shape[1] == DATA_TONES and weight.size == DATA_TONES)
    blocks = np.empty((DATA_TONES, trust.size), np.complex128)
    for j in range(trust.size):
        for k in range(DATA_TONES):
            blocks[k, j] = (response[j, k] + changes[j, k]) * old_wander[j]
    _, more_omega, drift = fit_lines(blocks, TONES[:DATA_TONES].copy(), weight, drift, sigma)
    wander = _wander_beside(blocks, fit_curves(blocks, trust, len(response)), trust, weight)
    for k in range(DATA_TONES):
        for j in range(trust.size):
            blocks[k, j] *= wander[j].conjugate()
    return fit_curves(blocks, trust, len(response)), more_omega, drift, wander


@kernel
def _apply_curves(response: np.ndarray, curves: np.ndarray) -> None:
    require(response.shape[1] == DATA_TONES and curves.shape == (DATA_TONES, len(response)))
    for j in range(len(response)):
        for k in range(DATA_TONES):
            response[j, k] *= curves[k, j]


def _update(user: User, changes: np.ndarray, trust: np.ndarray, weight: np.ndarray) -> None:
    old_response, _ = user.channel
    curves, more_omega, user.drift, user.wander = _fit_user(
        old_response, changes, user.wander, trust, weight.astype(float), user.drift, drift_sigma(user.sender)
    )
    user.omega += more_omega
    flat = np.ones(DATA_TONES, np.complex64)
    response, rotation = expand(flat, user.omega + user.sender.turn_rad, user.drift, user.wander, user.symbols)
    _apply_curves(response, curves)
    user.channel = (response, rotation)


def refit(rows: np.ndarray, users: list[User], points: list[np.ndarray], sure_symbols: int) -> Refit:
    """Give each of one or two users a new channel, from the points that it most likely sent.

    Wrong points can fit well: if a channel has turned over on some tones, they are wrong in the same way in each
    symbol. Only the block in which that began shows it. So after `sure_symbols`, the first such block ends the fit.
    """
    points_b = points[1] if len(users) == 2 else _NO_POINTS
    changes, misfit = observe(rows, points[0], users[0].channel, points_b, users[-1].channel)
    trust = _trust(misfit, max(sure_symbols // BLOCK_SYMBOLS, _LEAST_BLOCKS))
    weight = _tone_weights(_tone_noises(misfit, trust))
    for user, own_points, own_changes in zip(users, points, changes, strict=False):
        _update(user, own_changes, trust[: len(own_points) // BLOCK_SYMBOLS], weight)
    return Refit(weight, trust.sum() / len(misfit))
