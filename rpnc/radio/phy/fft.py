"""A 64-point FFT on one vector, in registers, so that kernels can fuse it with their other steps."""

import cmath
from typing import Any

from numba.extending import intrinsic

from rpnc.jit.lanes import ComplexLanes
from rpnc.jit.simd import lowered

Rows = list[ComplexLanes]  # of an 8 by 8 square, each a vector of 8


def _minus_j(x: ComplexLanes) -> ComplexLanes:
    return ComplexLanes(x.imag, -x.real)


def _dft4(x: Rows) -> Rows:
    """The DFT down each column of four rows."""
    a, b, c, d = x[0] + x[2], x[0] - x[2], x[1] + x[3], _minus_j(x[1] - x[3])
    return [a + c, b + d, a - c, b - d]


def _dft8(x: Rows) -> Rows:
    """The DFT down each column: those of the even and of the odd rows, with the odd turned by exp(-j pi i / 4)."""
    even, odd = _dft4(x[0::2]), _dft4(x[1::2])
    odd[1] = (odd[1] + _minus_j(odd[1])) * 0.5**0.5
    odd[2] = _minus_j(odd[2])
    odd[3] = (_minus_j(odd[3]) - odd[3]) * 0.5**0.5
    return [even[i] + odd[i] for i in range(4)] + [even[i] - odd[i] for i in range(4)]


def _transpose(rows: Rows) -> Rows:
    """Three rounds of shuffles between pairs of rows, each of them one instruction on x86.

    A round pairs the rows whose numbers differ in `bit`. The first of a pair gets the lanes `low` of both (8 and up
    are the second row's), and the second gets the lanes `more` further on. That leaves the rows slightly out of order.
    """
    for bit, low, more in (
        (1, [0, 8, 1, 9, 4, 12, 5, 13], 2),
        (2, [0, 1, 8, 9, 4, 5, 12, 13], 2),
        (4, [0, 1, 2, 3, 8, 9, 10, 11], 4),
    ):
        high = [lane + more for lane in low]
        rows = [rows[i & ~bit].take(high if i & bit else low, rows[i | bit]) for i in range(8)]
    return [rows[i] for i in (0, 2, 1, 3, 4, 6, 5, 7)]


def _fft64(x: ComplexLanes) -> ComplexLanes:
    """Cooley-Tukey on an 8 by 8 square: columns, twiddles, then rows."""
    rows = _dft8([x.take(range(8 * i, 8 * i + 8)) for i in range(8)])
    for i in range(1, 8):
        turns = [cmath.exp(-2j * cmath.pi * i * lane / 64) for lane in range(8)]
        like = rows[i].real.like
        rows[i] = rows[i] * ComplexLanes(like([t.real for t in turns]), like([t.imag for t in turns]))
    rows = _dft8(_transpose(rows))
    while len(rows) > 1:
        rows = [a.take(range(2 * len(a.real)), b) for a, b in zip(rows[0::2], rows[1::2], strict=True)]
    return rows[0]


@intrinsic
def fft64(context: Any, x: Any) -> Any:
    """X[k] = sum of x[n] exp(-2 pi j k n / 64), for a complex vector of 64 lanes. It is unscaled, like numpy's.

    Swapping real and imaginary parts before and after gives the inverse, also unscaled.
    """
    return x(x), lowered(_fft64)
