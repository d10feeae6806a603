"""Which of a codeword's bits are sent (TS 38.212, clause 5.4.2.1, redundancy version 0).

The first two columns and the filler never are. The rest go out in order, and round again if there is room.
"""

import numpy as np

from rpnc.jit.bounds import require
from rpnc.jit.cache import inline, kernel
from rpnc.radio.phy.codes.ldpc.graph import COLUMN_BITS, COLUMNS, CORE_ROWS, DATA_COLUMNS, FRAME_BITS, ROWS

_UNSENT_BITS = 2 * COLUMN_BITS
_SENT_DATA_BITS = FRAME_BITS - _UNSENT_BITS
_PARITY_AT = DATA_COLUMNS * COLUMN_BITS
_SURE_ZERO = 127  # the soft bit of the filler
LEAST_SENT_BITS = _SENT_DATA_BITS + CORE_ROWS * COLUMN_BITS


def rows_for(sent_bits: int) -> int:
    """How many rows have some of their parity among so many bits, which are at least LEAST_SENT_BITS."""
    parity_bits = sent_bits - _SENT_DATA_BITS
    return min(-(-parity_bits // COLUMN_BITS), ROWS)


@inline
def _runs(word: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The parts of a codeword that can be sent."""
    return word[_UNSENT_BITS:FRAME_BITS], word[_PARITY_AT : COLUMNS * COLUMN_BITS]


@kernel
def select_bits(word: np.ndarray, sent_bits: int) -> np.ndarray:
    """The bits to send, as int8, from a codeword of `rows_for(sent_bits)` rows."""
    require(word.size > _PARITY_AT)
    sent = np.empty(sent_bits, np.int8)
    done = 0
    while done < sent_bits:
        for run in _runs(word):
            part = sent[done : done + run.size]
            for i in range(part.size):
                part[i] = run[i]
            done += part.size
    return sent


@kernel
def place_soft_bits(sent: np.ndarray, rows: int) -> np.ndarray:
    """The way back, for soft bits: a flat int8 codeword, with 0 for each bit that was not sent. Repeats add up."""
    require(CORE_ROWS <= rows <= ROWS)
    word = np.zeros((DATA_COLUMNS + rows) * COLUMN_BITS, np.int8)
    word[FRAME_BITS:_PARITY_AT] = _SURE_ZERO
    done = 0
    while done < sent.size:
        for run in _runs(word):
            part = sent[done : done + run.size]
            for i in range(part.size):
                run[i] = min(max(np.int16(np.int16(run[i]) + part[i]), np.int16(-127)), np.int16(127))
            done += part.size
    return word
