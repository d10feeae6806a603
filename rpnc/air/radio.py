"""One radio on the air: its clock, the bursts on their way to it, and when it sends."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from rpnc.air import kernels
from rpnc.air.interpolation import Branch
from rpnc.air.kernels import CHUNK, PAD

MAX_ARRIVALS = 1024


@dataclass
class Arrival:
    """A burst on its way into one receiver, in that receiver's time. `kernels.add_burst` explains the fields."""

    branches: list[Branch]
    first: int
    fraction: float
    step: float
    gain: complex
    cycles: float
    end: float = field(init=False)  # of its padding

    def __post_init__(self) -> None:
        self.end = self.first + (self.branches[0].padded.size - PAD) / self.step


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
    # The times at which its own transmitter leaks into its receiver
    sending: deque[range] = field(default_factory=lambda: deque(maxlen=MAX_ARRIVALS))
    position: int = 0  # the next sample that it will read
    late_fraction: float = 0.0  # of a sample, by which it samples after its stamps since a restart

    def time_at(self, true_s: float) -> float:
        return self.start + true_s * self.rate_hz

    def true_s(self, time: float) -> float:
        return (time - self.start) / self.rate_hz

    def add_arrivals(self, out: np.ndarray, origin: int) -> None:
        """`origin` is the time of the first sample of `out`."""
        for x in self.arrivals:
            if x.first - PAD < origin + out.size and x.end >= origin:
                fraction = x.fraction - self.late_fraction
                for padded, filters in x.branches:
                    kernels.add_burst(out, padded, filters, x.first - origin, fraction, x.step, x.gain, x.cycles)

    def sending_within(self, origin: int, count: int) -> Iterator[slice]:
        """Which of so many samples from `origin` on are taken while it sends. None is named twice."""
        done = 0
        for times in sorted(self.sending, key=lambda times: times.start):
            first = max(times.start - origin, done)
            end = min(times.stop - origin, count)
            if first < end:
                yield slice(first, end)
                done = end

    def forget_before(self, time: float) -> None:
        time -= CHUNK  # a read renders from the start of its chunk
        while self.arrivals and self.arrivals[0].end < time:
            self.arrivals.popleft()
        while self.sending and self.sending[0].stop < time:
            self.sending.popleft()
