"""The air's signal processing.

Receivers are rendered in chunks at fixed places in their own sample count, so the samples do not
depend on how a reader splits its reads.
"""

import cmath

import numpy as np

from rpnc.jit.cache import inline, kernel
from rpnc.jit.simd import conj, imag, join, load, pairs, real, splat, store

CHUNK = 128
TAPS = 16
PAD = CHUNK + 2 * TAPS  # zeros on each side of a burst, which spare the loops any bounds check
_PHASES = 512
NOISE_SAMPLES = 1 << 14


def _interpolators() -> np.ndarray:
    """For each fraction of a sample, the least-squares filter over the band that OFDM fills."""
    band = 2 * 26.8 / 64
    taps, fractions = np.arange(TAPS) - (TAPS // 2 - 1), np.arange(_PHASES + 1) / _PHASES
    gram, wanted = taps[:, None] - taps, taps[:, None] - fractions
    outside = 1e-4  # the weight of the error beyond the band
    filters = np.linalg.solve(*(np.sinc(band * x) + outside * np.sinc(x) for x in (gram, wanted)))
    return np.ascontiguousarray(filters.T, np.float32)


INTERPOLATORS = _interpolators()


@inline
def _turn(cycles: float) -> complex:
    return cmath.exp(2j * np.pi * (cycles - np.floor(cycles)))


@inline
def _ramp(cycles: float) -> np.ndarray:
    out = np.empty(CHUNK, np.complex64)
    value, step = 1 + 0j, _turn(cycles)
    for i in range(CHUNK):
        out[i] = value
        value *= step
    return out


@kernel
def fill_noise(out: np.ndarray, first_chunk: int, key: int, table: np.ndarray, level: float) -> None:
    """Each chunk is the sum of two stretches of a table, turned and placed by a hash of its number.

    Fresh Gaussian numbers would cost more than all the rest of the air.
    """
    for c in range(out.size // CHUNK):
        x = np.uint64(first_chunk + c) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(key)
        x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
        x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
        bits = np.int64((x ^ x >> np.uint64(31)) >> np.uint64(8))
        one, other = bits % NOISE_SAMPLES, (bits >> 14) % NOISE_SAMPLES
        turn = table[(bits >> 28) % NOISE_SAMPLES]
        turn *= level * 0.5**0.5 / np.sqrt(turn.real**2 + turn.imag**2)
        for i in range(0, CHUNK, 8):
            store(out, c * CHUNK + i, (load(table, one + i, 8) + conj(load(table, other + i, 8))) * turn)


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
    flat, ramp = padded.view(np.float32), _ramp(cycles)
    length = int((padded.size - 2 * PAD) / step)
    for c in range(
        max((first - TAPS) // CHUNK, 0), min((first + length + TAPS) // CHUNK + 1, out.size // CHUNK)
    ):
        since = c * CHUNK - first
        place = (since + CHUNK / 2 - fraction) * step - CHUNK / 2 + PAD
        at = int(np.floor(place)) - (TAPS // 2 - 1)
        if not 0 <= at <= padded.size - CHUNK - TAPS:
            continue
        taps = filters[int((place - np.floor(place)) * _PHASES + 0.5)]
        turn = gain * _turn(cycles * since)
        for i in range(0, CHUNK, 32):
            summed = splat(0.0, 64)
            for t in range(TAPS):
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
    ramp = _ramp(cycles)
    for at in range(0, out.size, CHUNK):
        turn = gain * _turn(cycles * at)
        for i in range(0, CHUNK, 16):
            store(out, at + i, load(out, at + i, 16) + load(ramp, i, 16) * turn)


@kernel
def front_end(out: np.ndarray, image: complex, dc: complex, limit: float) -> None:
    """IQ imbalance, DC and clipping."""
    for at in range(0, out.size, 16):
        x = load(out, at, 16)
        x = x + conj(x) * image + dc
        store(out, at, join(max(min(real(x), limit), -limit), max(min(imag(x), limit), -limit)))
