"""A USRP as a device, through UHD. Not tried on hardware: see docs/hardware.md."""

import contextlib
import time
from typing import Any

import numpy as np

from rpnc.device_kinds.usrp import UsrpSettings
from rpnc.errors import DeviceError, InputError
from rpnc.radio.devices.base import RECV_TIMEOUT_S, ClockReading, Device, DeviceRequest
from rpnc.radio.devices.time_limit import close_in_time, open_in_time
from rpnc.radio.devices.transmit_thread import TransmitThread
from rpnc.radio.devices.usrp_setup import load_uhd, one_line, open_usrp
from rpnc.radio.devices.usrp_time import SampleGrid
from rpnc.radio.devices.usrp_transmitter import UsrpWriter

_START_DELAY_S = 0.05  # from the command to the stream's start. Each restart in a row waits so much longer.
_CLOCK_READ_S = 0.25  # reading the clock is a round trip that holds the GIL, so it is extrapolated between
_TIMEOUTS_TO_RESTART = 3
_RESTARTS_TO_REOPEN = 3
_REOPEN_S = 1.0  # between tries
# What is still queued at the close is read out for so long at most, in reads of so many samples.
_DRAIN_S = 1.0
_DRAIN_SAMPLES = 1 << 16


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
        self._rx: Any = None
        self._tx: TransmitThread | None = None
        self._tried_s = 0.0  # when it was last tried to reopen
        self._open()

    def _open(self) -> None:
        self._usrp = open_in_time(
            "opening the USRP", lambda: open_usrp(self._uhd, self._args, self.tuning, self._settings)
        )
        self._timeouts = self._restarts = 0  # in a row
        self._streaming = False  # begun by the first `recv`, so that no samples pile up before it
        try:
            self._grid = SampleGrid(self._uhd.types.TimeSpec, self._usrp.get_master_clock_rate(), self.tuning.rate_hz)
            self._read_clock()
            self.epoch_ns = time.time_ns() - round(self._clock.time * 1e9 / self.tuning.rate_hz)
            self._rx = self._usrp.get_rx_stream(self._stream_args(""))
            if self.tuning.tx_hz:
                streamer = self._usrp.get_tx_stream(self._stream_args("underflow_policy=next_burst"))
                lead_in_samples = round(self._settings.lead_in_ms * 1e-3 * self.tuning.rate_hz)
                self._tx = TransmitThread(self, UsrpWriter(self, self._uhd, streamer, self._grid), lead_in_samples)
        except RuntimeError as error:
            self.close()
            raise DeviceError(f"the USRP cannot stream: {error}") from None

    def _stream_args(self, extra: str) -> Any:
        args = self._uhd.usrp.StreamArgs("fc32", "sc16")
        args.channels = [0]
        args.args = extra
        return args

    def _read_clock(self) -> None:
        # Stamped before the call: the estimate then errs ahead, by about the way to the device.
        stamp_s = time.monotonic()
        self._clock = ClockReading(self._grid.sample_at(self._usrp.get_time_now()), stamp_s)

    def _start_stream(self) -> None:
        types = self._uhd.types
        self._read_clock()
        delay = round(_START_DELAY_S * (1 + self._restarts) * self.tuning.rate_hz)
        command = types.StreamCMD(types.StreamMode.start_cont)
        command.stream_now = False
        command.time_spec = self._grid.spec_of(self.now() + delay, self._grid.offset_ticks)
        self._rx.issue_stream_cmd(command)
        self._streaming = True

    def _stop_stream(self, streamer: Any) -> None:
        types = self._uhd.types
        streamer.issue_stream_cmd(types.StreamCMD(types.StreamMode.stop_cont))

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
            self.problem = f"the USRP has gone: {one_line(error)}"
            self.close()
            return 0, 0

    def _receive(self, out: np.ndarray) -> tuple[int, int]:
        if not self._streaming:
            self._start_stream()
        elif self._clock.age_s > _CLOCK_READ_S:
            self._read_clock()
        count = self._rx.recv(out, self._metadata, RECV_TIMEOUT_S)
        code = self._metadata.error_code
        codes = self._uhd.types.RXMetadataErrorCode
        if count and code == codes.none:
            self._timeouts = self._restarts = 0
            self.problem = None
            return self._grid.align(self._metadata.time_spec), count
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
        self._timeouts = 0
        self._restarts += 1
        if self._restarts > _RESTARTS_TO_REOPEN:
            raise DeviceError("its receive stream will not start")
        self._stop_stream(self._rx)
        self._streaming = False  # the next `recv` starts it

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
        return int(self._clock.time) + round(self._clock.age_s * self.tuning.rate_hz)

    def close(self) -> None:
        if self._usrp is None:
            return
        usrp, rx, tx, was_streaming = self._usrp, self._rx, self._tx, self._streaming
        self._usrp = self._rx = self._tx = None

        def release() -> None:
            nonlocal usrp, rx, tx
            if tx:
                tx.close()
            if was_streaming:
                self._drain(rx)
            tx = rx = usrp = None  # UHD closes each with its last reference, and the device must go last

        close_in_time(release)

    def _drain(self, streamer: Any) -> None:
        """The device is left clean only once its queue is read out."""
        rest = np.empty(_DRAIN_SAMPLES, np.complex64)
        metadata = self._uhd.types.RXMetadata()
        deadline_s = time.monotonic() + _DRAIN_S
        with contextlib.suppress(RuntimeError, OSError):
            self._stop_stream(streamer)
            while streamer.recv(rest, metadata, RECV_TIMEOUT_S) and time.monotonic() < deadline_s:
                pass

    def disown(self) -> None:
        super().disown()
        if self._usrp is not None:
            UsrpDevice._open_at_fork = True
