"""Ranging: each node's probes tell the relay its delay and its power. See docs/protocol.md."""

import numpy as np

from rpnc.profiles import BurstMode, SlotGrid
from rpnc.radio.phy.burst import Measurement, burst_samples, find_probe
from rpnc.radio.phy.control import Correction

PROBE_EVERY_SLOTS = 8
_TURNS = {"a": 0, "b": PROBE_EVERY_SLOTS // 2 + 1}
_PROBE_SLOTS = {turn: role for role, turn in _TURNS.items()}
_PROBE_GAP_SAMPLES = 128
_EARLY_SAMPLES, MAX_ADVANCE_SAMPLES = 64, 1150
ABSENT_SLOTS = 12 * PROBE_EVERY_SLOTS
_SMOOTHING = 8
_STEADY_SAMPLES = 1.0  # a probe this close to the last ones is averaged with them
_NEAR_SAMPLES = 8
# A probe also matches, more weakly, 32 and 160 samples off. So the cheap look near the known delay is never trusted
# for long: the whole range is searched when the delay moves, and at least once in so many probes.
_FULL_SEARCH_PROBES = 4
# The stronger node backs off to this much over the weaker, and never to within the headroom of failing.
_TOLERANCE_DB, _HEADROOM_DB = 2.0, 6.0


def prober(slot: int) -> str | None:
    """Whose turn it is to probe."""
    return _PROBE_SLOTS.get(slot % PROBE_EVERY_SLOTS)


def last_turn(role: str, slot: int) -> int:
    """The latest slot, up to `slot`, in which it is a node's turn to probe."""
    return slot - (slot - _TURNS[role]) % PROBE_EVERY_SLOTS


def probe_offset(grid: SlotGrid) -> int:
    """Where in a slot a node sends its probe: after any burst, so that it disturbs nothing."""
    return burst_samples("up", grid) + _PROBE_GAP_SAMPLES


class Range:
    """What the relay knows of one node."""

    def __init__(self, role: str) -> None:
        self._role = role
        self.delay_samples = self.snr_db = 0.0
        self.probes = 0
        self._averaged = 0
        self._last_slot: int | None = None

    def present(self, slot: int) -> bool:
        return self._last_slot is not None and 0 <= slot - self._last_slot <= ABSENT_SLOTS

    def listen(self, samples: np.ndarray, start: int, slot: int) -> None:
        found = None
        if self.present(slot) and self.probes % _FULL_SEARCH_PROBES:
            expected = round(self.delay_samples)
            found = find_probe(samples, self._role, start, _NEAR_SAMPLES - expected, _NEAR_SAMPLES + expected)
        if not found or not self._is_steady(found, slot):
            found = find_probe(samples, self._role, start, _EARLY_SAMPLES, MAX_ADVANCE_SAMPLES)
        if found and -_EARLY_SAMPLES <= found.timing_samples <= MAX_ADVANCE_SAMPLES:
            self._take(found, slot)

    def _is_steady(self, found: Measurement, slot: int) -> bool:
        return self.present(slot) and abs(found.timing_samples - self.delay_samples) < _STEADY_SAMPLES

    def _take(self, found: Measurement, slot: int) -> None:
        steady = self._is_steady(found, slot)
        self._averaged = min(self._averaged + 1, _SMOOTHING) if steady else 1
        self.delay_samples += (found.timing_samples - self.delay_samples) / self._averaged
        self.snr_db += (found.snr_db - self.snr_db) / self._averaged
        self.probes, self._last_slot = self.probes % 255 + 1, slot

    def correction(self, other: "Range", slot: int, mode: BurstMode) -> Correction:
        wanted_db = max(other.snr_db + _TOLERANCE_DB, mode.xor_snr_db + _HEADROOM_DB)
        backoff_db = min(max(self.snr_db - wanted_db, 0.0), 40.0) if other.present(slot) else 0.0
        return Correction(self.delay_samples, backoff_db, self.probes)
