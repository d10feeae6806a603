"""Setting a SoapySDR radio up. Not tried on hardware: see docs/soapy.md."""

import logging
import math
from collections.abc import Sequence
from typing import Any

from rpnc.device_kinds.base import OnlyListensError
from rpnc.device_kinds.front_end import FrontEndSettings
from rpnc.errors import DeviceError
from rpnc.profiles import get_profile
from rpnc.radio.devices.base import Tuning
from rpnc.radio.devices.soapy_binding import CHANNEL, why_it_only_listens
from rpnc.radio.devices.soapy_quirks import BLADERF
from rpnc.radio.phy.waveform import FFT_SAMPLES, USED_TONES

log = logging.getLogger("rpnc.radio")
_OCCUPIED = (USED_TONES + 1) / FFT_SAMPLES  # of the sample rate, with the empty tone in the middle
# How far what the radio reads back may be from what was asked for.
RATE_TOLERANCE = 1e-6  # as a share: a few hertz
_CARRIER_TOLERANCE_HZ = 100
# To suggest for a listener that is too narrow, the widest first.
_NARROW_PROFILES = ("paper", "paper,rate=2.5M,slot=20ms", "paper,rate=1M,slot=50ms")
# The default ports are a USRP's. A radio without them gets the first of these that it has.
_USUAL_PORTS = {"rx": ("auto", "lnaw", "rx"), "tx": ("auto", "tx")}
# A LimeSDR has a transmit port for 30 MHz to 1.9 GHz, and one for 2 to 2.6 GHz. A Mini's have each other's names.
_LIME_BANDS_MEET_HZ = 1.95e9
_NO_PORT = "none"  # a LimeSDR lists it among the others
# A bladeRF's own choice of receive buffers holds only 6.5 ms at 20 MS/s.
_BLADERF_RX_HOLDS_S = 0.25
_BLADERF_RX_BUFFER_SAMPLES = 4096
_BLADERF_TX_BUFFER_SAMPLES = 1024  # its shortest, with their headers. libbladeRF may double it.
_BLADERF_TX_BUFFERS = 256  # four slots of `wide`


def set_up(soapy: Any, radio: Any, tuning: Tuning, settings: FrontEndSettings) -> float:
    """Gives the radio's own sample rate. Only a listener's may differ from the tuning's."""
    if not radio.getNumChannels(soapy.SOAPY_SDR_RX):
        raise DeviceError(f"the radio ({radio.getDriverKey()}) has no receiver")
    rx = _Side(radio, "rx", soapy.SOAPY_SDR_RX, settings)
    if tuning.tx_hz:
        if reason := why_it_only_listens(soapy, radio):
            raise OnlyListensError.because(f"this radio ({radio.getDriverKey()}) {reason}", tuning.name)
        tx = _Side(radio, "tx", soapy.SOAPY_SDR_TX, settings)
        rate_hz = _set_exact_rate(rx, tx, tuning.rate_hz)
        tx.set_up(tuning.tx_hz, rate_hz)
        rx.set_up(tuning.rx_hz, rate_hz)
        _check_separate_ports(rx, tx)
    else:
        rate_hz = _set_listening_rate(rx, tuning.rate_hz)
        rx.set_up(tuning.rx_hz, rate_hz)
    if rx.call("hasDCOffsetMode"):
        rx.call("setDCOffsetMode", True)
    return rate_hz


def set_gains(soapy: Any, radio: Any, tuning: Tuning, settings: FrontEndSettings) -> None:
    """Again, once the streams are set up. A bladeRF 2.0 ignores the gain of a channel that no stream has enabled."""
    _Side(radio, "rx", soapy.SOAPY_SDR_RX, settings).amplify()
    if tuning.tx_hz:
        _Side(radio, "tx", soapy.SOAPY_SDR_TX, settings).amplify()


def open_stream(soapy: Any, radio: Any, direction: int, rate_hz: float) -> Any:
    """The sizes are for a bladeRF alone: other modules read the same keys, for far longer buffers."""
    sizes = {}
    if radio.getDriverKey() == BLADERF:
        if direction == soapy.SOAPY_SDR_RX:
            buffers = math.ceil(_BLADERF_RX_HOLDS_S * rate_hz / _BLADERF_RX_BUFFER_SAMPLES)
            sizes = {"buffers": str(buffers), "buflen": str(_BLADERF_RX_BUFFER_SAMPLES)}
        else:
            sizes = {"buffers": str(_BLADERF_TX_BUFFERS), "buflen": str(_BLADERF_TX_BUFFER_SAMPLES)}
    return radio.setupStream(direction, soapy.SOAPY_SDR_CF32, [CHANNEL], sizes)


def _next_offered(ranges: Sequence[Any], wanted: float) -> float:
    """The least value in the ranges that reaches `wanted`, or else the greatest. No ranges allow any."""
    enough = [max(offered.minimum(), wanted) for offered in ranges if offered.maximum() >= wanted]
    if enough:
        return min(enough)
    return max((offered.maximum() for offered in ranges), default=wanted)


def _set_exact_rate(rx: "_Side", tx: "_Side", rate_hz: float) -> float:
    for side in (rx, tx):
        side.call("setSampleRate", rate_hz)
    for side in (rx, tx):  # only now, since setting one rate can move the other
        actual_hz = side.call("getSampleRate")
        if not math.isclose(actual_hz, rate_hz, rel_tol=RATE_TOLERANCE):
            raise DeviceError(
                f"the radio cannot run at {rate_hz / 1e6:g} MS/s and chose {actual_hz / 1e6:.8g}; only a listener "
                "resamples, so give every station a rate that it has, as in --profile wide,rate=10M,slot=6.4ms"
            )
    return rx.call("getSampleRate")


def _set_listening_rate(rx: "_Side", profile_rate_hz: float) -> float:
    rx.call("setSampleRate", _next_offered(rx.call("getSampleRateRange"), profile_rate_hz))
    rate_hz = rx.call("getSampleRate")
    band_hz = _OCCUPIED * profile_rate_hz
    if rate_hz >= band_hz:
        return rate_hz
    fitting = [name for name in _NARROW_PROFILES if get_profile(name).grid.rate_hz <= rate_hz]
    remedy = f"give every station a narrower one, such as --profile {fitting[0]}" if fitting else "no profile fits it"
    raise DeviceError(
        f"the radio's widest rate, {rate_hz / 1e6:g} MS/s, cannot hold this profile's {band_hz / 1e6:.3g} MHz; {remedy}"
    )


def _check_separate_ports(rx: "_Side", tx: "_Side") -> None:
    if rx.call("getAntenna") == tx.call("getAntenna") == FrontEndSettings.tx_antenna:
        raise DeviceError(f"rx_antenna: {FrontEndSettings.tx_antenna} is the transmitter's port; receive on another")


def _list_megahertz(ranges: Sequence[Any]) -> str:
    return " and ".join(f"{offered.minimum() / 1e6:g} to {offered.maximum() / 1e6:g}" for offered in ranges)


class _Side:
    """The receiver or the transmitter. A setting at its default bends to the radio; any other must fit."""

    def __init__(self, radio: Any, name: str, direction: int, settings: FrontEndSettings) -> None:
        self._radio = radio
        self._name = name
        self._direction = direction
        self._settings = settings

    def call(self, method: str, *arguments: Any) -> Any:
        return getattr(self._radio, method)(self._direction, CHANNEL, *arguments)

    def set_up(self, carrier_hz: float, rate_hz: float) -> None:
        self._tune(carrier_hz)
        self._connect(f"{self._name}_antenna", carrier_hz)
        if filters := self.call("getBandwidthRange"):
            self.call("setBandwidth", _next_offered(filters, rate_hz))
        self.amplify()

    def _is_default(self, setting: str) -> bool:
        return getattr(self._settings, setting) == getattr(FrontEndSettings, setting)

    def _tune(self, carrier_hz: float) -> None:
        """Some modules read back whatever they were given, so their range is checked first."""
        cannot = f"the radio cannot tune its {self._name} to {carrier_hz / 1e6:g} MHz"
        ranges = self.call("getFrequencyRange")
        if _next_offered(ranges, carrier_hz) != carrier_hz:
            raise DeviceError(f"{cannot}; it reaches {_list_megahertz(ranges)} MHz")
        self.call("setFrequency", carrier_hz)
        actual_hz = self.call("getFrequency")
        if abs(actual_hz - carrier_hz) > _CARRIER_TOLERANCE_HZ:
            raise DeviceError(f"{cannot} and chose {actual_hz / 1e6:.10g}")

    def _connect(self, setting: str, carrier_hz: float) -> None:
        wanted = getattr(self._settings, setting)
        ports = {port.lower(): port for port in self.call("listAntennas") if port.lower() != _NO_PORT}
        if wanted.lower() not in ports and not self._is_default(setting):
            raise DeviceError(f"{setting}: this radio has {', '.join(ports.values()) or 'no choice'}, not {wanted}")
        band = self._lime_band(carrier_hz)
        if wanted.lower() in ("band1", "band2") and wanted.lower() != band:
            log.warning("%s: %s is not made for %g MHz; %s is", setting, wanted, carrier_hz / 1e6, band.upper())
        preferred = (wanted.lower(), *_USUAL_PORTS[self._name], band, *ports)
        if port := next((ports[name] for name in preferred if name in ports), None):
            log.info("the radio's %s is on port %s", self._name, port)
            self.call("setAntenna", port)

    def _lime_band(self, carrier_hz: float) -> str:
        """The transmit port for a carrier, should this be a LimeSDR."""
        low, high = ("band2", "band1") if "mini" in self._radio.getHardwareKey().lower() else ("band1", "band2")
        return low if carrier_hz < _LIME_BANDS_MEET_HZ else high

    def amplify(self) -> None:
        setting = f"{self._name}_gain_db"
        wanted_db = getattr(self._settings, setting)
        limits = self.call("getGainRange")
        gain_db = min(max(wanted_db, limits.minimum()), limits.maximum())
        if gain_db != wanted_db and not self._is_default(setting):
            raise DeviceError(
                f"{setting}: this radio has {limits.minimum():g} to {limits.maximum():g} dB, not {wanted_db:g}"
            )
        if self.call("hasGainMode"):  # automatic gain would change within a burst
            self.call("setGainMode", False)
        self.call("setGain", gain_db)
