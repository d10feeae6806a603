"""A SoapySDR radio's samples, each with its time. Not tried on hardware: see docs/soapy.md.

A `Receiver`'s times count the radio's own samples, from the first that came.
"""

import math
from abc import ABC, abstractmethod
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from rpnc.errors import DeviceError
from rpnc.radio.devices.base import RECV_TIMEOUT_S, ClockReading
from rpnc.radio.devices.soapy_quirks import Quirks
from rpnc.radio.phy.resample import Run

_TIMEOUT_US = round(RECV_TIMEOUT_S * 1e6)
# An unplugged radio gives only timeouts or error codes. After so many in a row, it counts as gone.
_MAX_FAILED_READS = 20
_CLOCK_READ_S = 0.25  # reading the clock is a round trip to the radio, so it is extrapolated between
_MAX_LATENCY_S = 0.02  # samples that are older when they come have waited for the host
_MAX_LAG_S = 0.5  # a count that falls further behind the host's clock has lost samples, or soon will
_SLOWEST_OSCILLATOR = 1 - 200e-6  # against the host's clock. A count that keeps this speed is not falling behind.


class Receiver(ABC):
    """It reads a whole block (an MTU) at a time, into its own memory.

    The binding checks no array, SoapyRemote gives no time for the rest of a block, and a longer read could join
    the two sides of a gap.
    """

    def __init__(self, soapy: Any, radio: Any, stream: Any, rate_hz: float) -> None:
        self._soapy = soapy
        self._radio = radio
        self._stream = stream
        self._rate_hz = rate_hz
        self._block = np.empty(radio.getStreamMTU(stream), np.complex64)
        self._unread = self._block[:0]
        self._end = 0  # the time after the last block
        self._failed_reads = 0  # in a row
        self._clock: ClockReading | None = None

    @abstractmethod
    def _place(self, result: Any) -> int:
        """The time of the block that a read has just given."""

    def _note_failure(self, code: int) -> None:
        self._failed_reads += 1
        if self._failed_reads > _MAX_FAILED_READS:
            raise DeviceError(f"its reads give {self._soapy.errToStr(code)}")

    @property
    def running(self) -> bool:
        return self._clock is not None

    def now(self) -> int:
        clock = self._clock
        return int(clock.time + clock.age_s * self._rate_hz) if clock else 0

    def read(self, out: np.ndarray) -> tuple[int, int]:
        """Like `Device.recv`."""
        first = 0
        count = 0
        while count < out.size and (self._unread.size or self._fetch()):
            time = self._end - self._unread.size
            if not count:
                first = time
            elif time != first + count:
                break
            piece = self._unread[: out.size - count]
            out[count : count + piece.size] = piece
            self._unread = self._unread[piece.size :]
            count += piece.size
        return first, count

    def _read_block(self) -> Any:
        return self._radio.readStream(self._stream, [self._block], self._block.size, timeoutUs=_TIMEOUT_US)

    def _fetch(self) -> bool:
        result = self._read_block()
        if result.ret <= 0:
            self._note_failure(result.ret)
            return False
        self._failed_reads = 0
        self._end = self._place(result) + result.ret
        self._unread = self._block[: result.ret]
        return True


class _Stamp(NamedTuple):
    time: int
    radio_ns: int


class StampedReceiver(Receiver):
    """For a radio with a clock. Only the stamps show lost samples, since a LimeSDR reports none.

    Each stamp is measured from the one before. After an overflow they may fall on half a sample, where rounding
    each by itself would flip to and fro.
    """

    def __init__(self, soapy: Any, radio: Any, stream: Any, rate_hz: float, quirks: Quirks) -> None:
        super().__init__(soapy, radio, stream, rate_hz)
        self._last = _Stamp(0, 0)
        self.rewinds = 0  # how often the clock has gone back
        self._stale_samples = quirks.stale_samples  # that are still to be passed over
        self._clock_lag_samples = self._block.size if quirks.clock_may_lag else 0
        # The least age at which samples have come. The way to the radio is taken to be as long.
        self.latency_samples = round(_MAX_LATENCY_S * rate_hz)

    def ready_time(self, count: int) -> int:
        """What `now` will give when so many more samples have come, at the soonest."""
        blocks = math.ceil(max(count - self._unread.size, 0) / self._block.size)
        return self._end + blocks * self._block.size + self.latency_samples + self._clock_lag_samples

    def _read_block(self) -> Any:
        result = super()._read_block()
        while self._stale_samples > 0 and result.ret > 0:
            self._stale_samples -= result.ret
            result = super()._read_block()
        return result

    def _fetch(self) -> bool:
        if not super()._fetch():
            return False
        age_samples = self.now() - self._clock_lag_samples - self._end
        self.latency_samples = min(self.latency_samples, max(age_samples, 0))
        return True

    def _place(self, result: Any) -> int:
        if not result.flags & self._soapy.SOAPY_SDR_HAS_TIME:
            if not self.running:
                raise DeviceError("it claims a clock, but its samples carry no time")
            return self._end
        time = self.time_at(result.timeNs) if self.running else 0
        self._last = _Stamp(time, result.timeNs)
        if time < self._end:
            self.rewinds += 1
        if not self._clock or self._clock.age_s > _CLOCK_READ_S or time != self._end:
            self._read_clock()
        return time

    def _read_clock(self) -> None:
        stamp_s = monotonic()
        self._clock = ClockReading(self.time_at(self._radio.getHardwareTime()) + self._clock_lag_samples, stamp_s)

    def time_at(self, radio_ns: int) -> int:
        last = self._last
        return last.time + self._soapy.timeNsToTicks(radio_ns - last.radio_ns, self._rate_hz)

    def radio_ns(self, time: int) -> int:
        last = self._last
        return last.radio_ns + self._soapy.ticksToTimeNs(time - last.time, self._rate_hz)


class CountingReceiver(Receiver):
    """For a radio without a clock. Samples are counted, and the host's clock tells how many a gap held.

    A Pluto reports no gap, so a count that falls far behind the host's clock is taken for one too.
    """

    _freshest: ClockReading | None = None  # the block that came soonest for its time
    _after_gap = False

    def _note_failure(self, code: int) -> None:
        super()._note_failure(code)
        if code == self._soapy.SOAPY_SDR_OVERFLOW:
            self._drop_backlog()

    def _fetch(self) -> bool:
        if not super()._fetch():
            return False
        if self._lag(self._end) > _MAX_LAG_S * self._rate_hz:
            self._drop_backlog()
            return False
        return True

    def _lag(self, time: int) -> int:
        """How many samples after `time` the radio has taken, going by the host's clock."""
        if not self._freshest:
            return 0
        return int(self._freshest.time + self._freshest.age_s * self._rate_hz * _SLOWEST_OSCILLATOR) - time

    def _drop_backlog(self) -> None:
        """The host's clock can date only fresh samples. So this reads on until a block has to be waited for."""
        block_s = self._block.size / self._rate_hz
        for _ in range(self._lag(self._end) // self._block.size):
            began_s = monotonic()
            self._read_block()
            if monotonic() - began_s > block_s / 2:
                break
        self._unread = self._block[:0]
        self._after_gap = True

    def _place(self, result: Any) -> int:
        time = self._end
        if self._after_gap:
            time += max(self._lag(time + result.ret), 1)
        self._clock = ClockReading(time + result.ret, monotonic())
        if self._after_gap or self._lag(time + result.ret) <= 0:
            self._freshest = self._clock
        self._after_gap = False
        return time


class ResampledReceiver:
    """Another receiver's samples and times, at the profile's rate. `step` is its samples for each of ours."""

    def __init__(self, source: Receiver, step: float) -> None:
        self._source = source
        self._step = step
        self._run = Run(0, step)
        self._source_end = 0
        _load_kernel(step)

    def now(self) -> int:
        return int(self._source.now() / self._step)

    def read(self, out: np.ndarray) -> tuple[int, int]:
        while lacking := self._run.lacks(out.size):
            samples = np.empty(lacking, np.complex64)
            time, count = self._source.read(samples)
            if not count:
                return 0, 0
            if time != self._source_end:
                self._run = Run(time / self._step, self._step)
            self._run.take(samples[:count])
            self._source_end = time + count
        time = round(self._run.start) + self._run.given
        return time, self._run.give(out)


def _load_kernel(step: float) -> None:
    """Its first use takes seconds, which would overflow a running stream."""
    trial = Run(0, step)
    trial.take(np.zeros(trial.lacks(1), np.complex64))
    trial.give(np.empty(1, np.complex64))
