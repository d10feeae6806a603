"""The soft Viterbi decoder of the tail-biting K=7 (133, 171) code.

A state is the last six input bits, the newest lowest. All 64 path metrics are one int16 vector.
Soft bits are int8: positive for a 1, zero for a punctured bit.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from rpnc.jit.cache import inline, kernel
from rpnc.jit.lanes import Lanes
from rpnc.jit.simd import Vector, load, lowered, picker, store

STATES = 64
GENERATORS = (0b1101101, 0b1001111)  # 133 and 171 octal, mirrored so that bit d is the delay d
# Steps decoded and thrown away on each side of a stretch. Rate 3/4 needs this many to lose nothing.
OVERLAP = 128
# A step adds at most 256 and metrics spread by under 4096, so int16 holds 64 steps without care.
RENORMALISE_STEPS = 64
_first_lane = picker([0] * STATES)

# A state's "place" is its bit in a decision word. This order is the one that x86 packs masks in.
_PACKED = [*range(8), *range(16, 24), *range(8, 16), *range(24, 32)]
_STATE_AT = [2 * i + newest for newest in (0, 1) for i in _PACKED]
# The place one step back, by 2 * place + decision. Bit 5 of a place is the input bit.
_BACK = np.array([_STATE_AT.index(state >> 1 | upper) for state in _STATE_AT for upper in (0, 32)], np.uint8)


def _candidates(metrics: Lanes, first: Any, second: Any) -> list[tuple[Lanes, Lanes]]:
    """For the even and then the odd new states: the metric by way of state i, and of i + 32."""
    terms = []
    for generator, word in zip(GENERATORS, (first, second), strict=True):
        soft = Lanes.splat(metrics.builder, word, 8).emit("bitcast", ir.VectorType(ir.IntType(16), 16))
        terms.append(soft * [2 * ((2 * i & generator).bit_count() & 1) - 1 for i in range(16)])
    # States 16 to 31 differ from 0 to 15 in delay 5, which only the first generator taps.
    branch = (terms[1] + terms[0]).take(range(32), terms[1] - terms[0])
    low, high = metrics.take(range(32)), metrics.take(range(32, 64))
    return [(low + branch, high - branch), (low - branch, high + branch)]


def _step_function(result: Any, body: Any) -> Any:
    @intrinsic
    def function(context: Any, metrics: Any, first: Any, second: Any) -> Any:
        generate = lowered(lambda *arguments: body(*_candidates(*arguments)))
        return (result or metrics)(metrics, first, second), generate

    return function


def _survivors(even: tuple[Lanes, Lanes], odd: tuple[Lanes, Lanes]) -> Lanes:
    return even[1].maximum(even[0]).interleave(odd[1].maximum(odd[0]))


def _decisions(even: tuple[Lanes, Lanes], odd: tuple[Lanes, Lanes]) -> Any:
    masks = [
        upper.compare(">", lower).convert("sext", ir.IntType(16)).take(_PACKED)
        for lower, upper in (even, odd)
    ]
    return masks[0].take(range(64), masks[1]).compare("<", 0).emit("bitcast", ir.IntType(64)).value


advance = _step_function(None, _survivors)
# One bit a state: whether its survivor came from the upper half.
_decide = _step_function(types.int64, _decisions)
# By how much, for each state: positive for the upper half.
margins = _step_function(None, lambda even, odd: (even[1] - even[0]).interleave(odd[1] - odd[0]))


@inline
def renormalised(metrics: Vector) -> Vector:
    return metrics - _first_lane(metrics)


@kernel
def unroll(soft: np.ndarray, steps: int) -> np.ndarray:
    """`steps` pairs of the circular input, from OVERLAP before its start.

    Each word holds its soft bit twice as int16: CPUs broadcast 32 bits straight from memory.
    """
    words = np.empty(2 * steps, np.int32)
    done, at = 0, -2 * OVERLAP % soft.size
    while done < words.size:
        count = min(soft.size - at, words.size - done)
        source, target = soft[at : at + count], words[done : done + count]
        for i in range(count):
            target[i] = (np.int32(source[i]) & 0xFFFF) * 0x10001
        done, at = done + count, 0
    return words


@inline
def _back(place: int, decisions: int) -> int:
    return _BACK[2 * place + (decisions >> place & 1)]


@kernel
def viterbi(soft: np.ndarray) -> np.ndarray:
    """The input bits, one a byte, whose number is a multiple of 4.

    One pass is bound by latency, so the two halves of the circle advance together, and its four
    quarters are traced back together.
    """
    count = soft.size // 2
    half, quarter = count // 2, count // 4
    steps = half + 2 * OVERLAP
    words = unroll(soft, half + steps)
    decisions = np.empty((2, steps), np.int64)
    one = two = load(np.zeros(STATES, np.int16), 0, STATES)
    skip = np.uint64(2 * half)
    for block in range(0, steps, RENORMALISE_STEPS):
        for t in range(np.uint64(block), np.uint64(min(block + RENORMALISE_STEPS, steps))):
            at, after = t + t, t + t + np.uint64(1)
            x, y = words[at], words[after]
            decisions[0, t], one = _decide(one, x, y), advance(one, x, y)
            x, y = words[at + skip], words[after + skip]
            decisions[1, t], two = _decide(two, x, y), advance(two, x, y)
        one, two = renormalised(one), renormalised(two)

    bits = np.empty((4, quarter), np.uint8)
    d0, d1 = decisions[0, OVERLAP:], decisions[0, OVERLAP + quarter :]
    d2, d3 = decisions[1, OVERLAP:], decisions[1, OVERLAP + quarter :]
    p0 = p1 = p2 = p3 = 0
    for back in range(quarter + OVERLAP):
        u = np.uint64(quarter + OVERLAP - 1 - back)
        if back >= OVERLAP:
            bits[0, u], bits[1, u], bits[2, u], bits[3, u] = p0, p1, p2, p3
        p0, p1, p2, p3 = _back(p0, d0[u]), _back(p1, d1[u]), _back(p2, d2[u]), _back(p3, d3[u])
    flat = bits.reshape(count)
    for i in range(count):
        flat[i] >>= 5
    return flat


@kernel
def near_misses(soft: np.ndarray, wanted: int) -> tuple[np.ndarray, np.ndarray]:
    """The best path's bits, and the bits to flip for each of the detours that lost to it most narrowly."""
    count = soft.size // 2
    steps = count + 2 * OVERLAP
    words = unroll(soft, steps)
    margin = np.empty((steps, STATES), np.int16)
    metrics = load(np.zeros(STATES, np.int16), 0, STATES)
    for t in range(steps):
        store(margin, (t, 0), margins(metrics, words[2 * t], words[2 * t + 1]))
        metrics = advance(metrics, words[2 * t], words[2 * t + 1])
        if t % RENORMALISE_STEPS == 0:
            metrics = renormalised(metrics)

    path = np.zeros(steps, np.int64)
    for t in range(steps - 1, 0, -1):
        path[t - 1] = path[t] >> 1 | (margin[t, path[t]] > 0) << 5
    bits = np.empty(count, np.uint8)
    lost_by = np.empty(count, np.int32)
    for i in range(count):
        bits[i] = path[OVERLAP + i] & 1
        lost_by[i] = abs(margin[OVERLAP + i, path[OVERLAP + i]])

    flips = np.zeros((wanted, count), np.uint8)
    for row in range(wanted):
        narrowest, least = 0, lost_by[0]
        for i in range(count):
            if lost_by[i] < least:
                narrowest, least = i, lost_by[i]
        lost_by[narrowest] = 1 << 30
        t = OVERLAP + narrowest - 1
        state = path[t] ^ 32
        while t > 0 and state != path[t]:
            flips[row, (t - OVERLAP) % count] = (state ^ path[t]) & 1
            state = state >> 1 | (margin[t, state] > 0) << 5
            t -= 1
    return bits, flips
