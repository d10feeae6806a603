"""The air's signal processing.

Receivers are rendered in chunks at fixed places in their own sample count, so the samples do not
depend on how a reader splits its reads. `out` is always a receiver's samples: complex64, a whole number of
chunks. `padded` is a burst, complex64 with PAD zeros on each side.
"""

import numpy as np

from rpnc.air.protocol import PAD_SAMPLES
from rpnc.jit.bounds import require
from rpnc.jit.cache import inline, kernel
from rpnc.jit.phase import TAU, phasor, spiral
from rpnc.jit.simd import conj, imag, join, load, pairs, real, splat, store

CHUNK = 128
MOST_TAPS = 20  # of a filter or of multipath
PHASES = 512  # filters, for so many fractions of a sample
PHASE_SAMPLES = 16  # an oscillator holds its phase for so many
_LANES = 32  # samples that are filtered at once
_FLOAT_LANES = 2 * _LANES  # their I and Q
# Between clocks that are closer, one filter for a whole chunk errs by under -65 dB. One for each _LANES errs by -57 dB
# between clocks 100 ppm apart.
_CLOSE_CLOCKS = 10e-6
_TAP_SAMPLES = 16  # `echo` holds its taps for so many
PAD = PAD_SAMPLES  # zeros on each side of a burst, into which its filters and echoes spread
_EDGE = 32  # `smooth` and `echo` leave so much of the padding empty, which spares them any bounds check
assert MOST_TAPS <= _EDGE <= PAD - _LANES - 2 * MOST_TAPS

_NOISE_BITS = 14
NOISE_SAMPLES = 1 << _NOISE_BITS


@inline
def _radians(cycles: float) -> float:
    """Whole cycles are dropped first, so that a large count loses no more precision."""
    return TAU * (cycles - np.floor(cycles))


@inline
def _random_bits(number: int, key: int) -> np.int64:
    """The top 56 bits of SplitMix64's output of that number, from the seed `key`."""
    x = np.uint64(number) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(key)
    x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.int64((x ^ x >> np.uint64(31)) >> np.uint64(8))


@kernel
def fill_noise(out: np.ndarray, first_chunk: int, key: int, table: np.ndarray, level: float) -> None:
    """Fill `out` with Gaussian noise whose RMS is `level`. Its first chunk is the receiver's number `first_chunk`.

    Fresh Gaussian numbers would cost more than all the rest of the air. So each chunk is the sum of two stretches of
    a table, weighted and placed by a hash of its number. The squares of the two weights add up to level^2.
    `table` is complex64 (NOISE_SAMPLES + CHUNK), noise of unit power.
    """
    require(out.size % CHUNK == 0 and table.size >= NOISE_SAMPLES + CHUNK)
    flat = out.view(np.float32)
    source = table.view(np.float32)
    for c in range(out.size // CHUNK):
        bits = _random_bits(first_chunk + c, key)
        one = 2 * (bits % NOISE_SAMPLES)
        other = 2 * ((bits >> _NOISE_BITS) % NOISE_SAMPLES)
        if one == other:  # a stretch added to itself would have the wrong power
            other ^= 2 * CHUNK
        weights = table[(bits >> 2 * _NOISE_BITS) % NOISE_SAMPLES]  # its real and its imaginary part
        weights *= level / np.sqrt(weights.real**2 + weights.imag**2)
        for i in range(0, 2 * CHUNK, 16):
            mixed = load(source, one + i, 16) * weights.real + load(source, other + i, 16) * weights.imag
            store(flat, 2 * c * CHUNK + i, mixed)


@kernel
def add_burst(
    out: np.ndarray,
    padded: np.ndarray,
    filters: np.ndarray,
    first: int,
    fraction: float,
    step: float,
    gain: complex,
    cycles: float,
) -> None:
    """Add a burst whose first sample falls on `out[first + fraction]`, with `step` of its samples to one of ours.

    That is, out[first + n] += gain * exp(2 pi j cycles n) * burst((n - fraction) * step). `filters`, from
    an `Interpolator`, give the burst between its samples.
    """
    require(out.size % CHUNK == 0 and len(filters) == PHASES and filters.shape[1] <= MOST_TAPS)
    flat = padded.view(np.float32)
    held = CHUNK if abs(step - 1) < _CLOSE_CLOCKS else _LANES  # samples that share one filter
    middle = (held - 1) / 2  # the one for which it is just right
    begin = max((first - PAD) // held * held, 0)
    end = min(first + int((padded.size - PAD) / step), out.size)
    ramp = spiral(_radians(cycles), held)
    turn = gain * phasor(_radians(cycles * (begin - first)))
    turn_step = phasor(_radians(cycles * held))
    for n in range(begin, end, held):
        place = (n - first + middle - fraction) * step - middle + PAD  # of out[n], in `padded`
        whole, phase = divmod(int(np.floor(place * PHASES + 0.5)), PHASES)
        at = whole - (filters.shape[1] // 2 - 1)
        taps = filters[phase]
        for i in range(0, held, _LANES):
            if 0 <= at + i <= padded.size - _LANES - MOST_TAPS:
                summed = splat(0.0, _FLOAT_LANES)
                for t in range(taps.size):
                    summed += load(flat, 2 * (at + i + t), _FLOAT_LANES) * taps[t]
                turned = pairs(summed) * (load(ramp, i, _LANES) * turn)
                store(out, n + i, load(out, n + i, _LANES) + turned)
        turn *= turn_step


@kernel
def echo(padded: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """A burst through multipath, padded as it was: the sum of tap[t] * padded[n - t].

    `taps` is complex (moment, tap). The moments are evenly spread from one end of `padded` to the other, and each tap
    moves between them in straight lines.
    """
    require(len(taps) >= 2 and taps.shape[1] <= MOST_TAPS)
    out = np.zeros(padded.size, np.complex64)
    moments_per_sample = (len(taps) - 1) / padded.size
    for at in range(_EDGE, padded.size - _EDGE, _TAP_SAMPLES):
        moment = (at + (_TAP_SAMPLES - 1) / 2) * moments_per_sample
        before = int(moment)
        share = moment - before
        summed = splat(0j, _TAP_SAMPLES)
        for t in range(taps.shape[1]):
            tap = taps[before, t] + (taps[before + 1, t] - taps[before, t]) * share
            summed += load(padded, at - t, _TAP_SAMPLES) * tap
        store(out, at, summed)
    return out


@kernel
def smooth(padded: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """A burst through a symmetric float32 filter of odd length, without delay and padded as it was."""
    require(taps.size <= MOST_TAPS)
    out = np.zeros(padded.size, np.complex64)
    source = padded.view(np.float32)
    target = out.view(np.float32)
    for at in range(_EDGE, padded.size - _EDGE - _LANES, _LANES):
        summed = splat(0.0, _FLOAT_LANES)
        for t in range(taps.size):
            summed += load(source, 2 * (at + t - taps.size // 2), _FLOAT_LANES) * taps[t]
        store(target, 2 * at, summed)
    return out


@kernel
def amplify(samples: np.ndarray, saturation: float) -> np.ndarray:
    """Rapp's curve of a solid-state amplifier, with smoothness 2: x / (1 + |x / saturation|^4)^(1/4)."""
    out = np.empty(samples.size, np.complex64)
    source = samples.view(np.float32)
    target = out.view(np.float32)
    scale = np.float32(saturation**-2)
    one = np.float32(1)
    for n in range(samples.size):
        i = source[2 * n]
        q = source[2 * n + 1]
        power = (i * i + q * q) * scale
        gain = one / np.sqrt(np.sqrt(one + power * power))
        target[2 * n] = i * gain
        target[2 * n + 1] = q * gain
    return out


@kernel
def bridged(
    first: int, count: int, weights: np.ndarray, spreads: np.ndarray, key: int, gaussians: np.ndarray
) -> np.ndarray:
    """So many values of a Gauss-Markov process, from number `first` on, by halving a grid again and again.

    The value at an odd multiple of 2^k is weights[k] times the sum of those 2^k to each side, plus spreads[k] times a
    Gaussian. On the coarsest grid, which has the last spread, it is only the latter. A hash of the value's number
    picks its Gaussian from a table, whose size is a power of two.
    """
    require(count >= 0 and spreads.size == weights.size + 1 and gaussians.size > 0)
    last = first + count - 1
    values = np.empty(0)
    for level in range(weights.size, -1, -1):
        coarse = values
        coarse_low = first >> (level + 1)
        low = first >> level
        values = np.empty((last >> level) + 2 - low)
        for i in range(low, low + values.size):
            fresh = spreads[level] * gaussians[_random_bits(i << level, key) & (gaussians.size - 1)]
            left = (i >> 1) - coarse_low
            if level == weights.size:
                values[i - low] = fresh
            elif i % 2 == 1:
                values[i - low] = weights[level] * (coarse[left] + coarse[left + 1]) + fresh
            else:
                values[i - low] = coarse[left]
    return values[:count]


@kernel
def rotate(samples: np.ndarray, phases_rad: np.ndarray) -> None:
    """Turn each PHASE_SAMPLES by their phase, in place."""
    require(samples.size >= phases_rad.size * PHASE_SAMPLES)
    for i in range(phases_rad.size):
        rad = np.float32(_radians(phases_rad[i] / TAU))
        at = i * PHASE_SAMPLES
        store(samples, at, load(samples, at, PHASE_SAMPLES) * complex(np.cos(rad), np.sin(rad)))


@kernel
def add_tone(out: np.ndarray, gain: complex, cycles: float) -> None:
    """out[n] += gain * exp(2 pi j cycles n)."""
    require(out.size % CHUNK == 0)
    ramp = spiral(_radians(cycles), CHUNK)
    for at in range(0, out.size, CHUNK):
        turn = gain * phasor(_radians(cycles * at))
        for i in range(0, CHUNK, 16):
            store(out, at + i, load(out, at + i, 16) + load(ramp, i, 16) * turn)


@kernel
def front_end(out: np.ndarray, image: complex, dc: complex, limit: float) -> None:
    """IQ imbalance, DC and clipping, in place: x becomes x + image * conj(x) + dc, with I and Q held to +-limit."""
    require(out.size % CHUNK == 0)
    for at in range(0, out.size, 16):
        x = load(out, at, 16)
        x = x + conj(x) * image + dc
        store(out, at, join(max(min(real(x), limit), -limit), max(min(imag(x), limit), -limit)))
