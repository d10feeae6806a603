"""From a frame's bits to a codeword."""

import numpy as np

from rpnc.jit.bounds import require
from rpnc.jit.cache import inline, kernel
from rpnc.jit.int8 import filled, xor
from rpnc.jit.simd import load, store
from rpnc.radio.phy.codes.ldpc.columns import as_rings, close_ring, vector_at
from rpnc.radio.phy.codes.ldpc.graph import (
    COLUMN_BITS,
    CORE_ROWS,
    DATA_COLUMNS,
    EDGE_COLUMN,
    EDGE_SHIFT,
    FIRST_EDGE,
    FRAME_BITS,
    LANES,
    ROWS,
)


@inline
def _fill_parity(columns: np.ndarray, word: np.ndarray, column: int, first_edge: int, last_edge: int) -> None:
    """Set a column, which must hold zeros, to the sum over these edges. It goes into the flat `word` too."""
    for at in range(0, COLUMN_BITS, LANES):
        parity = filled(0, LANES)
        for edge in range(first_edge, last_edge):
            parity = xor(parity, vector_at(columns, EDGE_COLUMN[edge], at + EDGE_SHIFT[edge]))
        store(word, column * COLUMN_BITS + at, parity)
    for at in range(0, COLUMN_BITS, LANES):
        store(columns, (column, at), load(word, column * COLUMN_BITS + at, LANES))
    close_ring(columns, column)


@kernel
def encode(bits: np.ndarray, rows: int) -> np.ndarray:
    """The codeword as far as so many rows reach: int8 (DATA_COLUMNS + rows columns, flat). Each element is a bit.

    `bits` is int8 (FRAME_BITS). In the sum of the core rows, all parity cancels but its first column. So that is the
    sum of their data. Every other column of parity is then the only unknown in some row, where it has no shift.
    """
    require(bits.size == FRAME_BITS and CORE_ROWS <= rows <= ROWS)
    word = np.zeros((DATA_COLUMNS + rows) * COLUMN_BITS, np.int8)
    for at in range(0, bits.size, LANES):
        store(word, at, load(bits, at, LANES))
    columns = as_rings(word, DATA_COLUMNS + rows)
    _fill_parity(columns, word, DATA_COLUMNS, 0, FIRST_EDGE[CORE_ROWS])
    for row in range(CORE_ROWS - 1):
        _fill_parity(columns, word, DATA_COLUMNS + row + 1, FIRST_EDGE[row], FIRST_EDGE[row + 1])
    for row in range(CORE_ROWS, rows):
        _fill_parity(columns, word, DATA_COLUMNS + row, FIRST_EDGE[row], FIRST_EDGE[row + 1])
    return word
