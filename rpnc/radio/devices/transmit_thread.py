"""Timed bursts to a real radio, from a thread, since writing blocks while the radio's buffer is full."""

import contextlib
import queue
import threading
from typing import Protocol

import numpy as np

from rpnc.radio.devices.base import RECV_TIMEOUT_S, Device
from rpnc.radio.devices.burst_padding import Padded, Padding, Piece

_QUEUED_BURSTS = 32
_POLL_S = 0.02  # how often an idle thread looks for the radio's reports
_MOST_WRITE_WAIT_S = 0.5  # the thread then looks whether it is to stop, and otherwise writes on
# A node's burst is left open for a moment, since a probe may be about to follow it. If it ran out while open, the radio
# would underflow. So the wait takes only this share of the time that is left, and with less than the least, none.
_FOLLOWER_WAIT_SHARE = 1 / 3
_LEAST_OPEN_S = 0.001


class Writer(Protocol):
    """What differs between radios' libraries. Any method may raise RuntimeError or OSError for a dead radio."""

    def write(self, piece: Piece, closes: bool, timeout_s: float) -> int:
        """Gives how many samples the radio took. With `closes` it goes off after the last, if it took them all."""

    def close_burst(self, at: int, timeout_s: float) -> None:
        """Have the transmitter go off after what it has taken, which ends at `at`."""

    def poll(self) -> None:
        """Pass the radio's complaints to the device's `report`."""


class TransmitThread:
    def __init__(self, device: Device, writer: Writer, lead_in_samples: int) -> None:
        self._device = device
        self._writer = writer
        self._padding = Padding(lead_in_samples)
        self._rate_hz = device.tuning.rate_hz
        self._sends_probes = device.tuning.name != "relay"
        self._bursts: queue.Queue[Padded | None] = queue.Queue(_QUEUED_BURSTS)  # None only wakes the thread
        self._stopped = False
        self._thread = threading.Thread(target=self._run, name="rpnc transmit", daemon=True)
        self._thread.start()

    def put(self, start: int, samples: np.ndarray) -> None:
        try:
            self._bursts.put_nowait(self._padding.pad(start, samples))
        except queue.Full:
            self._device.report("tx_error", start)

    def _run(self) -> None:
        while not self._stopped or self._padding.is_open:
            burst = self._next_burst()
            try:
                self._serve(burst)
            except (RuntimeError, OSError):  # the receiving side notices a dead radio, and reopens it
                self._padding.is_open = False
                self._device.report("tx_error", burst.start if burst else self._padding.end)

    def _next_burst(self) -> Padded | None:
        if self._stopped:
            return None
        wait_s = _FOLLOWER_WAIT_SHARE * self._time_left_s() if self._padding.is_open else _POLL_S
        try:
            return self._bursts.get(timeout=wait_s)
        except queue.Empty:
            return None

    def _time_left_s(self) -> float:
        """Until the last piece has been played."""
        return max(self._padding.end - self._device.now(), 0) / self._rate_hz

    def _timeout_s(self) -> float:
        """A full buffer makes room only as it plays. A thread that is to stop does not wait for that."""
        return RECV_TIMEOUT_S if self._stopped else self._time_left_s() + RECV_TIMEOUT_S

    def _serve(self, burst: Padded | None) -> None:
        if not (burst and self._padding.joins(burst)):
            self._close_burst(self._padding.end)
        if burst:
            self._send(self._padding.next_piece(burst))
        self._writer.poll()

    def _close_burst(self, at: int) -> None:
        if self._padding.is_open:
            self._padding.is_open = False
            self._writer.close_burst(at, self._timeout_s())

    def _send(self, piece: Piece) -> None:
        closes = not self._sends_probes or self._time_left_s() < _LEAST_OPEN_S
        rest = self._write_in_time(piece, closes)
        if not rest.samples.size:
            self._padding.is_open = not closes
        elif rest.opens:
            self._device.report("late", piece.start)
        else:  # a burst that stayed open would underflow, and take the next one with it
            self._device.report("tx_error", piece.start)
            self._padding.is_open = True
            self._close_burst(rest.start)

    def _write_in_time(self, piece: Piece, closes: bool) -> Piece:
        """Gives what the radio did not take."""
        while piece.samples.size and not self._stopped:
            # A slightly late burst would go out without its head, so none is begun or resumed after its time.
            if piece.start <= self._device.now():
                break
            count = self._writer.write(piece, closes, min(self._timeout_s(), _MOST_WRITE_WAIT_S))
            if count:
                piece = Piece(piece.start + count, piece.samples[count:], opens=False)
        return piece

    def close(self) -> None:
        """The device must outlive any write. So this waits for the write, and its caller sets the limit."""
        self._stopped = True
        with contextlib.suppress(queue.Full):
            self._bursts.put_nowait(None)
        self._thread.join()
