"""One radio on the air: its clock, and the bursts on their way to it."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from rpnc.air.kernels import PAD

MAX_ARRIVALS = 1024


@dataclass
class Arrival:
    """A burst on its way into one receiver, in that receiver's time."""

    padded: np.ndarray
    first: int
    fraction: float
    step: float
    gain: complex
    cycles: float

    @property
    def end(self) -> float:
        return self.first + (self.padded.size - PAD) / self.step


@dataclass(eq=False)
class Radio:
    name: str
    rx_hz: float
    tx_hz: float | None
    rate_hz: float  # as its oscillator makes it
    error: float  # the oscillator's, as a fraction
    start: int  # its time at true time 0
    pipeline_samples: float  # transmit and receive together
    noise_key: int
    arrivals: deque[Arrival] = field(default_factory=lambda: deque(maxlen=MAX_ARRIVALS))
    position: int = 0  # the next sample that it will read

    def time_at(self, true_s: float) -> float:
        return self.start + true_s * self.rate_hz

    def true_s(self, time: float) -> float:
        return (time - self.start) / self.rate_hz
