"""95% intervals for the mean of a few trials, most of which may have been lucky."""

import math
import statistics

from rpnc.profiles import AdaptiveProfile
from rpnc.settings import Settings

_RISK = 0.05
# A Rayleigh channel keeps half its correlation for so many periods of its Doppler shift: its coherence time.
_COHERENCE_PERIODS = 9 / (16 * math.pi)
# In `adaptive`, a rate that is too high stands until the relay next plans, which is about so many slots later.
_ADAPTIVE_OUTAGE_SLOTS = 4
DECIMALS = 4


def outage_s(settings: Settings, trial_s: float) -> float:
    """For how much of a trial one piece of bad luck can stop the link."""
    air = settings.air
    modem = settings.radio.modem
    least_s = modem.grid.slot_s * (_ADAPTIVE_OUTAGE_SLOTS if isinstance(modem, AdaptiveProfile) else 1)
    if air.channel == "flat":
        return min(least_s, trial_s)
    if air.channel in ("rayleigh", "rician") and air.doppler_hz:
        return min(max(_COHERENCE_PERIODS / air.doppler_hz, least_s), trial_s)
    return trial_s  # the seed has drawn one channel for the whole trial


def half_interval(values: list[float], surprise: float) -> float | None:
    """Student's interval, widened for a rare trial that would lie `surprise` away from the rest.

    Student's alone is too narrow when no trial has met a fade, and those are just the runs that would stop early.
    """
    from scipy.special import stdtrit

    count = len(values)
    if count < 2:
        return None
    seen = float(stdtrit(count - 1, 1 - _RISK / 2)) * statistics.stdev(values) / math.sqrt(count)
    # Anything that befalls a greater share of trials than this would, but for the risk, be among ours.
    unseen_share = 1 - _RISK ** (1 / count)
    half = math.hypot(seen, unseen_share * surprise)
    return math.ceil(half * 10**DECIMALS) / 10**DECIMALS


def is_settled(values: list[float], surprise: float, wanted: float) -> bool:
    """Whether the half interval is within `wanted`, and was so one trial ago. Once may be luck."""
    halves = (half_interval(values[:-1], surprise), half_interval(values, surprise))
    return all(half is not None and half <= wanted for half in halves)
