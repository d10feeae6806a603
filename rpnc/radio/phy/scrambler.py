"""802.11a's scrambling sequence (clause 17.3.5). It whitens the frames, and gives the pilots their signs."""

import functools

import numpy as np

PERIOD_BITS = 127
_STATE_MASK = 0b1111111


@functools.cache
def scrambling(seed: int, count: int) -> np.ndarray:
    """The x^7 + x^4 + 1 sequence from a 7-bit state: uint8 (count), one bit a byte.

    It is linear: the XOR of two seeds' sequences is the sequence of the seeds' XOR.
    """
    state = seed
    period = []
    for _ in range(PERIOD_BITS):
        bit = (state >> 6 ^ state >> 3) & 1
        period.append(bit)
        state = (state << 1 | bit) & _STATE_MASK
    return np.resize(np.array(period, np.uint8), count)
