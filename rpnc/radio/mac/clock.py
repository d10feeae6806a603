"""A node's idea of where the relay's slots begin, in the node's own samples."""

import math


class SlotClock:
    """A Kalman filter over the boundary and its drift."""

    # How far each may wander in a slot, in samples and in samples a slot.
    _OFFSET_WANDER, _DRIFT_WANDER = 2e-3, 5e-5

    def __init__(self, slot_samples: int, slot: int, start: int, timing_samples: float, drift_samples: float) -> None:
        self.slot_samples = slot_samples
        self.drift_samples = drift_samples  # a slot
        # Device time is too large for a float, so only the offset from a whole sample is one.
        self._slot, self._start, self._offset = slot, start, timing_samples
        self._covariance = (1.0, 0.0, (2e-6 * slot_samples) ** 2)

    def boundary(self, slot: int, advance_samples: float = 0.0) -> tuple[int, float]:
        """As a whole sample, and the fraction by which it falls later."""
        slots = slot - self._slot
        offset = self._offset + slots * self.drift_samples - advance_samples
        return self._start + slots * self.slot_samples + round(offset), offset - round(offset)

    def slot_at(self, time: int) -> int:
        """The first slot that begins at or after `time`."""
        return self._slot + math.ceil((time - self._start - self._offset) / (self.slot_samples + self.drift_samples))

    def observe(self, slot: int, timing_samples: float, snr_db: float) -> None:
        """A reference came `timing_samples` after the whole sample that `boundary` gave."""
        slots = slot - self._slot
        self._start, self._offset = self.boundary(slot)
        self._slot = slot
        offset, both, drift = self._covariance
        offset += slots * (2 * both + slots * drift + self._OFFSET_WANDER**2)
        both += slots * drift
        drift += slots * self._DRIFT_WANDER**2
        error, noise = timing_samples - self._offset, 0.01 * 10 ** (-snr_db / 10) + 1e-4
        if abs(error) > 0.3 + 5 * math.sqrt(offset + noise):  # a step, as after an overflow; not drift
            offset += 100 * error**2
        total = offset + noise
        self._offset += offset / total * error
        self.drift_samples += both / total * error
        self._covariance = (offset * noise / total, both * noise / total, drift - both * both / total)


class WindowedClock(SlotClock):
    """The paper's rule: after each window of slots, move by the floor of the references' mean error."""

    def __init__(self, slot_samples: int, slot: int, start: int, window: int) -> None:
        super().__init__(slot_samples, slot, start, 0.0, 0.0)
        self._window = window
        self._errors: list[float] = []

    def boundary(self, slot: int, advance_samples: float = 0.0) -> tuple[int, float]:
        return super().boundary(slot, advance_samples)[0], 0.0

    def observe(self, slot: int, timing_samples: float, snr_db: float) -> None:
        self._errors.append(round(timing_samples))  # correlation finds whole samples
        if slot - self._slot >= self._window:
            self._start = self.boundary(slot)[0] + math.floor(sum(self._errors) / len(self._errors))
            self._slot, self._errors = slot, []
