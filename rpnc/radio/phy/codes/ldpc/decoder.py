"""Layered belief propagation in 8 bits.

A soft bit is a log-likelihood ratio times SOFT_STEPS: positive for a 0, and 0 for no knowledge. The *belief* in a bit
is its soft bit plus the last *message* from each of its checks. Row after row, each check takes its old messages out
of the beliefs, works out new ones from what is left, and puts those in.

The exact message to a bit is the `_combined` size of all the check's other bits. Here only the weakest bit gets that.
The others share the combined size of all, which is nearly the same, since the weakest decides it.

Columns are read turned by their edge's shift, and written back as they were read. That keeps every store aligned.
`turns` says by how much each column is turned.
"""

import numpy as np

from rpnc.jit.bounds import require
from rpnc.jit.cache import inline, kernel
from rpnc.jit.int8 import (
    add_saturated,
    any_negative,
    excess,
    filled,
    larger,
    shifted_down,
    size_of,
    smaller,
    subtract_saturated,
    where_equal,
    with_sign_of,
    xor,
)
from rpnc.jit.simd import Vector, load, store
from rpnc.radio.phy.codes.ldpc.columns import HELD_LANES, aligned_rows, as_rings, close_ring, vector_at, wrapped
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

SOFT_STEPS = 6.0
# In steps, log(1 + exp(-x)) is taken as a quarter of what x lacks of this. More, or less, loses more frames.
_BEND_STEPS = 15
# A saturated belief, less a large message, would pass for a doubtful one. With messages of half its range, a frame
# that was all but decoded falls apart again.
_LARGEST_MESSAGE = 40
_MOST_EDGES = int(np.diff(FIRST_EDGE).max())  # of a row
# What a row's checks have found, as rows of an array: the smallest size, that of the other bits combined, and the signs
_WEAKEST, _OTHERS, _SIGNS = range(3)


@inline
def _combined(x: Vector, y: Vector) -> Vector:
    """How sure the sum of two bits is, from how sure each is.

    That is the smaller size, less log(1 + exp(-difference)), plus log(1 + exp(-sum)). With a bent line for the
    logarithm, those two come to the first alone, but to at most half the smaller size.
    """
    low = smaller(x, y)
    bend = excess(filled(_BEND_STEPS, LANES), larger(x, y) - low)
    return low - shifted_down(smaller(bend, add_saturated(low, low) + 2), filled(2, LANES))


@inline
def _limit_lone_parity(beliefs: np.ndarray) -> None:
    """The parity of an optional row has only that one check. If it were wrong by more than a message can outweigh, the
    check would never hold, and the decoder would not stop early.
    """
    for column in range(DATA_COLUMNS + CORE_ROWS, len(beliefs)):
        for at in range(0, HELD_LANES, LANES):
            belief = load(beliefs, (column, at), LANES)
            size = smaller(size_of(belief), filled(_LARGEST_MESSAGE - 1, LANES))
            store(beliefs, (column, at), with_sign_of(size, belief))


@inline
def _find_starts(row: int, turns: np.ndarray, starts: np.ndarray) -> None:
    """For each of a row's edges, the place in its column, as that is now turned, of the first check's bit."""
    for edge in range(FIRST_EDGE[row], FIRST_EDGE[row + 1]):
        starts[edge - FIRST_EDGE[row]] = wrapped(EDGE_SHIFT[edge] + COLUMN_BITS - turns[EDGE_COLUMN[edge]])


@inline
def _take_out(row: int, beliefs: np.ndarray, starts: np.ndarray, messages: np.ndarray, found: np.ndarray) -> None:
    """Replace each of a row's messages by the belief without it, and fill `found`."""
    first = FIRST_EDGE[row]
    for at in range(0, COLUMN_BITS, LANES):
        weakest = filled(127, LANES)
        others = filled(127, LANES)
        signs = filled(0, LANES)
        for edge in range(np.uint64(first), np.uint64(FIRST_EDGE[row + 1])):
            belief = vector_at(beliefs, EDGE_COLUMN[edge], at + starts[edge - np.uint64(first)])
            rest = subtract_saturated(belief, load(messages, (edge, at), LANES))
            store(messages, (edge, at), rest)
            size = size_of(rest)
            others = _combined(others, larger(size, weakest))
            weakest = smaller(size, weakest)
            signs = xor(signs, rest)
        store(found, (_WEAKEST, at), weakest)
        store(found, (_OTHERS, at), others)
        store(found, (_SIGNS, at), signs)


@inline
def _put_in(row: int, beliefs: np.ndarray, turns: np.ndarray, messages: np.ndarray, found: np.ndarray) -> None:
    """After `_take_out`: make the new messages, and add them to the beliefs.

    A belief may saturate. Taking the whole message out of it later would drain it, so only what went in is kept.
    """
    for at in range(0, COLUMN_BITS, LANES):
        weakest = load(found, (_WEAKEST, at), LANES)
        others = load(found, (_OTHERS, at), LANES)
        signs = load(found, (_SIGNS, at), LANES)
        to_weakest = smaller(others, filled(_LARGEST_MESSAGE, LANES))
        to_others = smaller(_combined(others, weakest), filled(_LARGEST_MESSAGE, LANES))
        for edge in range(np.uint64(FIRST_EDGE[row]), np.uint64(FIRST_EDGE[row + 1])):
            rest = load(messages, (edge, at), LANES)
            size = where_equal(size_of(rest), weakest, to_weakest, to_others)
            belief = add_saturated(rest, with_sign_of(size, xor(signs, rest)))
            store(messages, (edge, at), belief - rest)
            store(beliefs, (EDGE_COLUMN[edge], at), belief)
    for edge in range(FIRST_EDGE[row], FIRST_EDGE[row + 1]):
        close_ring(beliefs, EDGE_COLUMN[edge])
        turns[EDGE_COLUMN[edge]] = EDGE_SHIFT[edge]


@inline
def _is_codeword(rows: int, beliefs: np.ndarray, turns: np.ndarray, starts: np.ndarray) -> bool:
    for row in range(rows):
        _find_starts(row, turns, starts)
        for at in range(0, COLUMN_BITS, LANES):
            signs = filled(0, LANES)
            for edge in range(FIRST_EDGE[row], FIRST_EDGE[row + 1]):
                signs = xor(signs, vector_at(beliefs, EDGE_COLUMN[edge], at + starts[edge - FIRST_EDGE[row]]))
            if any_negative(signs):
                return False
    return True


@inline
def _likeliest_bits(beliefs: np.ndarray, turns: np.ndarray) -> np.ndarray:
    bits = np.empty(DATA_COLUMNS * COLUMN_BITS, np.int8)
    for column in range(DATA_COLUMNS):
        start = wrapped(COLUMN_BITS - turns[column])
        for at in range(0, COLUMN_BITS, LANES):
            sign_bits = shifted_down(vector_at(beliefs, column, at + start), filled(7, LANES))
            store(bits, column * COLUMN_BITS + at, sign_bits)
    return bits[:FRAME_BITS]


@kernel
def decode(word: np.ndarray, most_iterations: int, stop_early: bool) -> tuple[np.ndarray, bool, int]:
    """A frame's likeliest bits as int8, whether they passed every check, and how many iterations that took.

    `word` is a flat int8 codeword of soft bits, as `place_soft_bits` gives it.
    """
    rows = word.size // COLUMN_BITS - DATA_COLUMNS
    require(CORE_ROWS <= rows <= ROWS)
    beliefs = as_rings(word, DATA_COLUMNS + rows)
    _limit_lone_parity(beliefs)
    turns = np.zeros(DATA_COLUMNS + rows, np.int64)
    starts = np.empty(_MOST_EDGES, np.int64)
    found = aligned_rows(3, COLUMN_BITS)
    messages = aligned_rows(FIRST_EDGE[rows], COLUMN_BITS)
    for edge in range(len(messages)):
        for at in range(0, COLUMN_BITS, LANES):
            store(messages, (edge, at), filled(0, LANES))

    iterations = 0
    is_codeword = False
    while iterations < most_iterations and not is_codeword:
        # The later rows are short, and soonest say something of the bits that were not sent.
        for row in range(rows - 1, -1, -1):
            _find_starts(row, turns, starts)
            _take_out(row, beliefs, starts, messages, found)
            _put_in(row, beliefs, turns, messages, found)
        iterations += 1
        if stop_early or iterations == most_iterations:
            is_codeword = _is_codeword(rows, beliefs, turns, starts)
    return _likeliest_bits(beliefs, turns), is_codeword, iterations
