"""The transmit streams of the stand-in radios. Their times are the air's."""

import threading
from collections import deque

import numpy as np

from tests.radio.devices.soapy.models import TX
from tests.radio.devices.soapy.streams import END_BURST, HAS_TIME, TIME_ERROR, TIMEOUT, UNDERFLOW

_PIPELINE_SAMPLES = 50  # leave the filters only when more samples follow them
_LIME_PACKET_SAMPLES = 1020
_BLADERF_HEADER_SAMPLES = 4  # of each message
_NOTHING = np.empty(0, np.complex64)


class _Stream:
    def __init__(self, radio):
        self._radio = radio
        self._is_open = False  # a burst
        self._runs = deque()  # each a time and samples, on their way to the air
        self._radiating = threading.Lock()
        self._pipeline = _NOTHING
        self._pipeline_end = None
        self.reports = deque()  # each a code and a stamp
        self.bursts = 0  # that were closed
        self.spoilt = 0  # times that it dropped samples, or played them off their time

    def status(self):
        self.radiate()
        return self.reports.popleft() if self.reports else (TIMEOUT, None)

    def _report(self, code, time):
        self.reports.append((code, self._radio.rx.stamp_ns(time)))

    def _soonest(self):
        """When a sample that is written now can be played."""
        air = self._radio.air
        latency_ms = air.medium.settings.latency_ms if hasattr(air, "medium") else 0
        return air.now() + round(latency_ms * 1e-3 * air.tuning.rate_hz)

    def _count_taken(self, count):
        """Or the code of a failure."""
        if self._radio.fault("jammed"):
            self._radio.faults.appendleft("jammed")
            return TIMEOUT
        if self._is_open and self._radio.fault("stuck"):
            return TIMEOUT
        return count // 3 if count > 2 and self._radio.fault("partial") else count

    def radiate(self):
        """The air gets each unbroken run of samples in one piece."""
        with self._radiating:
            while self._runs:
                start, samples = self._runs.popleft()
                parts = [self._pipeline if start == self._pipeline_end else _NOTHING, samples]
                end = start + samples.size
                while self._runs and self._runs[0][0] == end:
                    parts.append(self._runs.popleft()[1])
                    end += parts[-1].size
                run = np.concatenate(parts)
                self._pipeline, self._pipeline_end = run[-_PIPELINE_SAMPLES:], end
                if run[:-_PIPELINE_SAMPLES].any():
                    with self._radio.lock:
                        self._radio.air.send(end - run.size, run[:-_PIPELINE_SAMPLES])


class Transmission(_Stream):
    """A USRP's. It drops a burst that is late, or that leaves the transmitter no moment to go off, and says so."""

    def __init__(self, radio):
        super().__init__(radio)
        self._pieces = []
        self._start = 0
        self._free_from = 0

    def write(self, samples, flags, stamp_ns):
        assert bool(flags & HAS_TIME) != self._is_open, "the first piece, and no other, must have a time"
        assert flags & END_BURST, "this stand-in plays a burst only once it is closed"
        count = self._count_taken(samples.size)
        if count < 0:
            return count
        if not self._is_open:
            self._start = self._radio.rx.air_time(stamp_ns)
        self._pieces.append(samples[:count].copy())
        self._is_open = count < samples.size
        if not self._is_open:
            burst, self._pieces = np.concatenate(self._pieces), []
            if self._start < max(self._soonest(), self._free_from) or self._radio.fault("late"):
                self.note_late(self._start)
            else:
                self._play(burst)
                self.radiate()
                self.bursts += 1
        return count

    def note_late(self, time):
        self.spoilt += 1
        self._report(TIME_ERROR, time)

    def _play(self, burst):
        self._runs.append((self._start, burst))
        self._free_from = self._start + burst.size + 1
        self._report(UNDERFLOW if self._radio.fault("underflow") else 0, self._free_from)


class LimeTransmission(Transmission):
    """It fills a burst's last packet with zeros. Its reports are dated by the stream, and not by the burst."""

    def write(self, samples, flags, stamp_ns):
        return TIME_ERROR if flags & HAS_TIME and stamp_ns <= 0 else super().write(samples, flags, stamp_ns)

    def note_late(self, time):
        super().note_late(max(self._radio.air.now() + 777, time))

    def _play(self, burst):
        padded = np.pad(burst, (0, -burst.size % _LIME_PACKET_SAMPLES))
        self._runs.append((self._start, padded))
        self._free_from = self._start + padded.size
        self._report(UNDERFLOW, self._free_from)  # it has nothing more to send


class BladeTransmission(_Stream):
    """After `sync_tx` in libbladeRF's sync.c, and SoapyBladeRF's `writeStream`.

    A buffer leaves only when it is full, and the end of a burst fills it with zeros. The library refuses a time that
    lies before what it has taken, but never looks at the radio's clock. The FPGA plays late samples at once.
    """

    def __init__(self, radio):
        super().__init__(radio)
        message_samples = radio.model.message_samples
        self._message_samples = message_samples - _BLADERF_HEADER_SAMPLES
        self._buffer_samples = -(-radio.getStreamMTU(TX) // message_samples) * self._message_samples
        self._buffer = []  # its runs
        self._filled = 0
        self._next = radio.rx.air_time(0)  # the library's time for the next sample
        self._played_until = self._next
        self.refused = 0

    def write(self, samples, flags, stamp_ns):
        assert self._is_open or flags & HAS_TIME, "it would go out at once"
        time = self._radio.rx.air_time(stamp_ns) if flags & HAS_TIME else self._next
        if time < self._next:
            self.refused += 1
            return TIME_ERROR
        count = self._count_taken(min(samples.size, self._radio.getStreamMTU(TX)))
        if count < 0:
            return count
        if self._radio.fault("held_up"):  # the host, in the middle of the call
            self._radio.air.now_s += (time + 3000 - self._soonest()) / self._radio.rate_hz
        if self._is_open:  # a new time pads the gap, but no further than the end of the message
            self._take(np.zeros(min(time - self._next, -self._filled % self._message_samples), np.complex64))
        self._next = time
        steps = (samples[:count].view(np.float32) * 2048).astype(np.int32)  # twelve bits, which wrap round
        self._take((((steps + 2048) & 4095) / np.float32(2048) - 1).astype(np.float32).view(np.complex64))
        self._is_open = not (flags & END_BURST and count == samples.size)
        if not self._is_open:
            self._take(np.zeros(-self._filled % self._buffer_samples, np.complex64))
            self._report(UNDERFLOW if self._radio.fault("underflow") else 0, self._next)
            self.radiate()
            self.bursts += 1
        return count

    def _take(self, samples):
        while samples.size:
            part, samples = np.split(samples, [self._buffer_samples - self._filled])
            self._buffer.append((self._next, part))
            self._next += part.size
            self._filled += part.size
            if self._filled == self._buffer_samples:
                self._submit()

    def _submit(self):
        soonest = self._soonest()
        for time, samples in self._buffer:
            start = max(time, soonest, self._played_until)
            self.spoilt += start != time and bool(samples.any())
            self._runs.append((start, samples))
            self._played_until = start + samples.size
        self._buffer = []
        self._filled = 0

    def note_late(self, time):
        self.spoilt += 1


TRANSMISSIONS = {"lime": LimeTransmission, "bladerf": BladeTransmission}
