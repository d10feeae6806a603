"""The soft Viterbi decoder of the tail-biting K=7 (133, 171) code.

A state is the last six input bits, the newest lowest. Soft bits are int8: positive for a 1, zero
for a punctured bit. A path's cost is the size of the soft bits that it contradicts, and all 64
costs are one vector of saturating bytes: a path 255 behind the best would never win anyway.

States i and i + 32, of the "lower" and the "upper" half, both lead to states 2i and 2i + 1: that is a butterfly.
The code has no known first state, so the decoder goes round the frame as a circle, and starts OVERLAP steps early.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from rpnc.jit.bounds import require
from rpnc.jit.cache import inline, kernel
from rpnc.jit.lanes import Lanes
from rpnc.jit.simd import load, lowered

STATES = 64
GENERATORS = (0b1101101, 0b1001111)  # 133 and 171 octal, mirrored so that bit d is the delay d
# Steps decoded and thrown away on each side of a stretch. Rate 3/4 needs this many to lose nothing.
OVERLAP = 128
SOFT_LIMIT = 63  # a larger soft bit counts as this, so that no few of them can saturate the true path
_RENORMALISE_STEPS = 16  # how often the least cost is taken from all
HALF_STATES = STATES // 2

# A state's "place" is its bit in a decision word: the even states, then the odd. So a place's top bit is the input bit.
_STATE_AT = [2 * i + newest for newest in (0, 1) for i in range(HALF_STATES)]
_INPUT_BIT = 5
# The place one step back, by 2 * place + decision.
_BACK = np.array([_STATE_AT.index(state >> 1 | half) for state in _STATE_AT for half in (HALF_STATES, 0)], np.uint8)

# A step's "word" has a byte for each pair of coded bits, numbered first + 2 * second: what that pair would cost.
_EVERY_PAIR = 0x01010101
_FIRST_IS_ONE = 0x01000100
_SECOND_IS_ONE = 0x01010000
_BOTH_BITS = 0b11
_SHUFFLE_BYTES = 16  # x86 shuffles bytes fast only within groups of so many


def butterfly_bits(taps: int) -> list[int]:
    """A generator's coded bit on the way from each state i of the lower half to state 2i.

    It is the same from i + 32 to 2i + 1, and flipped on the butterfly's other two branches.
    """
    return [(2 * i & taps).bit_count() & 1 for i in range(HALF_STATES)]


_PAIRS = [first + 2 * second for first, second in zip(*map(butterfly_bits, GENERATORS), strict=True)]


def _survivors(costs: Lanes, word: Any) -> list[tuple[Lanes, Lanes]]:
    """For the even and then the odd new states: the least cost, and the cost by way of the lower half."""
    copies = Lanes.splat(costs.builder, word, 8).emit("bitcast", ir.VectorType(ir.IntType(8), HALF_STATES))

    def branch_costs(flip: int) -> Lanes:
        return copies.take(i // _SHUFFLE_BYTES * _SHUFFLE_BYTES + (pair ^ flip) for i, pair in enumerate(_PAIRS))

    same, flipped = branch_costs(0), branch_costs(_BOTH_BITS)
    low, high = costs.take(range(HALF_STATES)), costs.take(range(HALF_STATES, STATES))
    ways = [(low.call("uadd.sat", x), high.call("uadd.sat", y)) for x, y in ((same, flipped), (flipped, same))]
    return [(lower.call("umin", upper), lower) for lower, upper in ways]


@intrinsic
def _advance(context: Any, costs: Any, word: Any) -> Any:
    """The states' costs, a uint8 vector, one step later. `word` is that step's int32."""

    def body(*arguments: Any) -> Lanes:
        (even, _), (odd, _) = _survivors(*arguments)
        return even.interleave(odd)

    return costs(costs, word), lowered(body)


@intrinsic
def _decide(context: Any, costs: Any, word: Any) -> Any:
    """An int64 with a bit at each new state's place: whether its survivor came from the lower half."""

    def body(*arguments: Any) -> Any:
        even, odd = (least.compare("==", lower) for least, lower in _survivors(*arguments))
        return even.take(range(STATES), odd).emit("bitcast", ir.IntType(64)).value

    return types.int64(costs, word), lowered(body)


@intrinsic
def _renormalised(context: Any, costs: Any) -> Any:
    """The costs less the least of them, which is found by halving the vector."""

    def body(lanes: Lanes) -> Lanes:
        least = lanes
        while len(least) > 1:
            half = len(least) // 2
            least = least.take(range(half)).call("umin", least.take(range(half, 2 * half)))
        return lanes - least.take([0] * STATES)

    return costs(costs), lowered(body)


@inline
def _pair_costs(soft: np.ndarray, steps: int) -> np.ndarray:
    """The words of `steps` steps round the circle, from OVERLAP before its start: int32 (steps).

    Against a soft bit x, a 0 costs max(x, 0), and a 1 costs x less than that.
    """
    words = np.empty(steps, np.int32)
    pairs = soft.view(np.int16)  # the first of a pair is the low byte
    done = 0
    at = -OVERLAP % pairs.size
    while done < steps:
        count = min(pairs.size - at, steps - done)
        source, target = pairs[at : at + count], words[done : done + count]
        for i in range(count):
            x = np.int32(max(min(np.int8(source[i]), np.int8(SOFT_LIMIT)), np.int8(-SOFT_LIMIT)))
            y = np.int32(max(min(np.int8(source[i] >> 8), np.int8(SOFT_LIMIT)), np.int8(-SOFT_LIMIT)))
            zero = np.int32(0)
            target[i] = max(x, zero) * _EVERY_PAIR - x * _FIRST_IS_ONE + max(y, zero) * _EVERY_PAIR - y * _SECOND_IS_ONE
        done += count
        at = 0
    return words


@inline
def _back(place: int, decisions: int) -> int:
    """The place that a place's survivor came from, by one step's decision word."""
    return _BACK[2 * place + (decisions >> place & 1)]


@kernel
def viterbi(soft: np.ndarray) -> np.ndarray:
    """The likeliest n input bits, as uint8 with one bit a byte, for 2 n soft bits. n is a multiple of 4.

    One pass is bound by latency, so the four quarters of the circle advance together, each with OVERLAP steps more on
    either side. Quarter q has the words wq and the costs cq, and is traced back through the places pq.
    """
    require(soft.size > 0 and soft.size % 8 == 0)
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

    # Tracing back may start anywhere: within OVERLAP steps, the survivors have all but surely merged.
    bits = np.empty((4, quarter), np.uint8)
    kept = decisions[OVERLAP:]
    p0 = p1 = p2 = p3 = 0
    for back in range(quarter + OVERLAP):
        u = np.uint64(quarter + OVERLAP - 1 - back)
        if back >= OVERLAP:
            bits[0, u], bits[1, u], bits[2, u], bits[3, u] = p0, p1, p2, p3
        p0, p1, p2, p3 = (_back(p0, kept[u, 0]), _back(p1, kept[u, 1]), _back(p2, kept[u, 2]), _back(p3, kept[u, 3]))
    flat = bits.reshape(count)
    for i in range(count):
        flat[i] >>= _INPUT_BIT
    return flat
