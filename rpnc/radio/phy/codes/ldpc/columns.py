"""Columns of the code as kernels hold them: int8 (column, HELD_LANES).

A column is a ring. Its first vector is held again behind its last, so a vector can be read from any place in it.
"""

import numpy as np

from rpnc.jit.cache import inline
from rpnc.jit.simd import Vector, load, store
from rpnc.radio.phy.codes.ldpc.graph import COLUMN_BITS, LANES

HELD_LANES = COLUMN_BITS + LANES


@inline
def aligned_rows(rows: int, width: int) -> np.ndarray:
    """An empty int8 array that begins on a cache line. A vector that straddles two lines costs twice as much."""
    block = np.empty(rows * width + LANES, np.int8)
    skipped = LANES - np.int64(block.ctypes.data) % LANES
    return block[skipped : skipped + rows * width].reshape(rows, width)


@inline
def wrapped(place: int) -> int:
    """A place in a column, from one that is less than a turn too far."""
    return place - COLUMN_BITS if place >= COLUMN_BITS else place


@inline
def vector_at(columns: np.ndarray, column: int, place: int) -> Vector:
    return load(columns, (column, wrapped(place)), LANES)


@inline
def close_ring(columns: np.ndarray, column: int) -> None:
    """After writing a column."""
    store(columns, (column, COLUMN_BITS), load(columns, (column, 0), LANES))


@inline
def as_rings(values: np.ndarray, count: int) -> np.ndarray:
    """The first so many columns of a flat int8 array."""
    columns = aligned_rows(count, HELD_LANES)
    for column in range(count):
        for at in range(0, COLUMN_BITS, LANES):
            store(columns, (column, at), load(values, column * COLUMN_BITS + at, LANES))
        close_ring(columns, column)
    return columns
