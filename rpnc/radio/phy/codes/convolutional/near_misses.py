"""The paths that lost most narrowly to Viterbi's best. viterbi.py explains the states and the circle.

A path's metric is its correlation with the soft bits, so the greater wins. The margins between paths must be exact,
so the metrics are int16 and do not saturate.
"""

from typing import Any

import numpy as np
from numba.extending import intrinsic

from rpnc.jit.bounds import require
from rpnc.jit.cache import inline, kernel
from rpnc.jit.lanes import Lanes
from rpnc.jit.simd import load, lowered, picker, store
from rpnc.radio.phy.codes.convolutional.viterbi import GENERATORS, HALF_STATES, OVERLAP, STATES, butterfly_bits

# A step adds at most 256 and metrics spread by under 4096, so int16 holds 64 steps without care.
_RENORMALISE_STEPS = 64
_OLDEST_BIT = 5  # of a state: it is set in the upper half
_TAKEN = 1 << 30  # in place of a margin whose detour is listed already
_first_lane = picker([0] * STATES)


def _step_function(choose: Any) -> Any:
    """An intrinsic for one step, which takes the states' metrics and a pair of soft bits, and gives a vector by state.

    `choose` gets each new state's metric by way of the lower and of the upper half of the old states.
    """

    def body(metrics: Lanes, *soft: Any) -> Lanes:
        first, second = (
            Lanes.splat(metrics.builder, value, HALF_STATES) * [2 * bit - 1 for bit in butterfly_bits(taps)]
            for taps, value in zip(GENERATORS, soft, strict=True)
        )
        branch = first + second
        low, high = metrics.take(range(HALF_STATES)), metrics.take(range(HALF_STATES, STATES))
        return choose(low + branch, high - branch).interleave(choose(low - branch, high + branch))

    @intrinsic
    def function(context: Any, metrics: Any, first: Any, second: Any) -> Any:
        return metrics(metrics, metrics.dtype, metrics.dtype), lowered(body)

    return function


_advance = _step_function(Lanes.maximum)
_margins = _step_function(lambda lower, upper: upper - lower)


@inline
def _all_margins(soft: np.ndarray, steps: int) -> np.ndarray:
    """By how much the way from the upper half beats that from the lower: int16 (step, new state)."""
    margins = np.empty((steps, STATES), np.int16)
    metrics = load(np.zeros(STATES, np.int16), 0, STATES)
    at = -2 * OVERLAP % soft.size
    for t in range(steps):
        store(margins, (t, 0), _margins(metrics, soft[at], soft[at + 1]))
        metrics = _advance(metrics, soft[at], soft[at + 1])
        at = at + 2 if at + 2 < soft.size else 0
        if t % _RENORMALISE_STEPS == 0:
            metrics = metrics - _first_lane(metrics)
    return margins


@inline
def _state_before(margins: np.ndarray, t: int, state: int) -> int:
    """Where the survivor came from that reached `state` at step t."""
    from_upper = margins[t, state] > 0
    return state >> 1 | from_upper << _OLDEST_BIT


@kernel
def near_misses(soft: np.ndarray, wanted: int) -> tuple[np.ndarray, np.ndarray]:
    """The best path's bits, and the bits to flip for each of the detours that lost to it most narrowly.

    At each step the best path beat one rival. Traced back, that rival soon joins the best path: the stretch between
    is its detour. For 2 n int8 soft bits, the results are uint8 (n) and (wanted, n), the narrowest loser first.
    """
    require(soft.size > 0 and soft.size % 2 == 0)
    count = soft.size // 2
    steps = count + 2 * OVERLAP
    margins = _all_margins(soft, steps)

    path = np.zeros(steps, np.int64)  # the state after each step
    for t in range(steps - 1, 0, -1):
        path[t - 1] = _state_before(margins, t, path[t])
    bits = np.empty(count, np.uint8)
    lost_by = np.empty(count, np.int32)
    for i in range(count):
        bits[i] = path[OVERLAP + i] & 1
        lost_by[i] = abs(margins[OVERLAP + i, path[OVERLAP + i]])

    flips = np.zeros((wanted, count), np.uint8)
    for row in range(wanted):
        narrowest = 0
        least = lost_by[0]
        for i in range(count):
            if lost_by[i] < least:
                narrowest = i
                least = lost_by[i]
        lost_by[narrowest] = _TAKEN
        t = OVERLAP + narrowest - 1
        state = path[t] ^ HALF_STATES  # the rival came from the other half
        while t > 0 and state != path[t]:
            flips[row, (t - OVERLAP) % count] = (state ^ path[t]) & 1
            state = _state_before(margins, t, state)
            t -= 1
    return bits, flips
