"""802.11a's bit chain: scrambler, convolutional code, puncturing and interleaver (clause 17.3.5)."""

import functools

import numpy as np

from rpnc.jit.cache import kernel

DATA_TONES = 48
MEMORY = 6
PUNCTURING = {"1/2": (1, 1), "2/3": (1, 1, 1, 0), "3/4": (1, 1, 1, 0, 0, 1)}


@functools.cache
def scrambling(seed: int, count: int) -> np.ndarray:
    """The x^7 + x^4 + 1 sequence from a 7-bit state."""
    period = []
    for _ in range(127):
        period.append((seed >> 6 ^ seed >> 3) & 1)
        seed = (seed << 1 | period[-1]) & 127
    return np.resize(np.array(period, np.uint8), count)


@kernel
def convolve(bits: np.ndarray) -> np.ndarray:
    """Rate 1/2, tail-biting: the encoder starts in the state that it will end in."""
    x = np.empty(bits.size + MEMORY, np.uint8)
    for i in range(MEMORY):
        x[i] = bits[bits.size - MEMORY + i]
    for i in range(bits.size):
        x[i + MEMORY] = bits[i]
    coded = np.empty(2 * bits.size, np.uint8)
    for i in range(bits.size):
        both = x[i + 6] ^ x[i + 4] ^ x[i + 3] ^ x[i]
        coded[2 * i] = both ^ x[i + 1]
        coded[2 * i + 1] = both ^ x[i + 5]
    return coded


@kernel
def _gather(rows: np.ndarray, order: np.ndarray) -> np.ndarray:
    out = np.empty((rows.shape[0], order.size), rows.dtype)
    for s in range(rows.shape[0]):
        for group in range(order.size // 16):
            for lane in range(16):  # a fixed count, which LLVM unrolls
                i = np.uint64(16 * group + lane)
                out[s, i] = rows[s, order[i]]
    return out


class Coding:
    """One modulation and code rate.

    On the tones' side, bits are "planes": an array (symbol, bit of the tone, tone).
    """

    def __init__(self, tone_bits: int, code_rate: str) -> None:
        self.tone_bits = tone_bits
        coded = DATA_TONES * tone_bits
        pattern = PUNCTURING[code_rate]
        self.symbol_bits = coded * len(pattern) // (2 * sum(pattern))
        self._sent = np.resize(np.array(pattern, np.int8), 2 * self.symbol_bits)
        self._punctured = code_rate != "1/2"

        k = np.arange(coded)
        i = coded // 16 * (k % 16) + k // 16
        group = max(tone_bits // 2, 1)
        j = group * (i // group) + (i + coded - 16 * i // coded) % group
        place = j % tone_bits * DATA_TONES + j // tone_bits
        self._to_planes = np.empty(coded, np.uint16)
        self._to_planes[place] = np.flatnonzero(self._sent)
        self._from_planes = np.zeros(self._sent.size, np.uint16)
        self._from_planes[self._sent == 1] = place

    def encode(self, bits: np.ndarray) -> np.ndarray:
        """Whole symbols of scrambled bits, as planes."""
        coded = convolve(bits).view(np.int8).reshape(-1, self._sent.size)
        return _gather(coded, self._to_planes).reshape(-1, self.tone_bits, DATA_TONES)

    def deinterleave(self, planes: np.ndarray) -> np.ndarray:
        """Planes of soft bits, as the decoder's input."""
        soft = _gather(planes.reshape(len(planes), -1), self._from_planes)
        if self._punctured:
            soft *= self._sent
        return soft.reshape(-1)


coding = functools.cache(Coding)
