"""A radio as a device, through SoapySDR. Not tried on hardware: see docs/soapy.md."""

import contextlib
import math
import time
from typing import Any

import numpy as np

from rpnc.errors import DeviceError, InputError, RPNCError
from rpnc.radio.devices.base import RECV_TIMEOUT_S, Device, DeviceRequest
from rpnc.radio.devices.soapy_binding import find_radio, load_soapy, why_it_only_listens
from rpnc.radio.devices.soapy_receiver import CountingReceiver, Receiver, ResampledReceiver, StampedReceiver
from rpnc.radio.devices.soapy_setup import RATE_TOLERANCE, open_stream, set_up
from rpnc.radio.devices.soapy_transmitter import Transmitter

_WAY_S = 3e-4  # allowed for a burst from `send` to the radio, with the zeros before it
_REOPEN_S = 1.0  # between tries


class SoapyDevice(Device):
    # SoapySDR keeps a table of open radios, and hands the same one out again. A second user would retune it, and a
    # forked child would get its parent's, without their threads.
    _open_addresses: set[int] = set()
    _open_at_fork = False
    _radio: Any = None

    def __init__(self, request: DeviceRequest) -> None:
        if self._open_at_fork:
            raise DeviceError(
                "cannot open a radio: this process was forked while one was open, which SoapySDR does not survive; "
                'fork before opening any, or use multiprocessing\'s "spawn" start method'
            )
        super().__init__(request.tuning)
        self._soapy = load_soapy()
        self._request = request
        self._streams: list[Any] = []
        self._tx: Transmitter | None = None
        self._tried_s = 0.0  # when it was last tried to reopen
        self._open()

    def _open(self) -> None:
        radio = find_radio(self._soapy, self._request.argument)
        if int(radio.this) in self._open_addresses:
            radio.close()
            raise DeviceError("this process already has that radio open; one radio serves one role")
        self._open_addresses.add(int(radio.this))
        self._radio = radio
        self._active = False  # from the first `recv` on, so that no samples pile up before it
        self._end: int | None = None  # the time after the last samples that were given
        try:
            self._open_streams(set_up(self._soapy, radio, self.tuning, self._request.settings))
        except RuntimeError as error:
            self.close()
            raise DeviceError(f"the radio refused its settings: {error}") from None
        except BaseException:
            self.close()
            raise

    def _open_streams(self, rate_hz: float) -> None:
        """`rate_hz` is the radio's own."""
        soapy = self._soapy
        radio = self._radio
        rx_stream = open_stream(soapy, radio, soapy.SOAPY_SDR_RX, rate_hz)
        self._streams.append(rx_stream)
        receiver: Receiver
        if why_it_only_listens(soapy, radio):  # an RTL-SDR's stamps are only the host's count
            receiver = CountingReceiver(soapy, radio, rx_stream, rate_hz)
        else:
            receiver = StampedReceiver(soapy, radio, rx_stream, rate_hz)
            if self.tuning.tx_hz:
                tx_stream = open_stream(soapy, radio, soapy.SOAPY_SDR_TX, rate_hz)
                self._streams.append(tx_stream)
                self._tx = Transmitter(self, soapy, radio, tx_stream, receiver)
        self._rx: Receiver | ResampledReceiver = receiver
        if not math.isclose(rate_hz, self.tuning.rate_hz, rel_tol=RATE_TOLERANCE):
            self._rx = ResampledReceiver(receiver, rate_hz / self.tuning.rate_hz)

    def _activate(self) -> None:
        """A LimeSDR calibrates first, and only then starts its clock."""
        for stream in self._streams:
            if code := self._radio.activateStream(stream):
                raise DeviceError(f"its stream does not start: {self._soapy.errToStr(code)}")
        self._active = True

    def recv(self, out: np.ndarray) -> tuple[int, int]:
        if out.dtype != np.complex64 or out.ndim != 1 or not out.flags.carray:
            raise InputError("a radio receives into a writable, contiguous, flat array of complex64")
        if self._radio is None:
            self._reopen()
            return 0, 0
        self._release_burst()
        try:
            if not self._active:
                self._activate()
            first, count = self._rx.read(out)
        except (RuntimeError, DeviceError) as error:
            self.problem = f"the radio has stopped: {error}"
            self.close()
            return 0, 0
        if count:
            self._follow(first, count)
        return first, count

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
        self.epoch_ns = time.time_ns() - round(self._rx.now() * 1e9 / self.tuning.rate_hz)

    def _reopen(self) -> None:
        time.sleep(RECV_TIMEOUT_S)
        if time.monotonic() - self._tried_s > _REOPEN_S:
            self._tried_s = time.monotonic()
            with contextlib.suppress(RPNCError):
                self._open()
                self.report("restart")

    def _release_burst(self) -> None:
        """A station that reads again, or builds another burst, has no probe to add to the last."""
        if self._tx:
            self._tx.release()

    def reserve(self, count: int) -> np.ndarray:
        self._release_burst()
        return super().reserve(count)

    def send(self, time: int, samples: np.ndarray) -> None:
        if not self._tx or self._end is None:  # the radio's time is known only from its samples
            self.report("tx_error", time)
        elif time < self.now():
            self.report("late", time)
        else:
            self._tx.put(time, samples)

    def now(self) -> int:
        return self._rx.now() + round(_WAY_S * self.tuning.rate_hz)

    def close(self) -> None:
        if self._radio is None or self._open_at_fork:
            return
        if self._tx:
            self._tx.close()
        for stream in reversed(self._streams):
            for action in (self._radio.deactivateStream, self._radio.closeStream):
                with contextlib.suppress(RuntimeError):  # the radio may have gone
                    action(stream)
        self._open_addresses.discard(int(self._radio.this))
        self._radio.close()
        self._radio = None
        self._tx = None
        self._streams = []

    def disown(self) -> None:
        super().disown()
        if self._radio is not None:
            SoapyDevice._open_at_fork = True
