"""What a receiver learns about a path: its SNR from the pilots, and from lost frames how far to trust that."""

import math
from typing import NamedTuple

import numpy as np

from rpnc.profiles import AdaptiveProfile
from rpnc.radio.mac.adaptive.rates import BANDS, effective_db, needed_db, to_bands
from rpnc.radio.phy.decoder import Decoded

_LEAST_GAIN = 0.3  # of a new value, a slot after the last, while the level moves as expected
# One burst's estimate is seldom off by the first of these. A larger surprise gets more gain, and the second all.
_USUAL_SURPRISE_DB = 0.4
_SURE_SURPRISE_DB = 1.4
_JUMP_DB = 3.0  # a larger surprise is no trend
_AHEAD_SLOTS = 9  # from a measurement to the bursts whose rate it decides
_STEADY_DB = 0.1  # noise alone shows so much of a trend over that time
_RISE_SHARE = 0.25  # of a trend upwards that is counted on. Hoping for too much costs more than for too little.
_UNREST_WEIGHT = 1 / 48  # of each slot
_UNREST_SHARE = 0.3  # of the unrest that is kept in hand, since a level that moves will not keep to its trend
_SETTLING_SLOTS = 12  # after a jump, until the relay has heard of it
_FRESH_SLOTS = 16
_KEPT_SHAPE = 0.5  # of the bands, after a slot
_NOTCH_FLOOR = 0.05  # of the mean. A band that is weaker has little more to lose.
_TINY = 1e-9  # keeps a logarithm finite

_FIRST_MARGIN_DB = 0.15
_LEAST_MARGIN_DB = -0.3
_MOST_MARGIN_DB = 12.0
_FALL_SHARE = 0.01
# A burst whose own SNR lay so far inside the margin was granted before the SNR fell. A margin that covered such falls
# would be wasted at all other times, so its losses count for less; and for nothing after a jump.
_STALE_DB = 0.3
_STALE_WEIGHT = 0.4


class Caution(NamedTuple):
    """How a margin moves. Its fall over its rise is about the share of frames that it lets be lost."""

    rise_db: float  # for a burst whose frames are all lost
    fall_db: float  # for a good burst
    # A large margin costs more than the frames that it saves. So what lies above this also falls by _FALL_SHARE.
    large_db: float


# A hop repairs a decoded frame soon. An amplified one holds up all behind it for a round trip, and TCP then slows down.
DECODED = Caution(rise_db=0.3, fall_db=0.006, large_db=0.0)
AMPLIFIED = Caution(rise_db=0.6, fall_db=0.002, large_db=0.5)


class Trend:
    """A level in dB and its slope, by an alpha-beta filter. It averages small surprises, and follows large ones."""

    def __init__(self) -> None:
        self.measured_slot = -math.inf
        self.unrest_db = 0.0  # how far the level has lately tended to move, either way, before a grant takes effect
        self._jumped_slot = -math.inf
        self._level_db = 0.0
        self._slope_db = 0.0  # a slot

    def is_fresh(self, slot: int) -> bool:
        return 0 <= slot - self.measured_slot <= _FRESH_SLOTS

    def is_settled(self, slot: int) -> bool:
        return slot - self._jumped_slot > _SETTLING_SLOTS

    def measure(self, level_db: float, slot: int) -> None:
        slots = max(slot - self.measured_slot, 1) if self.is_fresh(slot) else 0
        surprise_db = level_db - self._level_db - slots * self._slope_db
        self.measured_slot = slot
        if abs(surprise_db) > _JUMP_DB:
            self._jumped_slot = slot
        if not slots or self._jumped_slot == slot:
            self._level_db = level_db
            self._slope_db = 0.0
            return
        sureness = (abs(surprise_db) - _USUAL_SURPRISE_DB) / (_SURE_SURPRISE_DB - _USUAL_SURPRISE_DB)
        gain = 1 - (1 - _LEAST_GAIN) ** slots * (1 - min(max(sureness, 0.0), 1.0))
        self._level_db = level_db - (1 - gain) * surprise_db
        self._slope_db += gain**2 / 2 * surprise_db / slots
        self.unrest_db += _UNREST_WEIGHT * slots * (abs(self._change_db) - self.unrest_db)

    @property
    def _change_db(self) -> float:
        change_db = _AHEAD_SLOTS * self._slope_db
        return math.copysign(max(abs(change_db) - _STEADY_DB, 0.0), change_db)

    @property
    def expected_db(self) -> float:
        change_db = self._change_db
        return self._level_db + min(change_db, _RISE_SHARE * change_db) - _UNREST_SHARE * self.unrest_db


def _level_db(bands: np.ndarray) -> float:
    """It falls with a notch much as the rate does, whatever the constellation."""
    return 10 * float(np.log10(bands + (_NOTCH_FLOOR * bands.sum() / BANDS + _TINY)).sum()) / BANDS


class Quality:
    """A path's SNR in each band."""

    def __init__(self) -> None:
        self.trend = Trend()
        self._bands: np.ndarray | None = None

    def measure(self, tone_snrs: np.ndarray, slot: int) -> None:
        bands = to_bands(tone_snrs)
        slots = slot - self.trend.measured_slot
        self.trend.measure(_level_db(bands), slot)
        if self._bands is not None and self.trend.is_settled(slot):
            bands += _KEPT_SHAPE**slots * (self._bands - bands)
        self._bands = bands

    def expected_bands(self) -> np.ndarray | None:
        """For the bursts that are granted next."""
        if self._bands is None:
            return None
        return self._bands * 10 ** ((self.trend.expected_db - _level_db(self._bands)) / 10)


class Margin:
    """What is taken off a measured SNR before a rate is chosen by it.

    It learns only from bursts whose header was read. One that was lost whole would have been at any rate.
    """

    def __init__(self, profile: AdaptiveProfile, caution: Caution = DECODED) -> None:
        self.db = _FIRST_MARGIN_DB
        self._caution = caution
        self._profile = profile

    def judge(self, tried: list[Decoded], burst_frames: int, tone_snrs: np.ndarray) -> None:
        """By those frames of a burst that the receiver has tried to decode."""
        lost_share = sum(decoded.is_lost for decoded in tried) / len(tried)
        fall_db = self._caution.fall_db + _FALL_SHARE * max(self.db - self._caution.large_db, 0.0)
        moved_db = self.db - (1 - lost_share) * fall_db
        if lost_share:
            moved_db += lost_share * self._caution.rise_db * self._blame(burst_frames, tone_snrs)
        self.db = min(max(moved_db, _LEAST_MARGIN_DB), _MOST_MARGIN_DB)

    def _blame(self, frames: int, tone_snrs: np.ndarray) -> float:
        heard_db = effective_db(to_bands(tone_snrs), self._profile.tone_bits(frames))
        shortfall_db = needed_db(self._profile)[frames] + self.db - heard_db
        if shortfall_db > _JUMP_DB:
            return 0.0
        return _STALE_WEIGHT if shortfall_db > _STALE_DB else 1.0
