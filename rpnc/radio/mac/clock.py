"""A node's idea of where the relay's slots begin, in the node's own samples."""

import math
from dataclasses import dataclass

# The standard deviations by which the boundary and its drift may wander in a slot.
_OFFSET_WANDER_SAMPLES = 2e-3
_DRIFT_WANDER_SAMPLES = 5e-5
# And those of the first estimates. The drift's is a share of the slot.
_FIRST_OFFSET_SAMPLES = 1.0
_FIRST_DRIFT_SHARE = 2e-6
# The variance of one reference's timing, in squared samples: the noise's part at 0 dB, and a floor at any SNR.
_NOISE_VARIANCE = 0.01
_FLOOR_VARIANCE = 1e-4
# An error beyond both of these together is a step of the clock, as after an overflow.
_STEP_SAMPLES = 0.3
_STEP_SIGMAS = 5
_STEP_DOUBT = 100  # the old boundary then gets about one part in so many of the weight


@dataclass(slots=True)
class _Covariance:
    """Of the filter's two estimates."""

    offset: float
    cross: float
    drift: float


class SlotClock:
    """A Kalman filter over the boundary's offset, and the drift that each slot adds to it.

    Each reference measures the offset. Its error corrects both estimates, by how much each is in doubt.
    """

    def __init__(self, slot_samples: int, slot: int, start: int, timing_samples: float, drift_samples: float) -> None:
        self.slot_samples = slot_samples
        self.drift_samples = drift_samples  # a slot
        # One slot's boundary. Device time is too large for a float, so only the offset from a whole sample is one.
        self._slot = slot
        self._start = start
        self._offset_samples = timing_samples
        self._covariance = _Covariance(_FIRST_OFFSET_SAMPLES**2, 0.0, (_FIRST_DRIFT_SHARE * slot_samples) ** 2)

    def boundary(self, slot: int, advance_samples: float = 0.0) -> tuple[int, float]:
        """As a whole sample, and the fraction by which it falls later."""
        slots = slot - self._slot
        offset_samples = self._offset_samples + slots * self.drift_samples - advance_samples
        whole_samples = round(offset_samples)
        return self._start + slots * self.slot_samples + whole_samples, offset_samples - whole_samples

    def slot_at(self, time: int) -> int:
        """The first slot that begins at or after `time`."""
        since_samples = time - self._start - self._offset_samples
        return self._slot + math.ceil(since_samples / (self.slot_samples + self.drift_samples))

    def observe(self, slot: int, timing_samples: float, snr_db: float) -> None:
        """A reference came `timing_samples` after the whole sample that `boundary` gave."""
        self._predict(slot)
        self._correct(timing_samples - self._offset_samples, snr_db)

    def _predict(self, slot: int) -> None:
        """Carry the estimates forward to a slot. Their doubt grows on the way."""
        slots = slot - self._slot
        self._start, self._offset_samples = self.boundary(slot)
        self._slot = slot
        old = self._covariance
        self._covariance = _Covariance(
            offset=old.offset + slots * (2 * old.cross + slots * old.drift + _OFFSET_WANDER_SAMPLES**2),
            cross=old.cross + slots * old.drift,
            drift=old.drift + slots * _DRIFT_WANDER_SAMPLES**2,
        )

    def _correct(self, error_samples: float, snr_db: float) -> None:
        old = self._covariance
        noise_variance = _NOISE_VARIANCE * 10 ** (-snr_db / 10) + _FLOOR_VARIANCE
        offset_variance = old.offset
        # Taken for drift, a step would spoil many later slots. Doubting the offset makes it take the whole error.
        if abs(error_samples) > _STEP_SAMPLES + _STEP_SIGMAS * math.sqrt(offset_variance + noise_variance):
            offset_variance += _STEP_DOUBT * error_samples**2
        error_variance = offset_variance + noise_variance
        self._offset_samples += offset_variance / error_variance * error_samples
        self.drift_samples += old.cross / error_variance * error_samples
        self._covariance = _Covariance(
            offset=offset_variance * noise_variance / error_variance,
            cross=old.cross * noise_variance / error_variance,
            drift=old.drift - old.cross * old.cross / error_variance,
        )


class WindowedClock(SlotClock):
    """The paper's rule: after each window of slots, move by the floor of the references' mean error."""

    def __init__(self, slot_samples: int, slot: int, start: int, window_slots: int) -> None:
        super().__init__(slot_samples, slot, start, timing_samples=0.0, drift_samples=0.0)
        self._window_slots = window_slots
        self._errors_samples: list[int] = []

    def boundary(self, slot: int, advance_samples: float = 0.0) -> tuple[int, float]:
        start, _ = super().boundary(slot, advance_samples)
        return start, 0.0

    def observe(self, slot: int, timing_samples: float, snr_db: float) -> None:
        self._errors_samples.append(round(timing_samples))  # correlation finds whole samples
        if slot - self._slot >= self._window_slots:
            start, _ = self.boundary(slot)
            self._start = start + math.floor(sum(self._errors_samples) / len(self._errors_samples))
            self._slot = slot
            self._errors_samples = []
