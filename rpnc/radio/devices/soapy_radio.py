"""An open SoapySDR radio with its streams. Not tried on hardware: see docs/soapy.md."""

import contextlib
import math
import threading
from typing import Any

from rpnc.errors import DeviceError
from rpnc.radio.devices.base import Device, DeviceRequest
from rpnc.radio.devices.soapy_binding import find_radio, why_it_only_listens
from rpnc.radio.devices.soapy_quirks import quirks_of
from rpnc.radio.devices.soapy_receiver import CountingReceiver, Receiver, ResampledReceiver, StampedReceiver
from rpnc.radio.devices.soapy_setup import RATE_TOLERANCE, open_stream, set_gains, set_up
from rpnc.radio.devices.soapy_transmitter import Transmitter
from rpnc.radio.devices.soapy_writer import SoapyWriter


class OpenRadio:
    """Opening, starting and closing it wait for the library, with no limit of their own."""

    # SoapySDR keeps a table of open radios, and hands the same one out again. A second user would retune it.
    _open_addresses: set[int] = set()

    def __init__(self, soapy: Any, device: Device, request: DeviceRequest) -> None:
        self._soapy = soapy
        self._request = request
        self._radio = find_radio(soapy, request.argument, request.tuning)
        if int(self._radio.this) in self._open_addresses:
            self._radio.close()
            raise DeviceError("this process already has that radio open; one radio serves one role")
        self._open_addresses.add(int(self._radio.this))
        self._streams: list[Any] = []
        self.tx: Transmitter | None = None
        self.is_started = False
        self._starting = threading.Lock()  # a start that was given up may still be under way at the close
        try:
            self._open_streams(device, set_up(soapy, self._radio, request.tuning, request.settings))
            set_gains(soapy, self._radio, request.tuning, request.settings)
        except RuntimeError as error:
            self.close()
            raise DeviceError(f"the radio refused its settings: {error}") from None
        except BaseException:
            self.close()
            raise

    def _open_streams(self, device: Device, rate_hz: float) -> None:
        """`rate_hz` is the radio's own."""
        soapy = self._soapy
        radio = self._radio
        tuning = self._request.tuning
        quirks = quirks_of(radio)
        rx_stream = open_stream(soapy, radio, soapy.SOAPY_SDR_RX, rate_hz)
        self._streams.append(rx_stream)
        receiver: Receiver
        if why_it_only_listens(soapy, radio):  # an RTL-SDR's stamps are only the host's count
            receiver = CountingReceiver(soapy, radio, rx_stream, rate_hz)
        else:
            receiver = StampedReceiver(soapy, radio, rx_stream, rate_hz, quirks)
            if tuning.tx_hz:
                tx_stream = open_stream(soapy, radio, soapy.SOAPY_SDR_TX, rate_hz)
                self._streams.append(tx_stream)
                writer = SoapyWriter(device, soapy, radio, tx_stream, receiver, quirks)
                self.tx = Transmitter(device, writer, receiver, quirks)
        self.rx: Receiver | ResampledReceiver = receiver
        if not math.isclose(rate_hz, tuning.rate_hz, rel_tol=RATE_TOLERANCE):
            self.rx = ResampledReceiver(receiver, rate_hz / tuning.rate_hz)

    def start(self) -> None:
        """A LimeSDR calibrates first, and only then starts its clock."""
        with self._starting:
            for stream in self._streams:
                if code := self._radio.activateStream(stream):
                    raise DeviceError(f"its stream does not start: {self._soapy.errToStr(code)}")
        self.is_started = True

    def close(self) -> None:
        if self.tx:
            self.tx.close()
        with self._starting:
            for stream in reversed(self._streams):
                for action in (self._radio.deactivateStream, self._radio.closeStream):
                    with contextlib.suppress(RuntimeError):  # the radio may have gone
                        action(stream)
        self._open_addresses.discard(int(self._radio.this))
        with contextlib.suppress(RuntimeError):
            self._radio.close()
