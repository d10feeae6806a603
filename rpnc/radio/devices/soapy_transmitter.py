"""Timed bursts to a SoapySDR radio, from a thread, since a write blocks while the radio's buffer is full."""

import contextlib
import queue
import threading

import numpy as np

from rpnc.radio.devices.base import Device, TimedBurst
from rpnc.radio.devices.burst_padding import FLUSH_SAMPLES
from rpnc.radio.devices.soapy_quirks import Quirks
from rpnc.radio.devices.soapy_receiver import StampedReceiver
from rpnc.radio.devices.soapy_writer import WAY_S, SoapyWriter

_JOIN_SAMPLES = 2048  # a burst that follows this closely is sent as part of the one before
_PEAK = 0.999  # a bladeRF does not saturate: 1.0 would wrap round to -1.0
_QUEUED_BURSTS = 32
_POLL_S = 0.02  # how often an idle thread looks for the radio's reports
_WAKE_S = 5e-4  # allowed for the thread to wake when a tail is due
_LOOK_S = 1e-3  # and for a look at the reports, which asks a bladeRF for its time
_JAMMED_S = 2.0  # a radio that has taken no burst for so long, though it was offered one, will not recover by itself
_NO_BURST: list[TimedBurst] = []  # in the queue: the last burst's tail is to leave


class Transmitter:
    """Two things wait for what may follow them.

    A node's probe follows its burst too closely to be one of its own. So its latest burst is held until `release`.
    And a burst's tail waits for the next slot's burst (see `Packets`), while one can still start in its packet.
    """

    def __init__(self, device: Device, writer: SoapyWriter, clock: StampedReceiver, quirks: Quirks) -> None:
        self._device = device
        self._writer = writer
        self._clock = clock
        self._rate_hz = device.tuning.rate_hz
        self._packet_samples = quirks.packet_samples
        # How much sooner a burst must come, to find the last one's tail still waiting. That begins up to a packet
        # before the last burst's end, and its packet ends up to one after.
        has_tails = quirks.packet_samples > 1
        self._notice_samples = 2 * quirks.packet_samples + round(_WAKE_S * self._rate_hz) if has_tails else 0
        # The caller's
        self._held: list[TimedBurst] = []
        self._released_end: int | None = None  # of the last burst, while its tail may be waiting
        # The thread's
        self._bursts: queue.Queue[list[TimedBurst] | None] = queue.Queue(_QUEUED_BURSTS)  # None only wakes the thread
        self._written_end = 0  # of the last burst
        self._stopped = False
        self._thread = threading.Thread(target=self._run, name="rpnc soapy tx", daemon=True)
        self._thread.start()

    @property
    def lead_samples(self) -> int:
        """How long before its start a burst must be handed over."""
        return round(WAY_S * self._rate_hz) + self._clock.latency_samples + self._notice_samples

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
        pieces, self._held = self._held, []
        try:
            self._bursts.put_nowait(pieces)
        except queue.Full:
            self._device.report("tx_error", pieces[0].start)
        else:
            self._released_end = pieces[-1].end if self._notice_samples else None

    def release_for_read(self, count: int) -> None:
        """No burst comes until so many samples have. If it could then not share a tail's packet, that need not wait."""
        self.release()
        next_start = self._clock.ready_time(count) + self.lead_samples
        if self._released_end is not None and next_start >= self._tail_limit(self._released_end):
            self._released_end = None
            with contextlib.suppress(queue.Full):
                self._bursts.put_nowait(_NO_BURST)

    def _tail_limit(self, burst_end: int) -> int:
        """The packet of a burst's tail ends before this."""
        return burst_end + FLUSH_SAMPLES + self._packet_samples

    @property
    def is_jammed(self) -> bool:
        return self._writer.failing_samples > _JAMMED_S * self._rate_hz

    def _run(self) -> None:
        while not self._stopped:
            pieces = self._next_burst()
            try:
                self._serve(pieces)
            except RuntimeError:  # the receiving side notices a dead radio, and reopens it
                if pieces:
                    self._device.report("tx_error", pieces[0].start)
        with contextlib.suppress(RuntimeError):
            self._writer.send_tail()

    def _tail_wait_s(self) -> float:
        """Until a burst can no longer start in the tail's packet. The station may be too busy to say so."""
        return (self._tail_limit(self._written_end) - self._clock.now() - self.lead_samples) / self._rate_hz

    def _next_burst(self) -> list[TimedBurst] | None:
        wait_s = min(max(self._tail_wait_s(), 0), _POLL_S) if self._writer.has_tail else _POLL_S
        try:
            return self._bursts.get(timeout=wait_s)
        except queue.Empty:
            return None

    def _serve(self, pieces: list[TimedBurst] | None) -> None:
        if pieces:
            self._written_end = pieces[-1].end
            self._writer.send(pieces)
        elif pieces is _NO_BURST or self._tail_wait_s() <= 0:
            self._writer.send_tail()
        if not self._writer.has_tail or self._tail_wait_s() > _LOOK_S:
            self._writer.take_reports()

    def close(self) -> None:
        """Closing the stream under a write would crash. So this waits for the write, and its caller sets the limit."""
        self._stopped = True
        with contextlib.suppress(queue.Full):
            self._bursts.put_nowait(None)
        self._thread.join()
