"""Timed bursts to a USRP through UHD. Not tried on hardware: see docs/hardware.md."""

import contextlib
import queue
import threading
from typing import Any, NamedTuple

import numpy as np

from rpnc.radio.devices.base import RECV_TIMEOUT_S, Device

_FLUSH_SAMPLES = 32
_QUEUED_BURSTS = 32
_POLL_S = 0.02  # how often an idle thread looks for the radio's reports
_STOP_WAIT_S = 2.0


class _Burst(NamedTuple):
    start: int
    samples: np.ndarray


class Transmitter:
    """A thread of its own, since `send` blocks while the device's buffer is full."""

    def __init__(self, device: Device, uhd: Any, streamer: Any, lead_in_samples: int) -> None:
        self._device = device
        self._uhd = uhd
        self._streamer = streamer
        self._lead_in_samples = lead_in_samples
        self._rate_hz = device.tuning.rate_hz
        self._bursts: queue.Queue[_Burst | None] = queue.Queue(_QUEUED_BURSTS)  # None only wakes the thread
        self._end = 0  # of the last burst, with its zeros
        self._stopped = False
        self._thread = threading.Thread(target=self._run, name="rpnc usrp tx", daemon=True)
        self._thread.start()

    def put(self, start: int, samples: np.ndarray) -> None:
        burst = self._padded(start, samples)
        try:
            self._bursts.put_nowait(burst)
        except queue.Full:
            self._device.report("tx_error", start)
        else:
            self._end = burst.start + burst.samples.size

    def _padded(self, start: int, samples: np.ndarray) -> _Burst:
        """Zeros go before the burst while the amplifier wakes, and after it to flush the filters.

        A burst that closely follows the last one gets neither.
        """
        gap = start - self._end
        lead_in = max(min(self._lead_in_samples, gap - _FLUSH_SAMPLES), 0)
        flush = _FLUSH_SAMPLES if lead_in else 0
        padded = np.zeros(lead_in + samples.size + flush, np.complex64)
        padded[lead_in : lead_in + samples.size] = samples
        # Packets that overlap would count as late. So where the last burst's flush reaches into this one,
        # this one loses its head.
        overlap = -gap if -_FLUSH_SAMPLES <= gap < 0 else 0
        return _Burst(start - lead_in + overlap, padded[overlap:])

    def _run(self) -> None:
        message = self._uhd.types.TXAsyncMetadata()
        while not self._stopped:
            burst = self._next_burst()
            try:
                if burst:
                    self._send(burst.start, burst.samples)
                while self._streamer.recv_async_msg(message, 0.0):
                    self._report(message)
            except (RuntimeError, OSError):  # the receiving side notices a dead device, and reopens it
                self._device.report("tx_error", burst.start if burst else 0)

    def _next_burst(self) -> _Burst | None:
        try:
            return self._bursts.get(timeout=_POLL_S)
        except queue.Empty:
            return None

    def _report(self, message: Any) -> None:
        codes = self._uhd.types.TXMetadataEventCode
        if message.event_code != codes.burst_ack:
            at = message.time_spec.to_ticks(self._rate_hz) if message.has_time_spec else self._device.now()
            self._device.report("late" if message.event_code == codes.time_error else "tx_error", at)

    def _metadata(self, at: int, first: bool) -> Any:
        """Every send is stamped: an untimed packet after a discarded one would go out at once."""
        metadata = self._uhd.types.TXMetadata()
        metadata.has_time_spec = True
        metadata.time_spec = self._uhd.types.TimeSpec.from_ticks(at, self._rate_hz)
        metadata.start_of_burst = first
        metadata.end_of_burst = True
        return metadata

    def _send(self, start: int, samples: np.ndarray) -> None:
        sent = 0
        while sent < samples.size and not self._stopped:
            # A slightly late burst would go out without its head, so none is begun or resumed after its time.
            lead = start + sent - self._device.now()
            if lead <= 0:
                break
            timeout_s = (lead + samples.size) / self._rate_hz + RECV_TIMEOUT_S
            sent += self._streamer.send(samples[sent:], self._metadata(start + sent, first=sent == 0), timeout_s)
        if sent == samples.size:
            return
        if sent == 0:
            self._device.report("late", start)
            return
        self._device.report("tx_error", start)
        # A burst left open would underflow, and take the next one with it. An empty packet ends it.
        self._streamer.send(np.zeros((1, 0), np.complex64), self._metadata(start + sent, first=False), RECV_TIMEOUT_S)

    def close(self) -> None:
        self._stopped = True
        with contextlib.suppress(queue.Full):
            self._bursts.put_nowait(None)
        self._thread.join(_STOP_WAIT_S)
