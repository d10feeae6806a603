"""The soft Viterbi decoder of the tail-biting K=7 (133, 171) code.

A state is the last six input bits, the newest lowest. Soft bits are int8: positive for a 1, zero
for a punctured bit. A path's cost is the size of the soft bits that it contradicts, and all 64
costs are one vector of saturating bytes: a path 255 behind the best would never win anyway.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from rpnc.jit.cache import inline, kernel
from rpnc.jit.lanes import Lanes
from rpnc.jit.simd import load, lowered

STATES = 64
GENERATORS = (0b1101101, 0b1001111)  # 133 and 171 octal, mirrored so that bit d is the delay d
# Steps decoded and thrown away on each side of a stretch. Rate 3/4 needs this many to lose nothing.
OVERLAP = 128
SOFT_LIMIT = 63  # a larger soft bit counts as this, so that no few of them can saturate the true path
_RENORMALISE_STEPS = 16

# A state's "place" is its bit in a decision word: the even states, then the odd.
_STATE_AT = [2 * i + newest for newest in (0, 1) for i in range(32)]
# The place one step back, by 2 * place + decision. Bit 5 of a place is the input bit.
_BACK = np.array([_STATE_AT.index(state >> 1 | upper) for state in _STATE_AT for upper in (32, 0)], np.uint8)
# The two coded bits on the way from state i to state 2i. Each other branch of that butterfly flips both or none.
_PAIRS = [sum(((2 * i & taps).bit_count() & 1) << n for n, taps in enumerate(GENERATORS)) for i in range(32)]


def _survivors(costs: Lanes, word: Any) -> list[tuple[Lanes, Lanes]]:
    """For the even and then the odd new states: the least cost, and the cost by way of the lower half."""
    pairs = Lanes.splat(costs.builder, word, 8).emit("bitcast", ir.VectorType(ir.IntType(8), 32))
    same, flipped = (pairs.take(i // 16 * 16 + (pair ^ flip) for i, pair in enumerate(_PAIRS)) for flip in (0, 3))
    low, high = costs.take(range(32)), costs.take(range(32, 64))
    ways = [(low.call("uadd.sat", x), high.call("uadd.sat", y)) for x, y in ((same, flipped), (flipped, same))]
    return [(lower.call("umin", upper), lower) for lower, upper in ways]


@intrinsic
def _advance(context: Any, costs: Any, word: Any) -> Any:
    def body(*arguments: Any) -> Lanes:
        (even, _), (odd, _) = _survivors(*arguments)
        return even.interleave(odd)

    return costs(costs, word), lowered(body)


@intrinsic
def _decide(context: Any, costs: Any, word: Any) -> Any:
    """One bit a state: whether its survivor came from the lower half."""

    def body(*arguments: Any) -> Any:
        even, odd = (least.compare("==", lower) for least, lower in _survivors(*arguments))
        return even.take(range(64), odd).emit("bitcast", ir.IntType(64)).value

    return types.int64(costs, word), lowered(body)


@intrinsic
def _renormalised(context: Any, costs: Any) -> Any:
    def body(lanes: Lanes) -> Lanes:
        least = lanes
        while (half := len(least) // 2) > 0:
            least = least.take(range(half)).call("umin", least.take(range(half, 2 * half)))
        return lanes - least.take([0] * STATES)

    return costs(costs), lowered(body)


@inline
def _pair_costs(soft: np.ndarray, steps: int) -> np.ndarray:
    """For `steps` steps round the circle from OVERLAP before its start: the cost of each pair of bits, a byte each."""
    words, pairs = np.empty(steps, np.int32), soft.view(np.int16)
    done, at = 0, -OVERLAP % pairs.size
    while done < steps:
        count = min(pairs.size - at, steps - done)
        source, target = pairs[at : at + count], words[done : done + count]
        for i in range(count):
            x = np.int32(max(min(np.int8(source[i]), np.int8(SOFT_LIMIT)), np.int8(-SOFT_LIMIT)))
            y = np.int32(max(min(np.int8(source[i] >> 8), np.int8(SOFT_LIMIT)), np.int8(-SOFT_LIMIT)))
            zero = np.int32(0)
            target[i] = max(x, zero) * 0x01010101 - x * 0x01000100 + max(y, zero) * 0x01010101 - y * 0x01010000
        done, at = done + count, 0
    return words


@inline
def _back(place: int, decisions: int) -> int:
    return _BACK[2 * place + (decisions >> place & 1)]


@kernel
def viterbi(soft: np.ndarray) -> np.ndarray:
    """The input bits, one a byte, whose number is a multiple of 4.

    One pass is bound by latency, so the four quarters of the circle advance together.
    """
    count = soft.size // 2
    quarter = count // 4
    steps = quarter + 2 * OVERLAP
    words = _pair_costs(soft, count + 2 * OVERLAP)
    w0, w1, w2, w3 = words, words[quarter:], words[2 * quarter :], words[3 * quarter :]
    decisions = np.empty((steps, 4), np.int64)
    c0 = c1 = c2 = c3 = load(np.zeros(STATES, np.uint8), 0, STATES)
    for block in range(0, steps, _RENORMALISE_STEPS):
        for t in range(np.uint64(block), np.uint64(min(block + _RENORMALISE_STEPS, steps))):
            x0, x1, x2, x3 = w0[t], w1[t], w2[t], w3[t]
            decisions[t, 0], c0 = _decide(c0, x0), _advance(c0, x0)
            decisions[t, 1], c1 = _decide(c1, x1), _advance(c1, x1)
            decisions[t, 2], c2 = _decide(c2, x2), _advance(c2, x2)
            decisions[t, 3], c3 = _decide(c3, x3), _advance(c3, x3)
        c0, c1, c2, c3 = _renormalised(c0), _renormalised(c1), _renormalised(c2), _renormalised(c3)

    bits, kept = np.empty((4, quarter), np.uint8), decisions[OVERLAP:]
    p0 = p1 = p2 = p3 = 0
    for back in range(quarter + OVERLAP):
        u = np.uint64(quarter + OVERLAP - 1 - back)
        if back >= OVERLAP:
            bits[0, u], bits[1, u], bits[2, u], bits[3, u] = p0, p1, p2, p3
        p0, p1, p2, p3 = (_back(p0, kept[u, 0]), _back(p1, kept[u, 1]), _back(p2, kept[u, 2]), _back(p3, kept[u, 3]))
    flat = bits.reshape(count)
    for i in range(count):
        flat[i] >>= 5
    return flat
