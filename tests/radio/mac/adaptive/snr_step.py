"""How soon the link follows a fall of the SNR from 30 to 5 dB, and its return.

python -m tests.radio.mac.adaptive.snr_step
"""

import math
import statistics
from typing import NamedTuple

from rpnc.lab.settled import run_for_mbit_s
from tests.radio.mac.adaptive.support import change_snr, check_order, mbit_s_by_sender, settled

_HIGH_DB = 30
_LOW_DB = 5
_WATCHED_S = 2.0
_TICK_S = 0.05
_ON_THEIR_WAY_TICKS = 2  # frames that arrive so soon may have been sent before the step
_MEAN_TICKS = 10  # the rate is a mean over so many, since one lost frame holds up the rest for a tick or two


class Recovery(NamedTuple):
    flows_s: float  # the end of the first tick in which frames arrive both ways
    nearly_full_s: float  # the end of the first mean that is 90% of what that SNR gives when settled


def _recovery(sim, settled_mbit_s):
    ticks = [mbit_s_by_sender(sim, _TICK_S) for _ in range(round(_WATCHED_S / _TICK_S))]
    flowing_end = next(end for end, tick in enumerate(ticks, 1) if end > _ON_THEIR_WAY_TICKS and all(tick.values()))
    each_way = [sum(tick.values()) / 2 for tick in ticks]
    ends = range(flowing_end + _MEAN_TICKS, len(ticks) + 1)
    full_ends = (end for end in ends if statistics.fmean(each_way[end - _MEAN_TICKS : end]) >= 0.9 * settled_mbit_s)
    return Recovery(round(flowing_end * _TICK_S, 2), round(next(full_ends, math.inf) * _TICK_S, 2))


def recoveries(seed):
    """By the SNR that it has just changed to."""
    sim = settled(snr=_HIGH_DB, seed=seed)
    settled_mbit_s = {_LOW_DB: run_for_mbit_s(settled(snr=_LOW_DB, seed=seed), 0.5), _HIGH_DB: run_for_mbit_s(sim, 1)}
    found = {}
    for snr_db, mbit_s in settled_mbit_s.items():
        change_snr(sim, snr_db)
        found[snr_db] = _recovery(sim, mbit_s)
    check_order(sim)
    return found


if __name__ == "__main__":
    for seed in range(1, 6):
        print(f"seed {seed}: {recoveries(seed)}")
