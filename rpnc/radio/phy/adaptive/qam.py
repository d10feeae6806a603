"""5G NR's constellations from QPSK to 256-QAM (TS 38.211, clause 5.1), and BPSK on the real axis.

Coded and soft bits are "planes": int8 (bit of the tone, tone), of at least LANES tones. So a codeword's first bits
get the surest place of each tone. Even planes are the real axis and odd ones the imaginary. An axis's first bit is its
sign. Each later one says on which side of the middle of the remaining levels it lies. A 0 is positive, or inward.
"""

import numpy as np

from rpnc.jit.bounds import require
from rpnc.jit.cache import inline, kernel
from rpnc.jit.simd import Vector, imag, join, load, magnitude, real, splat, store, to_float, to_int8, whole_part
from rpnc.radio.phy.codes.ldpc.decoder import SOFT_STEPS

LANES = 16
# Half the distance between neighbouring points, by the bits on a tone. Each constellation has a mean power of 1.
_SPACING = np.array([0, 1, 2**-0.5, 0, 10**-0.5, 0, 42**-0.5, 0, 170**-0.5])


@inline
def _levels(planes: np.ndarray, axis: int, at: int) -> Vector:
    """One axis of some points, as odd whole numbers. They are built from the last bit to the first."""
    level = splat(0.0, LANES)
    middle = 1
    for bit in range((len(planes) - 1 - axis) // 2 * 2 + axis, -1, -2):
        sign = to_float(load(planes, (bit, at), LANES)) * 2 - 1
        level = (level - middle) * sign
        middle *= 2
    return level


@kernel
def to_points(planes: np.ndarray) -> np.ndarray:
    """Planes of coded bits as points: complex64 (tone)."""
    bits, tones = planes.shape
    require(bits < _SPACING.size and tones >= LANES)
    points = np.empty(tones, np.complex64)
    for start in range(0, tones, LANES):
        at = min(start, tones - LANES)  # the last vector overlaps the one before
        store(points, at, join(_levels(planes, 0, at), _levels(planes, 1, at)) * _SPACING[bits])
    return points


@inline
def _fill_axis(soft: np.ndarray, axis: int, at: int, level: Vector, scale: Vector) -> None:
    """A sign's likelihood ratio grows with the level, and more steeply past each border between two points.

    Folding the axis at the middle of one side makes the next bit a sign in its turn.
    """
    points_a_side = 1 << (len(soft) - 1) // 2
    for bit in range(axis, len(soft), 2):
        passed = whole_part(min(max(level * 0.5, 1 - points_a_side), points_a_side - 1))
        ratio = (level - passed) * (magnitude(passed) + 1)
        store(soft, (bit, at), to_int8(ratio * scale))
        level = (magnitude(level) - points_a_side) * -1
        points_a_side //= 2


@kernel
def to_soft_bits(points: np.ndarray, snrs: np.ndarray, bits: int) -> np.ndarray:
    """Planes of max-log soft bits, as the LDPC decoder takes them: positive for a 0.

    `points` is complex64 (tone), with the channel divided out. `snrs` is float32 (tone), the inverse of their noise.
    """
    require(0 < bits < _SPACING.size and points.size >= LANES and snrs.size == points.size)
    soft = np.empty((bits, points.size), np.int8)
    spacing = _SPACING[bits]
    for start in range(0, points.size, LANES):
        at = min(start, points.size - LANES)
        levels = load(points, at, LANES) * (1 / spacing)
        scale = load(snrs, at, LANES) * (4 * spacing**2 * SOFT_STEPS)
        _fill_axis(soft, 0, at, real(levels), scale)
        _fill_axis(soft, 1, at, imag(levels), scale)
    return soft
