"""The paths that lost most narrowly to Viterbi's best. It needs exact margins, so its metrics are int16."""

from typing import Any

import numpy as np
from numba.extending import intrinsic

from rpnc.jit.cache import kernel
from rpnc.jit.lanes import Lanes
from rpnc.jit.simd import load, lowered, picker, store
from rpnc.radio.phy.codes.convolutional.viterbi import GENERATORS, OVERLAP, STATES

# A step adds at most 256 and metrics spread by under 4096, so int16 holds 64 steps without care.
_RENORMALISE_STEPS = 64
_first_lane = picker([0] * STATES)


def _step_function(choose: Any) -> Any:
    """`choose` gets each new state's metric by way of the lower and of the upper half of the old states."""

    def body(metrics: Lanes, *soft: Any) -> Lanes:
        first, second = (
            Lanes.splat(metrics.builder, value, 32) * [2 * ((2 * i & taps).bit_count() & 1) - 1 for i in range(32)]
            for taps, value in zip(GENERATORS, soft, strict=True)
        )
        branch, low, high = first + second, metrics.take(range(32)), metrics.take(range(32, 64))
        return choose(low + branch, high - branch).interleave(choose(low - branch, high + branch))

    @intrinsic
    def function(context: Any, metrics: Any, first: Any, second: Any) -> Any:
        return metrics(metrics, metrics.dtype, metrics.dtype), lowered(body)

    return function


_advance = _step_function(Lanes.maximum)
_margins = _step_function(lambda lower, upper: upper - lower)


@kernel
def near_misses(soft: np.ndarray, wanted: int) -> tuple[np.ndarray, np.ndarray]:
    """The best path's bits, and the bits to flip for each of the detours that lost to it most narrowly."""
    count = soft.size // 2
    steps = count + 2 * OVERLAP
    margin = np.empty((steps, STATES), np.int16)
    metrics, at = load(np.zeros(STATES, np.int16), 0, STATES), -2 * OVERLAP % soft.size
    for t in range(steps):
        store(margin, (t, 0), _margins(metrics, soft[at], soft[at + 1]))
        metrics = _advance(metrics, soft[at], soft[at + 1])
        at = at + 2 if at + 2 < soft.size else 0
        if t % _RENORMALISE_STEPS == 0:
            metrics = metrics - _first_lane(metrics)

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
