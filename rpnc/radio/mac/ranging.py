"""Ranging: each node's probes tell the relay its delay and its power. See docs/protocol.md."""

import math

import numpy as np

from rpnc.profiles import SYMBOL_SAMPLES, BurstMode, SlotGrid
from rpnc.radio.mac.schedule import PROBE_EVERY_SLOTS
from rpnc.radio.phy.burst import burst_samples, find_probe
from rpnc.radio.phy.control import Correction
from rpnc.radio_header import Measurement

_PROBE_GAP_SAMPLES = 128  # after the longest burst
# The round trips that the relay can measure.
_EARLY_SAMPLES = 64
_LATE_SAMPLES = 1150
_ABSENT_SLOTS = 12 * PROBE_EVERY_SLOTS  # a node that has not been heard for longer has gone
_AVERAGED_PROBES = 8
_POWER_SAMPLES = 4 * SYMBOL_SAMPLES  # the length of a probe, and of a burst's training
_STEADY_SAMPLES = 1.0  # a probe this close to the last ones is averaged with them
# A probe also matches, more weakly, 32 and 160 samples off. So the cheap look near the known delay is never trusted
# for long: the whole range is searched when the delay moves, and at least once in so many probes.
_NEAR_SAMPLES = 8
_FULL_SEARCH_PROBES = 4
_MAX_PROBE_COUNT = 255  # the count then starts again at 1, since 0 means none
# The stronger node backs off to this much over the weaker, and never to within the headroom of failing.
_TOLERANCE_DB = 2.0
_HEADROOM_DB = 6.0
_MAX_BACKOFF_DB = 40.0
_LOUD_POWER = 0.25  # a probe of more than this may have been clipped
_ALLOWED_EXCESS_DB = 3.0  # a collision has the power of both nodes
_EXCESS_GAIN = 0.03  # for each burst. A new back-off takes some slots to act, so more would overshoot.
_FORGOTTEN_DB = 0.02  # in each slot


def probe_offset(grid: SlotGrid) -> int:
    """Where in a slot a node sends its probe: after any burst, so that it disturbs nothing."""
    return burst_samples("up", grid) + _PROBE_GAP_SAMPLES


def training_power(samples: np.ndarray, start: int) -> float:
    """With the noise. A receiver's full scale is 1."""
    training = samples[start : start + _POWER_SAMPLES]
    return float(np.vdot(training, training).real) / max(training.size, 1)


class Range:
    """What the relay knows of one node."""

    def __init__(self, role: str) -> None:
        self._role = role
        self.delay_samples = 0.0  # of the round trip
        self.snr_db = 0.0  # at the node's full power
        # Of the last probe. A receiver that it overloads shows its power far better than its SNR.
        self.last_snr_db = 0.0
        self.power = 0.0
        self.hidden_db = 0.0  # by which an overloaded receiver understates `snr_db`
        self.probes = 0
        self._averaged_probes = 0
        self._last_slot: int | None = None  # in which a probe was heard

    def present(self, slot: int) -> bool:
        return self._last_slot is not None and 0 <= slot - self._last_slot <= _ABSENT_SLOTS

    def listen(self, samples: np.ndarray, start: int, slot: int) -> None:
        """`start` is where in `samples` a probe would begin that had no delay."""
        found = None
        full_search_due = self.probes % _FULL_SEARCH_PROBES == 0
        if self.present(slot) and not full_search_due:
            known_samples = round(self.delay_samples)
            found = find_probe(samples, self._role, start, _NEAR_SAMPLES - known_samples, _NEAR_SAMPLES + known_samples)
        if not found or not self._is_steady(found, slot):
            found = find_probe(samples, self._role, start, _EARLY_SAMPLES, _LATE_SAMPLES)
        if found and -_EARLY_SAMPLES <= found.timing_samples <= _LATE_SAMPLES:
            self._take(found, slot)
            self.power = training_power(samples, start + round(found.timing_samples))

    def _is_steady(self, found: Measurement, slot: int) -> bool:
        return self.present(slot) and abs(found.timing_samples - self.delay_samples) < _STEADY_SAMPLES

    def _take(self, found: Measurement, slot: int) -> None:
        """Into a running mean, which a probe that has moved starts afresh."""
        if self._is_steady(found, slot):
            self._averaged_probes = min(self._averaged_probes + 1, _AVERAGED_PROBES)
        else:
            self._averaged_probes = 1
        self.delay_samples += (found.timing_samples - self.delay_samples) / self._averaged_probes
        self.snr_db += (found.snr_db - self.snr_db) / self._averaged_probes
        self.last_snr_db = found.snr_db
        self.probes = self.probes % _MAX_PROBE_COUNT + 1
        self._last_slot = slot

    def backoff_db(self, other: "Range", slot: int, mode: BurstMode) -> float:
        """For the XOR of waveform 1, which decodes best at about equal powers."""
        if not other.present(slot):
            return 0.0
        return min(max(self.snr_db + self.hidden_db - self._wanted_db(other, mode), 0.0), _MAX_BACKOFF_DB)

    @staticmethod
    def _wanted_db(other: "Range", mode: BurstMode) -> float:
        return max(other.snr_db + _TOLERANCE_DB, mode.xor_snr_db + _HEADROOM_DB)

    def check_backoff(self, burst_power: float | None, other: "Range", slot: int, mode: BurstMode) -> None:
        """Once a slot, with the power of this node's burst if there was one.

        A probe that clips shows only that its node is too strong, not by how much. So the back-off then grows until
        the node's bursts come at about the power that was wanted.
        """
        if self.power < _LOUD_POWER or not other.present(slot) or not other.power:
            self.hidden_db = 0.0
            return
        self.hidden_db = max(self.hidden_db - _FORGOTTEN_DB, 0.0)
        if burst_power:
            burst_db = other.last_snr_db + 10 * math.log10(burst_power / other.power)
            excess_db = burst_db - self._wanted_db(other, mode) - _ALLOWED_EXCESS_DB
            self.hidden_db = min(self.hidden_db + _EXCESS_GAIN * max(excess_db, 0.0), _MAX_BACKOFF_DB)

    def correction(self, backoff_db: float) -> Correction:
        return Correction(advance_samples=self.delay_samples, backoff_db=backoff_db, probes=self.probes)
