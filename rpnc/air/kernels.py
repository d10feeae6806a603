"""The air's signal processing.

Receivers are rendered in chunks at fixed places in their own sample count, so the samples do not
depend on how a reader splits its reads. `out` is always a receiver's samples: complex64, a whole number of
chunks. `padded` is a burst, complex64 with PAD zeros on each side.
"""

import numpy as np

from rpnc.air.protocol import PAD_SAMPLES
from rpnc.jit.cache import inline, kernel
from rpnc.jit.phase import TAU, phasor, spiral
from rpnc.jit.simd import conj, imag, join, load, pairs, real, splat, store

CHUNK = 128
TAPS = 16  # at most
PAD = PAD_SAMPLES  # zeros on each side of a burst, which spare the loops any bounds check
assert PAD >= CHUNK + 2 * TAPS
PHASES = 512  # filters, for so many fractions of a sample
ECHO_SAMPLES = 16  # `echo` holds its taps and its phasor for so many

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
    `interpolators`, give the burst between its samples. Clocks differ by only parts in a million, so a whole chunk
    uses the filter that is right for its middle.
    """
    flat = padded.view(np.float32)
    ramp = spiral(_radians(cycles), CHUNK)
    length = int((padded.size - 2 * PAD) / step)
    first_chunk = max((first - TAPS) // CHUNK, 0)
    end_chunk = min((first + length + TAPS) // CHUNK + 1, out.size // CHUNK)
    for c in range(first_chunk, end_chunk):
        since = c * CHUNK - first
        place = (since + CHUNK / 2 - fraction) * step - CHUNK / 2 + PAD  # of the chunk's start, in `padded`
        at = int(np.floor(place)) - (filters.shape[1] // 2 - 1)
        if not 0 <= at <= padded.size - CHUNK - TAPS:
            continue
        taps = filters[int((place - np.floor(place)) * PHASES + 0.5)]
        turn = gain * phasor(_radians(cycles * since))
        for i in range(0, CHUNK, 32):
            summed = splat(0.0, 64)  # I and Q of 32 samples
            for t in range(filters.shape[1]):
                summed += load(flat, 2 * (at + i + t), 64) * taps[t]
            turned = pairs(summed) * (load(ramp, i, 32) * turn)
            store(out, c * CHUNK + i, load(out, c * CHUNK + i, 32) + turned)


@kernel
def echo(padded: np.ndarray, before: np.ndarray, after: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """A burst through multipath and phase noise, padded as it was: phase(n) * sum of tap[t] * padded[n - t].

    The complex taps, at most TAPS and a sample apart, move in a straight line from `before` to `after` over the burst.
    `phases` has a unit phasor for each ECHO_SAMPLES of `padded`.
    """
    out = np.zeros(padded.size, np.complex64)
    for at in range(PAD, padded.size - TAPS, ECHO_SAMPLES):
        share = (at - PAD) / (padded.size - 2 * PAD)
        summed = splat(0j, ECHO_SAMPLES)
        for t in range(before.size):
            summed += load(padded, at - t, ECHO_SAMPLES) * (before[t] + (after[t] - before[t]) * share)
        store(out, at, summed * phases[at // ECHO_SAMPLES])
    return out


@kernel
def add_tone(out: np.ndarray, gain: complex, cycles: float) -> None:
    """out[n] += gain * exp(2 pi j cycles n)."""
    ramp = spiral(_radians(cycles), CHUNK)
    for at in range(0, out.size, CHUNK):
        turn = gain * phasor(_radians(cycles * at))
        for i in range(0, CHUNK, 16):
            store(out, at + i, load(out, at + i, 16) + load(ramp, i, 16) * turn)


@kernel
def front_end(out: np.ndarray, image: complex, dc: complex, limit: float) -> None:
    """IQ imbalance, DC and clipping, in place: x becomes x + image * conj(x) + dc, with I and Q held to +-limit."""
    for at in range(0, out.size, 16):
        x = load(out, at, 16)
        x = x + conj(x) * image + dc
        store(out, at, join(max(min(real(x), limit), -limit), max(min(imag(x), limit), -limit)))
