"""Streaming to and from a USRP through UHD. Not tried on hardware: see docs/hardware.md."""

import contextlib
import queue
import threading
import time
from typing import Any

import numpy as np

from rpnc.device_kinds.usrp import UsrpSettings
from rpnc.errors import DeviceError, InputError
from rpnc.radio.devices.base import RECV_TIMEOUT_S, Device, DeviceRequest
from rpnc.radio.devices.usrp_setup import load_uhd, open_usrp

_START_DELAY_S = 0.05
_CLOCK_READ_S = 0.25  # reading the clock is a round trip that holds the GIL, so it is extrapolated between
_TIMEOUTS_TO_RESTART, _RESTARTS_TO_REOPEN = 3, 3
_REOPEN_S = 1.0
_FLUSH_SAMPLES = 32
_QUEUED_BURSTS = 32


class _Transmitter:
    """A thread of its own, since `send` blocks while the device's buffer is full."""

    def __init__(self, device: "UsrpDevice", uhd: Any, streamer: Any, lead_in_samples: int) -> None:
        self._device, self._uhd, self._streamer, self._lead_in = device, uhd, streamer, lead_in_samples
        self._rate_hz = device.tuning.rate_hz
        self._bursts: queue.Queue[tuple[int, np.ndarray] | None] = queue.Queue(_QUEUED_BURSTS)
        self._end = 0  # of the last burst
        self._stopped = False
        self._thread = threading.Thread(target=self._run, name="rpnc usrp tx", daemon=True)
        self._thread.start()

    def put(self, start: int, samples: np.ndarray) -> None:
        """Zeros go before the burst while the amplifier wakes, and after it to flush the filters."""
        lead_in = max(min(self._lead_in, start - self._end - _FLUSH_SAMPLES), 0)
        padded = np.zeros(lead_in + samples.size + (_FLUSH_SAMPLES if lead_in else 0), np.complex64)
        padded[lead_in : lead_in + samples.size] = samples
        # The last burst's flush may reach into this one, and overlapping packets would count as late.
        overlap = max(self._end - start, 0) if self._end - start <= _FLUSH_SAMPLES else 0
        try:
            self._bursts.put_nowait((start - lead_in + overlap, padded[overlap:]))
            self._end = start - lead_in + padded.size
        except queue.Full:
            self._device.report("tx_error", start)

    def _run(self) -> None:
        message = self._uhd.types.TXAsyncMetadata()
        while not self._stopped:
            start = 0
            try:
                with contextlib.suppress(queue.Empty):
                    if burst := self._bursts.get(timeout=0.02):
                        start = burst[0]
                        self._send(*burst)
                while self._streamer.recv_async_msg(message, 0.0):
                    self._take(message)
            except (RuntimeError, OSError):  # the receiving side notices a dead device, and reopens it
                self._device.report("tx_error", start)

    def _take(self, message: Any) -> None:
        codes = self._uhd.types.TXMetadataEventCode
        if message.event_code != codes.burst_ack:
            at = message.time_spec.to_ticks(self._rate_hz) if message.has_time_spec else self._device.now()
            self._device.report("late" if message.event_code == codes.time_error else "tx_error", at)

    def _metadata(self, at: int, first: bool) -> Any:
        """Every send is stamped: an untimed packet after a discarded one would go out at once."""
        metadata = self._uhd.types.TXMetadata()
        metadata.has_time_spec, metadata.time_spec = (True, self._uhd.types.TimeSpec.from_ticks(at, self._rate_hz))
        metadata.start_of_burst, metadata.end_of_burst = first, True
        return metadata

    def _send(self, start: int, samples: np.ndarray) -> None:
        sent = 0
        # A slightly late burst would go out without its head, so none is begun or resumed after its time.
        while sent < samples.size and (lead := start + sent - self._device.now()) > 0 and not self._stopped:
            timeout_s = (lead + samples.size) / self._rate_hz + RECV_TIMEOUT_S
            sent += self._streamer.send(samples[sent:], self._metadata(start + sent, not sent), timeout_s)
        if sent < samples.size:
            self._device.report("tx_error" if sent else "late", start)
            if sent:  # a burst left open would underflow, and take the next one with it
                self._streamer.send(np.zeros((1, 0), np.complex64), self._metadata(start + sent, False), RECV_TIMEOUT_S)

    def close(self) -> None:
        self._stopped = True
        with contextlib.suppress(queue.Full):
            self._bursts.put_nowait(None)
        self._thread.join(2)


class UsrpDevice(Device):
    _usrp: Any = None
    # UHD keeps a table of open devices. In a forked child it would hand out the parent's, without their threads.
    _open_at_fork = False

    def __init__(self, request: DeviceRequest) -> None:
        if self._open_at_fork:
            raise DeviceError(
                "cannot open a USRP: this process was forked while one was open, which UHD does not survive; "
                'fork before opening any, or use multiprocessing\'s "spawn" start method'
            )
        super().__init__(request.tuning)
        self._uhd = load_uhd()
        self._args = request.argument
        self._settings: UsrpSettings = request.settings
        self._metadata = self._uhd.types.RXMetadata()
        self._lead_in = round(self._settings.lead_in_ms * 1e-3 * self.tuning.rate_hz) if self.tuning.tx_hz else 0
        self._rx: Any = None
        self._tx: _Transmitter | None = None
        self._tried_s = 0.0
        self._open()

    def _open(self) -> None:
        self._usrp = open_usrp(self._uhd, self._args, self.tuning, self._settings)
        self._timeouts = self._restarts = 0
        self._streaming = False  # begun by the first `recv`, so that no samples pile up before it
        try:
            self._read_clock()
            self.epoch_ns = time.time_ns() - round(self._clock[0] * 1e9 / self.tuning.rate_hz)
            self._rx = self._usrp.get_rx_stream(self._stream_args(""))
            if self.tuning.tx_hz:
                streamer = self._usrp.get_tx_stream(self._stream_args("underflow_policy=next_burst"))
                self._tx = _Transmitter(self, self._uhd, streamer, self._lead_in)
        except RuntimeError as error:
            self.close()
            raise DeviceError(f"the USRP cannot stream: {error}") from None

    def _stream_args(self, extra: str) -> Any:
        args = self._uhd.usrp.StreamArgs("fc32", "sc16")
        args.channels, args.args = [0], extra
        return args

    def _read_clock(self) -> None:
        # Stamped before the call: the estimate then errs ahead, by about the way to the device.
        stamp = time.monotonic()
        self._clock = (self._usrp.get_time_now().to_ticks(self.tuning.rate_hz), stamp)

    def _command(self, start: bool) -> None:
        types = self._uhd.types
        command = types.StreamCMD(types.StreamMode.start_cont if start else types.StreamMode.stop_cont)
        if start:
            self._read_clock()
            delay = round(_START_DELAY_S * (1 + self._restarts) * self.tuning.rate_hz)
            command.stream_now, command.time_spec = (
                False,
                types.TimeSpec.from_ticks(self.now() + delay, self.tuning.rate_hz),
            )
        self._rx.issue_stream_cmd(command)
        self._streaming = start

    def recv(self, out: np.ndarray) -> tuple[int, int]:
        # UHD checks none of this, and would overrun the memory or fill a copy.
        if out.dtype != np.complex64 or out.ndim != 1 or not out.size or not out.flags.carray:
            raise InputError("a USRP receives into a writable, contiguous, flat array of complex64")
        if self._rx is None:
            self._reopen()
            return 0, 0
        try:
            return self._receive(out)
        except (RuntimeError, OSError) as error:
            self.problem = f"the USRP has gone: {' '.join(str(error).split())}"
            self.close()
            return 0, 0

    def _receive(self, out: np.ndarray) -> tuple[int, int]:
        if not self._streaming:
            self._command(start=True)
        elif time.monotonic() - self._clock[1] > _CLOCK_READ_S:
            self._read_clock()
        count = self._rx.recv(out, self._metadata, RECV_TIMEOUT_S)
        code, codes = self._metadata.error_code, self._uhd.types.RXMetadataErrorCode
        if count and code == codes.none:
            self._timeouts = self._restarts = 0
            self.problem = None
            return self._metadata.time_spec.to_ticks(self.tuning.rate_hz), count
        if code == codes.overflow:  # the stream goes on by itself; the next timestamp tells where
            self.report("link_loss" if self._metadata.out_of_sequence else "overflow")
        elif code == codes.late:
            self._restart_stream("late_start")
        elif code in (codes.timeout, codes.none):
            self._timeouts += 1
            if self._timeouts >= _TIMEOUTS_TO_RESTART:
                self._restart_stream("stream_stopped")
        else:
            self.report("bad_packet")
        return 0, 0

    def _restart_stream(self, cause: str) -> None:
        self.report(cause)
        self._timeouts, self._restarts = 0, self._restarts + 1
        if self._restarts > _RESTARTS_TO_REOPEN:
            raise DeviceError("its receive stream will not start")
        self._command(start=False)

    def _reopen(self) -> None:
        time.sleep(RECV_TIMEOUT_S)
        if time.monotonic() - self._tried_s > _REOPEN_S:
            self._tried_s = time.monotonic()
            with contextlib.suppress(DeviceError):
                self._open()
                self.report("restart")

    def send(self, time: int, samples: np.ndarray) -> None:
        if self._tx:
            self._tx.put(time, samples)
        else:
            self.report("tx_error", time)

    def now(self) -> int:
        ticks, stamp = self._clock
        return ticks + round((time.monotonic() - stamp) * self.tuning.rate_hz)

    def close(self) -> None:
        if self._tx:
            self._tx.close()
        if self._rx is not None and self._streaming:
            with contextlib.suppress(RuntimeError, OSError):
                self._command(start=False)
                rest = np.empty(1 << 16, np.complex64)
                for _ in range(1000):  # the device is left clean only once its queue is read out
                    if not self._rx.recv(rest, self._metadata, RECV_TIMEOUT_S):
                        break
        self._usrp = self._rx = self._tx = None

    def disown(self) -> None:
        super().disown()
        if self._usrp is not None:
            UsrpDevice._open_at_fork = True
