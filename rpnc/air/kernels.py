"""The air's signal processing.

Receivers are rendered in chunks at fixed places in their own sample count, so the samples do not
depend on how a reader splits its reads.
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
_PHASES = 512
NOISE_SAMPLES = 1 << 14


def interpolators(snr_db: float) -> np.ndarray:
    """For each fraction of a sample, the least-squares filter over the band that OFDM fills.

    It is the shortest whose error, at any fraction, stays 15 dB under the noise; or else the longest.
    """
    band, fractions = 2 * 26.8 / 64, np.arange(_PHASES + 1) / _PHASES
    outside = 1e-4  # the weight of the error beyond the band
    for count in range(8, TAPS + 1, 2):
        taps = np.arange(count) - (count // 2 - 1)
        gram, wanted = taps[:, None] - taps, taps[:, None] - fractions
        filters = np.linalg.solve(*(np.sinc(band * x) + outside * np.sinc(x) for x in (gram, wanted)))
        error = 1 + np.sum(filters * (np.sinc(band * gram) @ filters - 2 * np.sinc(band * wanted)), axis=0)
        if 10 * np.log10(error.max()) < -snr_db - 15:
            break
    return np.ascontiguousarray(filters.T, np.float32)


@inline
def _radians(cycles: float) -> float:
    """Whole cycles are dropped first, so that a large count loses no more precision."""
    return TAU * (cycles - np.floor(cycles))


@kernel
def fill_noise(out: np.ndarray, first_chunk: int, key: int, table: np.ndarray, level: float) -> None:
    """Each chunk is the sum of two stretches of a table, weighted and placed by a hash of its number.

    Fresh Gaussian numbers would cost more than all the rest of the air.
    """
    flat, source = out.view(np.float32), table.view(np.float32)
    for c in range(out.size // CHUNK):
        x = np.uint64(first_chunk + c) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(key)
        x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
        x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
        bits = np.int64((x ^ x >> np.uint64(31)) >> np.uint64(8))
        one, other = 2 * (bits % NOISE_SAMPLES), 2 * ((bits >> 14) % NOISE_SAMPLES)
        other ^= 2 * CHUNK * (one == other)
        weights = table[(bits >> 28) % NOISE_SAMPLES]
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

    It is turned by `cycles` a sample, starting from `gain` at `out[first]`.
    """
    flat, ramp = padded.view(np.float32), spiral(_radians(cycles), CHUNK)
    length = int((padded.size - 2 * PAD) / step)
    for c in range(max((first - TAPS) // CHUNK, 0), min((first + length + TAPS) // CHUNK + 1, out.size // CHUNK)):
        since = c * CHUNK - first
        place = (since + CHUNK / 2 - fraction) * step - CHUNK / 2 + PAD
        at = int(np.floor(place)) - (filters.shape[1] // 2 - 1)
        if not 0 <= at <= padded.size - CHUNK - TAPS:
            continue
        taps = filters[int((place - np.floor(place)) * _PHASES + 0.5)]
        turn = gain * phasor(_radians(cycles * since))
        for i in range(0, CHUNK, 32):
            summed = splat(0.0, 64)
            for t in range(filters.shape[1]):
                summed += load(flat, 2 * (at + i + t), 64) * taps[t]
            turned = pairs(summed) * (load(ramp, i, 32) * turn)
            store(out, c * CHUNK + i, load(out, c * CHUNK + i, 32) + turned)


@kernel
def echo(padded: np.ndarray, before: np.ndarray, after: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """A burst through taps that move from `before` to `after`, turned by one phasor for each 16 samples."""
    out = np.zeros(padded.size, np.complex64)
    for at in range(PAD, padded.size - TAPS, 16):
        share = (at - PAD) / (padded.size - 2 * PAD)
        summed = splat(0j, 16)
        for t in range(before.size):
            summed += load(padded, at - t, 16) * (before[t] + (after[t] - before[t]) * share)
        store(out, at, summed * phases[at // 16])
    return out


@kernel
def add_tone(out: np.ndarray, gain: complex, cycles: float) -> None:
    ramp = spiral(_radians(cycles), CHUNK)
    for at in range(0, out.size, CHUNK):
        turn = gain * phasor(_radians(cycles * at))
        for i in range(0, CHUNK, 16):
            store(out, at + i, load(out, at + i, 16) + load(ramp, i, 16) * turn)


@kernel
def front_end(out: np.ndarray, image: complex, dc: complex, limit: float) -> None:
    """IQ imbalance, DC and clipping."""
    for at in range(0, out.size, 16):
        x = load(out, at, 16)
        x = x + conj(x) * image + dc
        store(out, at, join(max(min(real(x), limit), -limit), max(min(imag(x), limit), -limit)))
