"""Finding bursts in a stream without knowing when they come."""

from collections import deque

from rpnc.profiles import SYMBOL_SAMPLES, Profile
from rpnc.radio.mac.stream import SampleStream
from rpnc.radio.phy import preamble
from rpnc.radio.phy.burst import Burst, burst_samples
from rpnc.radio.phy.search import search
from rpnc.radio.phy.waveform import LINK_SENDERS

MARGIN_SAMPLES = 64  # kept on each side of a burst, for timing errors
_BEFORE_SAMPLES, _AFTER_SAMPLES = 192, preamble.SPAN_SAMPLES + 128


class Finder:
    """Standard correlation everywhere, and narrow correlation a whole number of slots after the last burst."""

    def __init__(self, stream: SampleStream, link: str, profile: Profile) -> None:
        self._stream, self._link, self._profile = stream, link, profile
        self._length = burst_samples(link, profile.grid) + MARGIN_SAMPLES
        self._scanned: int | None = None
        self._boundary: int | None = None
        self._starts: deque[int] = deque()

    def wanted(self) -> tuple[int, int]:
        """The samples that `find` needs next."""
        if self._starts:
            return self._starts[0] - MARGIN_SAMPLES, self._starts[0] + self._length
        low = self._stream.end if self._scanned is None else self._scanned
        return low - _BEFORE_SAMPLES, self._scan_end(low) + _AFTER_SAMPLES

    def _expected(self, low: int) -> int | None:
        return None if self._boundary is None else low + (self._boundary - low) % self._profile.grid.slot_samples

    def _scan_end(self, low: int) -> int:
        expected = self._expected(low)
        return low + self._profile.grid.slot_samples if expected is None else expected + 2 * MARGIN_SAMPLES

    def find(self, last: bool = False) -> tuple[int, Burst] | None:
        """The next burst and its start, if it is all here. With `last`, no more samples will come."""
        stream = self._stream
        if self._scanned is None or not stream.start <= self._scanned <= stream.end + self._length:
            self._scanned = stream.start
            self._starts.clear()
        if not self._starts:
            self._scan(self._scanned, min(self._scan_end(self._scanned), stream.end - _AFTER_SAMPLES))
        while self._starts and (last or self._starts[0] + self._length <= stream.end):
            start = self._starts.popleft()
            low = max(start - MARGIN_SAMPLES, stream.start)
            burst = Burst(
                stream.view(low, min(start + self._length, stream.end)),
                self._link,
                start - low,
                self._profile.grid,
                self._profile.mode,
            )
            if burst.users:
                end = start + max(user.symbols for user in burst.users.values()) * SYMBOL_SAMPLES
                self._starts = deque(later for later in self._starts if later >= end)
                self._scanned = max(self._scanned, end)
                self._boundary = start + round(
                    sum(m.timing_samples for m in burst.measured.values()) / len(burst.users)
                )
                return start, burst
        return None

    def _scan(self, low: int, high: int) -> None:
        if high <= low:
            return
        origin = max(low - _BEFORE_SAMPLES, self._stream.start)
        samples = self._stream.view(origin, self._stream.end)
        # Scans overlap a little, so that an STS on the seam is whole in one of them.
        starts = [origin + at for at in search(samples, max(low - origin - 32, 0), high - origin, self._link)]
        expected = self._expected(low)
        if expected is not None and expected < high and all(abs(at - expected) > MARGIN_SAMPLES for at in starts):
            trainings = (sender.training for sender in LINK_SENDERS[self._link])
            if any(preamble.narrow(samples, expected - origin, training) for training in trainings):
                starts.append(expected)
        self._starts.extend(sorted(starts))
        self._scanned = high
