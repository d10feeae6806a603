"""The zeros that a real transmitter needs around each burst. It knows no clock, thread or make of radio."""

from typing import NamedTuple

import numpy as np

# A transmitter goes off with its filters still full. We estimate that they hold up to 50 samples.
FLUSH_SAMPLES = 128
# A radio needs a moment between going off and coming on, or it takes the second burst for late.
REST_SAMPLES = 16


class Padded(NamedTuple):
    """A burst with its flush, and with as many zeros before it as it could need."""

    start: int  # of the burst itself
    end: int  # of the flush
    samples: np.ndarray


class Piece(NamedTuple):
    """Samples for the radio."""

    start: int
    samples: np.ndarray
    opens: bool  # whether the transmitter comes on for them. If not, they follow the last piece without a gap.


class Padding:
    """Zeros go before a burst while the amplifier wakes, and after it to flush the filters.

    A probe follows its burst too closely for a lead-in. So while the transmitter is still on, a burst that is
    so close is joined to the last, with zeros between.
    """

    def __init__(self, lead_in_samples: int) -> None:
        self._lead_in_samples = lead_in_samples
        self._reach_samples = lead_in_samples + REST_SAMPLES  # the longest gap that is filled
        self.is_open = False  # whether the transmitter stays on after the last piece. Its owner says.
        self.end = 0  # of the last piece

    def pad(self, start: int, samples: np.ndarray) -> Padded:
        """A copy, so that the caller may use its array again. Any thread may ask."""
        padded = np.zeros(self._reach_samples + samples.size + FLUSH_SAMPLES, np.complex64)
        padded[self._reach_samples : -FLUSH_SAMPLES] = samples
        return Padded(start, start + samples.size + FLUSH_SAMPLES, padded)

    def joins(self, burst: Padded) -> bool:
        return self.is_open and self._is_close(burst)

    def next_piece(self, burst: Padded) -> Piece:
        """Samples that overlap would count as late. So a burst that begins in the last one's flush loses its head."""
        joins = self.joins(burst)
        if joins:
            start = self.end
        elif self._is_close(burst):
            start = self.end + REST_SAMPLES
        else:
            start = burst.start - self._lead_in_samples
        self.end = burst.end
        skipped_samples = start - (burst.start - self._reach_samples)
        return Piece(start, burst.samples[skipped_samples:], opens=not joins)

    def _is_close(self, burst: Padded) -> bool:
        gap_samples = burst.start - self.end
        return -FLUSH_SAMPLES <= gap_samples <= self._reach_samples and burst.end > self.end + REST_SAMPLES
