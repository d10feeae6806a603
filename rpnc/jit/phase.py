"""Unit phasors and phase ramps, for kernels."""

import cmath

import numpy as np

from rpnc.jit.cache import inline, kernel

TAU = 2 * np.pi


@inline
def phasor(rad: float) -> complex:
    return cmath.exp(1j * rad)


@kernel
def spiral(rad: float, count: int) -> np.ndarray:
    """A phase ramp: exp(j rad n) for n from 0, as complex64 (count).

    Each value is the last one times a step. That product is kept in double precision, so its rounding does not show.
    """
    out = np.empty(count, np.complex64)
    value = 1 + 0j
    step = phasor(rad)
    for n in range(count):
        out[n] = value
        value *= step
    return out
