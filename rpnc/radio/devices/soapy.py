"""A radio as a device, through SoapySDR. Not tried on hardware: see docs/soapy.md."""

import contextlib
import time

import numpy as np

from rpnc.errors import DeviceError, InputError, RPNCError
from rpnc.radio.devices.base import RECV_TIMEOUT_S, Device, DeviceRequest
from rpnc.radio.devices.soapy_binding import load_soapy
from rpnc.radio.devices.soapy_radio import OpenRadio
from rpnc.radio.devices.time_limit import close_in_time, open_in_time

_REOPEN_S = 1.0  # between tries


class SoapyDevice(Device):
    # SoapySDR keeps a table of open radios. In a forked child it would hand out the parent's, without their threads.
    _open_at_fork = False
    _is_open = False

    def __init__(self, request: DeviceRequest) -> None:
        if self._open_at_fork:
            raise DeviceError(
                "cannot open a radio: this process was forked while one was open, which SoapySDR does not survive; "
                'fork before opening any, or use multiprocessing\'s "spawn" start method'
            )
        super().__init__(request.tuning)
        self._soapy = load_soapy()
        self._request = request
        self._tried_s = 0.0  # when it was last tried to reopen
        self._open()

    def _open(self) -> None:
        self._radio = open_in_time(
            "opening the radio", lambda: OpenRadio(self._soapy, self, self._request), undo=OpenRadio.close
        )
        self._end: int | None = None  # the time after the last samples that were given
        self._is_open = True

    def recv(self, out: np.ndarray) -> tuple[int, int]:
        if out.dtype != np.complex64 or out.ndim != 1 or not out.flags.carray:
            raise InputError("a radio receives into a writable, contiguous, flat array of complex64")
        if not self._is_open:
            self._reopen()
            return 0, 0
        try:
            first, count = self._receive(out)
        except (RuntimeError, DeviceError) as error:
            self.problem = f"the radio has stopped: {error}"
            self.close()
            return 0, 0
        if count:
            self._follow(first, count)
        return first, count

    def _receive(self, out: np.ndarray) -> tuple[int, int]:
        radio = self._radio
        if not radio.is_started:  # only now, so that no samples pile up before
            open_in_time("starting its streams", radio.start)
        if radio.tx:
            radio.tx.release_for_read(out.size)
            if radio.tx.is_jammed:
                raise DeviceError("its transmitter takes no samples")
        return radio.rx.read(out)

    def _follow(self, first: int, count: int) -> None:
        """Report any break between these samples and the last."""
        if self._end is None:
            self.problem = None
            self._set_epoch()
        elif first > self._end:
            self.report("overflow", first)
        elif first < self._end:
            self.report("restart")
            self._set_epoch()
        self._end = first + count

    def _set_epoch(self) -> None:
        self.epoch_ns = time.time_ns() - round(self._radio.rx.now() * 1e9 / self.tuning.rate_hz)

    def _reopen(self) -> None:
        time.sleep(RECV_TIMEOUT_S)
        if time.monotonic() - self._tried_s > _REOPEN_S:
            self._tried_s = time.monotonic()
            with contextlib.suppress(RPNCError):
                self._open()
                self.report("restart")

    def reserve(self, count: int) -> np.ndarray:
        if self._is_open and self._radio.tx:  # a station that builds another burst has no probe to add to the last
            self._radio.tx.release()
        return super().reserve(count)

    def send(self, time: int, samples: np.ndarray) -> None:
        if not (self._is_open and self._radio.tx) or self._end is None:  # the time is known only from samples
            self.report("tx_error", time)
        elif time < self.now():
            self.report("late", time)
        else:
            self._radio.tx.put(time, samples)

    def now(self) -> int:
        radio = self._radio
        return radio.rx.now() + (radio.tx.lead_samples if radio.tx else 0)

    def close(self) -> None:
        if self._is_open and not self._open_at_fork:
            self._is_open = False
            close_in_time(self._radio.close)

    def disown(self) -> None:
        super().disown()
        if self._is_open:
            SoapyDevice._open_at_fork = True
