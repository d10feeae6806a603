"""Finding bursts in a stream without knowing when they come."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from rpnc.profiles import SYMBOL_SAMPLES, SlotGrid
from rpnc.radio.mac.stream import SampleStream
from rpnc.radio.phy import preamble
from rpnc.radio.phy.burst import burst_samples
from rpnc.radio.phy.offsets import NO_OFFSETS, Offsets
from rpnc.radio.phy.search import Place, search_offsets
from rpnc.radio.phy.waveform import LINK_SENDERS
from rpnc.radio_header import Measurement

MARGIN_SAMPLES = 64  # kept on each side of a burst, for timing errors
# What a scan needs on each side of its stretch, to see the whole training of a burst whose STS lies at the edge.
_BEFORE_SAMPLES = 192
_AFTER_SAMPLES = preamble.SPAN_SAMPLES + 128
_OVERLAP_SAMPLES = 32  # of two scans, so that an STS on the seam is whole in one of them

AnyBurst = TypeVar("AnyBurst")  # of either waveform


@dataclass(slots=True)
class Found(Generic[AnyBurst]):
    start: int  # the time from which the burst's timing counts
    burst: AnyBurst


@dataclass(slots=True)
class Sighting(Generic[AnyBurst]):
    """A burst, with what tells where and how to look for the next."""

    burst: AnyBurst
    symbols: int
    measured: list[Measurement]  # of its senders
    stretch: float


class Finder(Generic[AnyBurst]):
    """It scans the stream for places where a burst may start, and then tries each once its samples have come.

    A scan is standard correlation, which misses weak bursts. So a scan also looks by narrow correlation a whole
    number of slots after the last burst, and on that burst's carrier.

    `sight` is the waveform's receiver. It gets samples, a burst's start in them, and a guess at its offsets.
    """

    def __init__(
        self,
        stream: SampleStream,
        link: str,
        grid: SlotGrid,
        sight: Callable[[np.ndarray, int, Offsets], Sighting[AnyBurst] | None],
    ) -> None:
        self._stream = stream
        self._link = link
        self._sight = sight
        self._grid = grid
        self._needed_samples = burst_samples(link, self._grid) + MARGIN_SAMPLES  # from a start on
        self._scanned_to: int | None = None
        self._last_boundary: int | None = None
        self._last_offsets = NO_OFFSETS
        self._places: deque[Place] = deque()  # still to be tried, in the stream's time

    def wanted(self) -> tuple[int, int]:
        """The samples that `find` needs next."""
        if self._places:
            start = self._places[0].at
            return start - MARGIN_SAMPLES, start + self._needed_samples
        low = self._stream.end if self._scanned_to is None else self._scanned_to
        return low - _BEFORE_SAMPLES, self._scan_end(low) + _AFTER_SAMPLES

    def find(self, last: bool = False) -> Found[AnyBurst] | None:
        """The next burst, if it is all here. With `last`, no more samples will come."""
        stream = self._stream
        if self._scanned_to is None or not stream.start <= self._scanned_to <= stream.end + self._needed_samples:
            self._scanned_to = stream.start  # the stream has begun, or jumped
            self._places.clear()
        if not self._places:
            self._scan(self._scanned_to, min(self._scan_end(self._scanned_to), stream.end - _AFTER_SAMPLES))
        while self._places and (last or self._places[0].at + self._needed_samples <= stream.end):
            start, cfo_cycles = self._places.popleft()
            sighting = self._burst_at(start, Offsets(cfo_cycles, self._last_offsets.stretch))
            if sighting:
                self._pass(start, sighting)
                return Found(start, sighting.burst)
        return None

    def _burst_at(self, start: int, guess: Offsets) -> Sighting[AnyBurst] | None:
        low = max(start - MARGIN_SAMPLES, self._stream.start)
        high = min(start + self._needed_samples, self._stream.end)
        return self._sight(self._stream.view(low, high), start - low, guess)

    def _pass(self, start: int, sighting: Sighting[AnyBurst]) -> None:
        """Go on after a burst, and expect the next to be like it."""
        end = start + sighting.symbols * SYMBOL_SAMPLES
        self._places = deque(later for later in self._places if later.at >= end)
        self._scanned_to = max(self._scanned_to or 0, end)
        senders = len(sighting.measured)
        timing_samples = sum(measured.timing_samples for measured in sighting.measured) / senders
        cfo_hz = sum(measured.cfo_hz for measured in sighting.measured) / senders
        self._last_boundary = start + round(timing_samples)
        self._last_offsets = Offsets(cfo_hz / self._grid.rate_hz, sighting.stretch)

    def _next_boundary(self, time: int) -> int | None:
        """The first at or after `time`, going by the last burst."""
        if self._last_boundary is None:
            return None
        return time + (self._last_boundary - time) % self._grid.slot_samples

    def _scan_end(self, low: int) -> int:
        """A scan stops just after the next boundary, since a burst there need not be scanned."""
        boundary = self._next_boundary(low)
        if boundary is None:
            return low + self._grid.slot_samples
        return boundary + 2 * MARGIN_SAMPLES

    def _scan(self, low: int, high: int) -> None:
        if high <= low:
            return
        origin = max(low - _BEFORE_SAMPLES, self._stream.start)
        samples = self._stream.view(origin, self._stream.end)
        last_cycles = self._last_offsets.cfo_cycles
        found = search_offsets(samples, max(low - _OVERLAP_SAMPLES - origin, 0), high - origin, self._link, last_cycles)
        places = [Place(origin + place.at, place.cfo_cycles) for place in found]

        boundary = self._next_boundary(low)
        if boundary is not None and boundary < high:
            already_found = any(abs(place.at - boundary) <= MARGIN_SAMPLES for place in places)
            trainings = (sender.training for sender in LINK_SENDERS[self._link])
            peaks = (preamble.narrow(samples, boundary - origin, each, cfo=last_cycles) for each in trainings)
            if not already_found and any(peaks):
                places.append(Place(boundary, last_cycles))
        self._places.extend(sorted(places))
        self._scanned_to = high
