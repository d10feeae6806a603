"""Between a USRP's time and the station's samples. Not tried on hardware: see docs/hardware.md."""

from typing import Any


class SampleGrid:
    """A USRP counts the ticks of its master clock, and takes a sample every so many.

    After an overflow its stream restarts on any tick. Were that half-way between two of the old samples, rounding
    would go either way from read to read. So the grid moves to where the samples are, and all else is whole numbers.
    """

    def __init__(self, time_spec_class: Any, clock_hz: float, rate_hz: float) -> None:
        self._time_spec_class = time_spec_class
        self._clock_hz = clock_hz
        self._sample_ticks = round(clock_hz / rate_hz)
        self.offset_ticks = 0  # of sample 0

    def align(self, received_spec: Any) -> int:
        """Move the grid onto a received sample. Gives that sample's number."""
        sample, self.offset_ticks = divmod(received_spec.to_ticks(self._clock_hz), self._sample_ticks)
        return sample

    def sample_at(self, spec: Any) -> int:
        return (spec.to_ticks(self._clock_hz) - self.offset_ticks) // self._sample_ticks

    def spec_of(self, sample: int, offset_ticks: int) -> Any:
        """The offset is the grid's, as it is or as it was when a burst began."""
        return self._time_spec_class.from_ticks(sample * self._sample_ticks + offset_ticks, self._clock_hz)
