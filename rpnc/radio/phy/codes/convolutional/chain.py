"""802.11a's bit chain: scrambler, convolutional code, puncturing and interleaver (clause 17.3.5).

Input bits are uint8, one bit a byte. The code gives a pair of coded bits for each, by the generators
g0 = 1 + D^2 + D^3 + D^5 + D^6 and g1 = 1 + D + D^2 + D^3 + D^6. Soft bits are int8, positive for a 1.
On the tones' side, coded and soft bits are "planes": int8 (symbol, bit of the tone, DATA_TONES).
"""

from collections.abc import Sequence

import numpy as np

from rpnc.jit.bits import pack_bits, spread_bits
from rpnc.jit.bounds import require
from rpnc.jit.cache import inline, kernel
from rpnc.jit.simd import load, picker, store
from rpnc.profiles import DATA_TONES
from rpnc.radio.phy.codes.convolutional.viterbi import viterbi
from rpnc.stages import Stage, timed

MEMORY = 6
# Which of the coded bits are sent, over and over.
PUNCTURING = {"1/2": (1, 1), "2/3": (1, 1, 1, 0), "3/4": (1, 1, 1, 0, 0, 1)}
_INTERLEAVER_COLUMNS = 16
_BPSK_BITS, _QPSK_BITS = DATA_TONES, 2 * DATA_TONES  # coded bits in a symbol


@kernel
def convolve(bits: np.ndarray) -> np.ndarray:
    """n input bits as 2 n coded bits, g0's first in each pair.

    The code is tail-biting: the encoder starts in the state that it will end in.
    """
    require(bits.size >= MEMORY)
    x = np.empty(bits.size + MEMORY, np.uint8)  # at step i, the input bit with the delay d is x[i + 6 - d]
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


def _places(tone_bits: int) -> np.ndarray:
    """The interleaver: where in a symbol's flattened planes each coded bit goes. k, i and j are the standard's."""
    coded = DATA_TONES * tone_bits
    group = max(tone_bits // 2, 1)
    k = np.arange(coded)
    i = coded // _INTERLEAVER_COLUMNS * (k % _INTERLEAVER_COLUMNS) + k // _INTERLEAVER_COLUMNS
    j = group * (i // group) + (i + coded - _INTERLEAVER_COLUMNS * i // coded) % group
    return j % tone_bits * DATA_TONES + j // tone_bits


# BPSK and QPSK at rate 1/2 are fixed shuffles of one vector, ten times as fast as a loop.
_INTERLEAVE_BPSK = picker(np.argsort(_places(1)))
_INTERLEAVE_QPSK = picker(np.argsort(_places(2)))
_DEINTERLEAVE_BPSK = picker(_places(1))
_DEINTERLEAVE_QPSK = picker(_places(2))


@inline
def _gather(rows: np.ndarray, order: np.ndarray, out: np.ndarray, interleave: bool) -> None:
    """out[s, i] = rows[s, order[i]], for int8 arrays (symbol, bit).

    The fixed shuffles do not read `order`, so `interleave` tells them which way it goes.
    """
    require(order.max() < rows.shape[1] and out.shape == (len(rows), order.size))
    if rows.shape[1] == order.size == _BPSK_BITS:
        for s in range(len(rows)):
            row = load(rows, (s, 0), _BPSK_BITS)
            store(out, (s, 0), _INTERLEAVE_BPSK(row) if interleave else _DEINTERLEAVE_BPSK(row))
    elif rows.shape[1] == order.size == _QPSK_BITS:
        for s in range(len(rows)):
            wide = load(rows, (s, 0), _QPSK_BITS)
            store(out, (s, 0), _INTERLEAVE_QPSK(wide) if interleave else _DEINTERLEAVE_QPSK(wide))
    else:
        for s in range(len(rows)):
            for group in range(order.size // 8):
                for lane in range(8):  # a fixed count, which LLVM unrolls
                    i = np.uint64(8 * group + lane)
                    out[s, i] = rows[s, order[i]]


@kernel
def _encode(blocks: np.ndarray, count: int, mask: np.ndarray, order: np.ndarray, symbol_bits: int) -> np.ndarray:
    """`count` blocks of bytes, end to end in `blocks`, as planes. Each is padded, scrambled and coded by itself.

    `mask` has a scrambling bit for each input bit of a padded block, and a symbol holds `symbol_bits` of those.
    `order` punctures and interleaves: for each place in a symbol's planes, it says which coded bit goes there.
    """
    require(count > 0 and 8 * blocks.size <= count * mask.size and order.size % DATA_TONES == 0)
    require(symbol_bits > 0 and mask.size % symbol_bits == 0)
    size = blocks.size // count
    symbols = mask.size // symbol_bits
    planes = np.empty((count * symbols, order.size // DATA_TONES, DATA_TONES), np.int8)
    for block in range(count):
        words = np.zeros(mask.size // 8 + 1, np.uint64)
        for i in range(size):
            words[i] = spread_bits(blocks[block * size + i])
        bits = words.view(np.uint8)[: mask.size]
        for i in range(mask.size):
            bits[i] ^= mask[i]
        own = planes[block * symbols : (block + 1) * symbols].reshape(symbols, order.size)
        _gather(convolve(bits).view(np.int8).reshape(symbols, 2 * symbol_bits), order, own, True)
    return planes


@kernel
def _deinterleave(planes: np.ndarray, order: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """Planes of soft bits in the encoder's order, flat, with 0 for each punctured bit.

    For each of a symbol's coded bits, `order` gives its place in the planes, and `sent` is 0 if it was punctured.
    """
    require(planes.shape[2] == DATA_TONES and sent.size == order.size)
    soft = np.empty((len(planes), order.size), np.int8)
    width = planes.shape[1] * DATA_TONES
    _gather(planes.reshape(len(planes), width), order, soft, False)
    if width < order.size:
        for s in range(len(soft)):
            for i in range(order.size):
                soft[s, i] *= sent[i]
    return soft.reshape(soft.size)


@kernel
def uncode(soft: np.ndarray) -> np.ndarray:
    """The input bits if the soft bits' signs already form a codeword, and otherwise an empty array.

    No path can beat that one, so a clean frame needs no Viterbi pass. With x and y as the hard bits of g0 and g1,
    they are a codeword if g1 x + g0 y = 0. The input is then (D^2 + D^4) x + (1 + D + D^2 + D^3 + D^4) y, because
    that sum gives 1 with g0 and g1 in their place. `soft` is flat, with a pair for each input bit.
    """
    count = soft.size // 2
    require(count >= MEMORY)
    pairs = soft.view(np.int16)  # the first of a pair is the low byte
    x, y = np.empty(count + MEMORY, np.uint8), np.empty(count + MEMORY, np.uint8)  # laid out as in `convolve`
    for i in range(count):
        x[i + MEMORY] = pairs[i] >> 7 & 1 ^ 1  # the low byte's sign bit, inverted
        y[i + MEMORY] = pairs[i] >= 0
    for i in range(MEMORY):
        x[i], y[i] = x[count + i], y[count + i]
    bits = np.empty(count, np.uint8)
    syndrome = np.uint8(0)
    for i in range(count):
        shared = x[i + 4] ^ y[i + 6] ^ y[i + 4] ^ y[i + 3]  # the terms that both sums have
        syndrome = np.uint8(syndrome | shared ^ x[i + 6] ^ x[i + 5] ^ x[i + 3] ^ x[i] ^ y[i + 1] ^ y[i])
        bits[i] = shared ^ x[i + 2] ^ y[i + 5] ^ y[i + 2]
    return bits[: 0 if syndrome else count]


@kernel
def _decode(planes: np.ndarray, order: np.ndarray, sent: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """One block's planes of soft bits as bytes. The arguments are those of `_deinterleave`, and `_encode`'s mask."""
    soft = _deinterleave(planes, order, sent)
    require(soft.size == 2 * mask.size)
    bits = uncode(soft)
    if not bits.size:
        bits = viterbi(soft)
    out = np.empty(mask.size // 8, np.uint8)
    words, masks = bits[: 8 * out.size].view(np.uint64), mask[: 8 * out.size].view(np.uint64)
    for i in range(out.size):
        out[i] = pack_bits(words[i] ^ masks[i])
    return out


class BitChain:
    """One modulation and code rate, for blocks of any size."""

    def __init__(self, tone_bits: int, code_rate: str) -> None:
        coded = DATA_TONES * tone_bits
        pattern = PUNCTURING[code_rate]
        self.symbol_bits = coded * len(pattern) // (2 * sum(pattern))  # input bits in a symbol
        self._sent = np.resize(np.array(pattern, np.int8), 2 * self.symbol_bits)

        place = _places(tone_bits)
        self._to_planes = np.empty(coded, np.uint16)
        self._to_planes[place] = np.flatnonzero(self._sent)
        self._from_planes = np.zeros(self._sent.size, np.uint16)
        self._from_planes[self._sent == 1] = place

    def encode(self, blocks: Sequence[bytes], mask: np.ndarray) -> np.ndarray:
        """Blocks of one size as planes. Each is padded with zeros to the size of `mask`, which scrambles it."""
        return _encode(np.frombuffer(b"".join(blocks), np.uint8), len(blocks), mask, self._to_planes, self.symbol_bits)

    def deinterleave(self, planes: np.ndarray) -> np.ndarray:
        """Planes of soft bits, as `viterbi` takes them."""
        return _deinterleave(planes, self._from_planes, self._sent)

    @timed(Stage.VITERBI)
    def decode(self, planes: np.ndarray, mask: np.ndarray) -> bytes:
        """Planes of soft bits as the likeliest block, with its padding."""
        return _decode(planes, self._from_planes, self._sent, mask).tobytes()
