"""Taking spurs, which are interfering tones, out of samples before the receiver sees them."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rpnc.profiles import GUARD_SAMPLES, SlotGrid
from rpnc.radio.phy.spur_search import LEAST_SAMPLES, Sighting, find_spur, find_spur_in_burst
from rpnc.radio.phy.spur_tracking import Spur
from rpnc.radio.phy.waveform import FFT_SAMPLES
from rpnc.stages import Stage, timed

MAX_SPURS = 6  # each adds about a fifth to a station's work
# Searching only once in so many slots costs a station about 1% of its time. A new spur does harm until then.
SEARCH_EVERY_SLOTS = 32
_UNSEEN_SLOTS = 2  # a spur that has not been seen for longer has gone
# A spur's skirts lie within one tone of it, and under this share of its amplitude.
_SKIRT_CYCLES = 1 / FFT_SAMPLES
_SKIRT_RATIO = 0.1


class SpurLevel(NamedTuple):
    cycles: float  # a sample, from -0.5 to 0.5
    level_dbfs: float  # 0 is a magnitude of 1


class SpurFilter:
    """Cleans a stream, piece by piece. While it knows of no spur, it leaves the samples as they are."""

    def __init__(self, slot_samples: int, find: Callable[[np.ndarray], Sighting] = find_spur) -> None:
        self.levels: list[SpurLevel] = []  # of the spurs that it removes. It is replaced whole, for other threads.
        self._slot_samples = slot_samples
        self._find = find
        self._spurs: list[Spur] = []
        self._dc = 0j
        self._searched_samples = 0  # by the search that is under way
        self._samples_until_search = 0

    @property
    def is_busy(self) -> bool:
        """Whether it needs the next piece. If not, `pass_over` that."""
        return self._samples_until_search <= 0 or bool(self._spurs)

    def pass_over(self, count: int) -> None:
        self._samples_until_search -= count

    @timed(Stage.FIND_USERS)
    def clean(self, samples: np.ndarray, continues: bool) -> None:
        """In place. `samples` is complex64, and `continues` says whether it follows the last piece without a gap."""
        for spur in self._spurs:
            if not continues:
                spur.forget_phase()
            spur.remove_from(samples, self._dc)
        self._spurs = [spur for spur in self._spurs if spur.unseen_samples <= _UNSEEN_SLOTS * self._slot_samples]
        has_lost_one = any(spur.unseen_samples >= self._slot_samples for spur in self._spurs)  # it may have moved
        if self._samples_until_search > 0 and not has_lost_one:
            self.pass_over(samples.size)
        elif samples.size >= LEAST_SAMPLES:
            self._search(samples)
        self.levels = [_level_of(spur) for spur in self._spurs if spur.amplitude]

    def _search(self, samples: np.ndarray) -> None:
        """A search goes on, piece by piece, until it has met a gap or covered a slot."""
        met_gap = self._add_spurs(samples)
        self._spurs.sort(key=lambda spur: -abs(spur.amplitude))  # a strong spur is noise to those before it
        self._searched_samples += samples.size
        if met_gap or self._searched_samples >= self._slot_samples:
            self._searched_samples = 0
            self._samples_until_search = (SEARCH_EVERY_SLOTS - 1) * self._slot_samples

    def _add_spurs(self, samples: np.ndarray) -> bool:
        """Each is removed as it is found, which uncovers the next. Gives whether the last look was into a gap."""
        in_gap = False
        for _ in range(MAX_SPURS - len(self._spurs)):
            sighting = self._find(samples)
            in_gap = sighting.in_gap
            self._dc = sighting.dc
            if sighting.cycles is None:
                break
            spur = Spur(sighting.cycles, self._slot_samples)
            spur.remove_from(samples, self._dc)
            if spur.unseen_samples:
                break
            if not any(_is_skirt(spur, known) for known in self._spurs):
                self._spurs.append(spur)
        return in_gap


def _is_skirt(spur: Spur, known: Spur) -> bool:
    """Phase noise gives a spur skirts, which would pass for more spurs."""
    is_near = abs(math.remainder(spur.cycles - known.cycles, 1)) < _SKIRT_CYCLES
    return is_near and not known.is_steady and abs(spur.amplitude) < _SKIRT_RATIO * abs(known.amplitude)


def _level_of(spur: Spur) -> SpurLevel:
    return SpurLevel(math.remainder(spur.cycles, 1), 20 * math.log10(abs(spur.amplitude)))


def without_spurs(samples: np.ndarray) -> np.ndarray | None:
    """A cleaned copy of one slot's samples, or None if they hold no spur."""
    cleaned = samples.copy()
    spurs = SpurFilter(samples.size, find_spur_in_burst)
    spurs.clean(cleaned, continues=False)
    return cleaned if spurs.levels else None


class CleanedSlot(NamedTuple):
    samples: np.ndarray
    start: int


def slot_without_spurs(samples: np.ndarray, start: int, grid: SlotGrid) -> CleanedSlot | None:
    """The same for the slot that begins at `start`, with the gap before it."""
    low = max(start - GUARD_SAMPLES, 0)
    cleaned = without_spurs(samples[low : start + grid.slot_samples])
    return None if cleaned is None else CleanedSlot(cleaned, start - low)


def exercise_spurs() -> None:
    """Run every kernel that a `SpurFilter` uses."""
    without_spurs(np.exp(1j * np.arange(LEAST_SAMPLES)).astype(np.complex64))
