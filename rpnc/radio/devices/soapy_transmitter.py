"""Timed bursts to a SoapySDR radio. Not tried on hardware: see docs/soapy.md."""

import contextlib
import queue
import threading
from collections import deque
from typing import Any

import numpy as np

from rpnc.radio.devices.base import Device, TimedBurst
from rpnc.radio.devices.burst_padding import FLUSH_SAMPLES
from rpnc.radio.devices.soapy_receiver import StampedReceiver

_LEAD_IN_S = 50e-6  # of zeros before a burst, while the amplifier wakes
# A LimeSDR and a bladeRF fill a burst's last packet with up to so many zeros, and drop a burst that starts in them.
_PACKET_SAMPLES = 1024
_JOIN_SAMPLES = 2 * _PACKET_SAMPLES  # so a burst that follows this closely is sent as part of the one before
_PEAK = 0.999  # a bladeRF does not saturate: 1.0 would wrap round to -1.0
_QUEUED_BURSTS = 32
_POLL_S = 0.02  # how often an idle thread looks for the radio's reports
_MAX_REPORTS = 1000  # at one look
_WRITE_TIMEOUT_US = 1_000_000  # longer than any burst is queued ahead, since a write cut short may lose its place


class Transmitter:
    """A thread of its own, since a write blocks while the radio's buffer is full.

    A node's probe follows its burst too closely to be one of its own. So its latest burst is held for what may
    join it, until `release`.
    """

    def __init__(self, device: Device, soapy: Any, radio: Any, stream: Any, clock: StampedReceiver) -> None:
        self._device = device
        self._soapy = soapy
        self._radio = radio
        self._stream = stream
        self._clock = clock
        self._lead_in_samples = round(_LEAD_IN_S * device.tuning.rate_hz)
        # A LimeSDR reports an underflow whenever it has nothing to send, so its reports of them say nothing.
        self._counts_underflows = not radio.getHardwareKey().startswith("Lime")
        # The caller's
        self._held: list[TimedBurst] = []
        self._released_end = 0  # of the last burst, with its zeros
        # The thread's
        self._bursts: queue.Queue[TimedBurst | None] = queue.Queue(_QUEUED_BURSTS)  # None only wakes the thread
        self._written_starts: deque[int] = deque(maxlen=_QUEUED_BURSTS)
        self._stopped = False
        self._thread = threading.Thread(target=self._run, name="rpnc soapy tx", daemon=True)
        self._thread.start()

    def put(self, start: int, samples: np.ndarray) -> None:
        if self._held and not 0 <= start - self._held[-1].end <= _JOIN_SAMPLES:
            self.release()
        parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        self._held.append(TimedBurst(start, np.clip(parts, -_PEAK, _PEAK).view(np.complex64)))
        if self._device.tuning.name == "relay":  # it sends no probes, so holding would only cost time
            self.release()

    def release(self) -> None:
        if not self._held:
            return
        burst = self._padded(self._held)
        try:
            self._bursts.put_nowait(burst)
        except queue.Full:
            self._device.report("tx_error", burst.start)
        else:
            self._released_end = burst.end
        self._held = []

    def _padded(self, pieces: list[TimedBurst]) -> TimedBurst:
        """One burst, with zeros before, between and after the pieces. Right after another, the amplifier is awake."""
        start = pieces[0].start
        if start - self._lead_in_samples >= self._released_end + _PACKET_SAMPLES:
            start -= self._lead_in_samples
        samples = np.zeros(pieces[-1].end + FLUSH_SAMPLES - start, np.complex64)
        for piece in pieces:
            samples[piece.start - start : piece.end - start] = piece.samples
        return TimedBurst(start, samples)

    def _run(self) -> None:
        while not self._stopped:
            burst = self._next_burst()
            try:
                if burst:
                    self._send(burst)
                if self._written_starts:
                    self._take_reports()
            except RuntimeError:  # the receiving side notices a dead radio, and reopens it
                if burst:
                    self._device.report("tx_error", burst.start)

    def _next_burst(self) -> TimedBurst | None:
        try:
            return self._bursts.get(timeout=_POLL_S)
        except queue.Empty:
            return None

    def _write(self, samples: np.ndarray, time: int | None) -> int:
        """Gives a count or an error code. A module that takes only part clears END_BURST itself."""
        flags = self._soapy.SOAPY_SDR_END_BURST
        time_ns = 0
        if time is not None:
            flags |= self._soapy.SOAPY_SDR_HAS_TIME
            time_ns = self._clock.radio_ns(time)
        return self._radio.writeStream(self._stream, [samples], samples.size, flags, time_ns, _WRITE_TIMEOUT_US).ret

    def _send(self, burst: TimedBurst) -> None:
        if burst.start <= self._clock.now():  # it would go out without its head, or at the wrong time
            self._device.report("late", burst.start)
            return
        sent = 0
        while sent < burst.samples.size and not self._stopped:
            taken = self._write(burst.samples[sent:], time=None if sent else burst.start)
            if taken <= 0:
                self._device.report("late" if taken == self._soapy.SOAPY_SDR_TIME_ERROR else "tx_error", burst.start)
                break
            sent += taken
        if 0 < sent < burst.samples.size:  # a burst left open would take the next one with it
            self._write(np.zeros(1, np.complex64), time=None)
        self._written_starts.append(burst.start)

    def _take_reports(self) -> None:
        """A bladeRF keeps a report for every burst until it is read, also for those that went well."""
        soapy = self._soapy
        for _ in range(_MAX_REPORTS):
            status = self._radio.readStreamStatus(self._stream, timeoutUs=0)
            if status.ret in (soapy.SOAPY_SDR_TIMEOUT, soapy.SOAPY_SDR_NOT_SUPPORTED):
                return
            if status.ret == soapy.SOAPY_SDR_TIME_ERROR:
                self._device.report("late", self._burst_of(status))
            elif status.ret < 0 and (status.ret != soapy.SOAPY_SDR_UNDERFLOW or self._counts_underflows):
                self._device.report("tx_error", self._burst_of(status))

    def _burst_of(self, status: Any) -> int:
        """A LimeSDR dates a report by its stream and not by the burst. So it is put down to the last one begun."""
        is_timed = status.flags & self._soapy.SOAPY_SDR_HAS_TIME
        time = self._clock.time_at(status.timeNs) if is_timed else self._clock.now()
        return max((start for start in self._written_starts if start <= time), default=self._written_starts[0])

    def close(self) -> None:
        """Closing the stream under a write would crash. So this waits for the write, which has a timeout."""
        self._stopped = True
        with contextlib.suppress(queue.Full):
            self._bursts.put_nowait(None)
        self._thread.join()
