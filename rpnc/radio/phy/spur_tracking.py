"""Following one spur, which is an interfering tone, and subtracting it.

The samples are mixed down by the spur's frequency and averaged over blocks. That leaves its complex amplitude, in noise
that is mostly our own signal. A smoother then follows the amplitude. It trusts each block by how quiet that is, so the
gaps between bursts count for the most.

Whatever the smoother follows is also cut out of our signal. So it is made as slow as the spur allows.

`samples` is always a flat complex64 array, and `cycles` a frequency in cycles a sample.
"""

from typing import NamedTuple

import numpy as np

from rpnc.jit.bounds import require
from rpnc.jit.cache import inline, kernel
from rpnc.jit.phase import TAU, phasor, spiral
from rpnc.jit.simd import conj, load, norm, splat, store, total
from rpnc.radio.phy.tracking import angle, power

BLOCK_SAMPLES = 256
_LANES = 16
_CENTRE = (BLOCK_SAMPLES - 1) / 2
_FROM_CENTRE = ((np.arange(BLOCK_SAMPLES) - _CENTRE) / BLOCK_SAMPLES).astype(np.float32)  # of each sample, in blocks
_ROUNDING = 1e-6  # of a block's power: single precision cannot tell a smaller variance from none
_TINY = 1e-60  # keeps a divisor above zero

# The smoothers to choose from, by the inverse of their memory in blocks of ordinary noise. The slowest
# remembers about a slot: with more, the frequency's loop would ring.
_SPEEDS = tuple(3.0**exponent for exponent in range(-5, 2))
# Evidence is a fall in the squared error, in units of a block's noise. A burst of similar frames has spectral lines,
# which pass for a change of the spur. So a faster smoother or another frequency must win by a margin of evidence, which
# doubles with each slot that needed neither: from what noise seldom brings, to more than such lines do.
_LEAST_MARGIN = 8.0
_MOST_MARGIN = 256.0
_EVIDENCE_OF_PRESENCE = 12.0
_OVERSAMPLING = 4  # of the spectrum in which the frequency is sought, so that a parabola fits its peak


class Blocks(NamedTuple):
    """Each block's mean, complex128, and the variance of its samples, float64. The last block may be short."""

    means: np.ndarray
    variances: np.ndarray


class _Track(NamedTuple):
    """A spur's course through one piece of samples."""

    amplitudes: np.ndarray  # complex128 (block)
    last_weight: float  # the inverse of the power of the last amplitude's error
    is_steady: bool  # whether the slowest smoother gave it
    evidence: float  # that there is a spur at all
    turned_rad: float  # since the piece before


@inline
def _is_blank(samples: np.ndarray, at: int) -> bool:
    return total(norm(load(samples, at, _LANES))) == 0


@kernel
def measure_blocks(samples: np.ndarray, dc: complex, cycles: float) -> tuple[np.ndarray, np.ndarray]:
    """The fields of `Blocks`, for (samples[n] - dc) * exp(-2 pi j cycles n).

    A block that cannot be measured has a mean of 0 and an infinite variance. It is too short or not finite; or it
    begins or ends in zeros, which are padding or a dropout and would pass for a perfectly quiet gap.
    """
    count = -(-samples.size // BLOCK_SAMPLES)
    means = np.zeros(count, np.complex128)
    variances = np.full(count, np.inf)
    ramp = spiral(TAU * cycles, BLOCK_SAMPLES)
    step = phasor(-TAU * cycles * BLOCK_SAMPLES)
    turn = step.conjugate()
    for j in range(count):
        turn *= step
        first = j * BLOCK_SAMPLES
        length = min(BLOCK_SAMPLES, samples.size - first) // _LANES * _LANES
        if not length or _is_blank(samples, first) or _is_blank(samples, first + length - _LANES):
            continue
        summed = splat(0j, _LANES)
        energy = splat(0.0, _LANES)
        for i in range(0, length, _LANES):
            x = load(samples, first + i, _LANES) - dc
            summed += x * conj(load(ramp, i, _LANES))
            energy += norm(x)
        mean_power = total(energy) / length
        if np.isfinite(mean_power):
            means[j] = total(summed) * turn / length
            variances[j] = max(mean_power - power(means[j]), _ROUNDING * mean_power) + _TINY
    return means, variances


@kernel
def _weigh(variances: np.ndarray, size: int) -> tuple[np.ndarray, float]:
    """For `size` samples: the inverse of the noise power on each block's mean, and the mean of those noise powers."""
    weights = np.zeros(variances.size)
    noise_sum = _TINY
    measured = 0
    for j in range(variances.size):
        if variances[j] < np.inf:
            weights[j] = min(BLOCK_SAMPLES, size - j * BLOCK_SAMPLES) / variances[j]
            noise_sum += variances[j] / BLOCK_SAMPLES
            measured += 1
    return weights, noise_sum / max(measured, 1)


@kernel
def _peak(spectrum: np.ndarray) -> tuple[float, float]:
    """Where a spectrum's power peaks, as a signed share of its length; and how much higher it is there than at 0."""
    require(spectrum.size > 0)
    size = spectrum.size
    best = 0
    for k in range(size):
        if power(spectrum[k]) > power(spectrum[best]):
            best = k
    below = power(spectrum[best - 1])
    top = power(spectrum[best])
    above = power(spectrum[(best + 1) % size])
    shift = (above - below) / (4 * top - 2 * below - 2 * above + _TINY)
    place = (best + shift) / size
    return place - np.rint(place), top + (above - below) * shift / 4 - power(spectrum[0])


@inline
def _smooth(
    means: np.ndarray, weights: np.ndarray, wander: float, prior: complex, prior_weight: float, amplitudes: np.ndarray
) -> tuple[float, float]:
    """Fill `amplitudes` by a Kalman filter in each direction, for a random walk whose steps have the power `wander`.

    Each filter keeps a weight, and its estimate times that weight. Gives the misfit: the weighted squared error of
    predicting each block from all the others, which a smoother cannot lower by following noise. Also gives the weight
    of the last amplitude.
    """
    weights_before = np.empty(means.size)
    weight = prior_weight
    weighted = prior * prior_weight
    for j in range(means.size):
        kept = 1 / (1 + weight * wander)
        weights_before[j] = weight * kept
        amplitudes[j] = weighted * kept
        weight = weights_before[j] + weights[j]
        weighted = amplitudes[j] + weights[j] * means[j]
    last_weight = weight

    misfit = 0.0
    weight = 0.0
    weighted = 0j
    for j in range(means.size - 1, -1, -1):
        others_weight = weights_before[j] + weight + _TINY
        others = amplitudes[j] + weighted
        misfit += weights[j] * power(means[j] - others * (1 / others_weight))
        amplitudes[j] = (others + weights[j] * means[j]) * (1 / (others_weight + weights[j]))
        kept = 1 / (1 + (weight + weights[j]) * wander)
        weight = (weight + weights[j]) * kept
        weighted = (weighted + weights[j] * means[j]) * kept
    return misfit, last_weight


@kernel
def _follow(
    means: np.ndarray, weights: np.ndarray, noise: float, prior: complex, prior_weight: float, margin: float
) -> tuple[np.ndarray, float, bool, float, float]:
    """The fields of a `_Track`, by the slowest smoother that no faster one beats by `margin`."""
    require(weights.size == means.size)
    amplitudes = np.zeros(means.size, np.complex128)
    trial = np.empty(means.size, np.complex128)
    least_misfit = np.inf
    last_weight = 0.0
    is_steady = True
    for speed in _SPEEDS:
        misfit, weight = _smooth(means, weights, speed * speed * noise, prior, prior_weight, trial)
        if misfit < least_misfit - margin:
            amplitudes, trial = trial, amplitudes
            least_misfit = misfit
            last_weight = weight
            is_steady = speed == _SPEEDS[0]

    evidence = -least_misfit
    turning = 0j
    before = prior
    for j in range(means.size):
        evidence += weights[j] * power(means[j])
        turning += amplitudes[j] * before.conjugate()
        before = amplitudes[j]
    return amplitudes, last_weight, is_steady, evidence, means.size * angle(turning)


@kernel
def subtract_spur(samples: np.ndarray, amplitudes: np.ndarray, cycles: float) -> complex:
    """samples[n] -= amplitude(n) * exp(2 pi j cycles n). Gives the spur's value at the sample after the last.

    Within a block the amplitude is a straight line, with the slope between the blocks on either side. A block of zeros
    stays so, since subtracting from it would make a spur.
    """
    require(samples.size > 0 and amplitudes.size == -(-samples.size // BLOCK_SAMPLES))
    ramp = spiral(TAU * cycles, BLOCK_SAMPLES)
    turn = 1 + 0j
    step = phasor(TAU * cycles * BLOCK_SAMPLES)
    last = amplitudes.size - 1
    for j in range(amplitudes.size):
        before = max(j - 1, 0)
        after = min(j + 1, last)
        slope = (amplitudes[after] - amplitudes[before]) * turn / max(after - before, 1)
        centre = amplitudes[j] * turn
        first = j * BLOCK_SAMPLES
        length = min(BLOCK_SAMPLES, samples.size - first)
        whole = length // _LANES * _LANES
        turn *= step
        if whole and _is_blank(samples, first) and _is_blank(samples, first + whole - _LANES):
            continue
        for i in range(0, whole, _LANES):
            line = splat(slope, _LANES) * load(_FROM_CENTRE, i, _LANES) + centre
            store(samples, first + i, load(samples, first + i, _LANES) - line * load(ramp, i, _LANES))
        for i in range(whole, length):
            samples[first + i] -= (slope * _FROM_CENTRE[i] + centre) * ramp[i]
    return amplitudes[last] * phasor(TAU * cycles * samples.size)


class Spur:
    """One spur, through consecutive pieces of a stream. It does best on pieces of about a slot."""

    def __init__(self, cycles: float, slot_samples: int) -> None:
        self.cycles = cycles
        self.amplitude = 0j  # at the next sample
        self.unseen_samples = 0  # since it was last surely there
        self.is_steady = False  # in the last piece
        self._weight = 0.0  # the inverse of the power of the amplitude's error
        self._margin = _LEAST_MARGIN
        self._slot_samples = slot_samples

    def forget_phase(self) -> None:
        """The next piece does not continue the last."""
        self.amplitude = 0j
        self._weight = 0.0

    def remove_from(self, samples: np.ndarray, dc: complex) -> None:
        """Subtract it in place, unless that would add more than it takes away. `dc` is no part of it, and stays."""
        means, weights, noise = self._measure(samples, dc)
        has_moved = self._retune(means, weights)
        if has_moved:
            means, weights, noise = self._measure(samples, dc)
        track = _Track(*_follow(means, weights, noise, self.amplitude, self._weight, self._margin))

        self.is_steady = track.is_steady and not has_moved
        if self.is_steady:
            self._margin = min(self._margin * 2 ** (samples.size / self._slot_samples), _MOST_MARGIN)
        else:
            self._margin = _LEAST_MARGIN
        if track.evidence > _EVIDENCE_OF_PRESENCE:
            self.unseen_samples = 0
        else:
            self.unseen_samples += samples.size
        if track.evidence > -self._margin:
            self.amplitude = subtract_spur(samples, track.amplitudes, self.cycles)
            self._weight = track.last_weight
            # From gap to gap, the phase gives the frequency far more finely than any one piece can.
            self.cycles += track.turned_rad / (TAU * (samples.size + self._slot_samples))
        else:
            self.forget_phase()

    def _measure(self, samples: np.ndarray, dc: complex) -> tuple[np.ndarray, np.ndarray, float]:
        blocks = Blocks(*measure_blocks(samples, dc, self.cycles))
        weights, noise = _weigh(blocks.variances, samples.size)
        return blocks.means, weights, noise

    def _retune(self, means: np.ndarray, weights: np.ndarray) -> bool:
        """Move to the likeliest frequency nearby, if that is clearly likelier. Gives whether it was."""
        size = 1 << (_OVERSAMPLING * means.size).bit_length()
        block_cycles, rise = _peak(np.fft.fft(weights * means, size))
        if rise <= self._margin * weights.sum():
            return False
        self.cycles += block_cycles / BLOCK_SAMPLES
        return True
