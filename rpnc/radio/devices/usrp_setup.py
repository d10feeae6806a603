"""Loading UHD and setting a USRP up. Not tried on hardware: see docs/hardware.md."""

import contextlib
import functools
import importlib
import io
import logging
import time
from typing import Any

import numpy as np

from rpnc.device_kinds.usrp import UsrpSettings
from rpnc.errors import DeviceError
from rpnc.radio.devices.base import Tuning
from rpnc.radio.devices.usrp_buffers import with_buffers

log = logging.getLogger("rpnc.radio")
_REMEDY = "on Debian, `make usrp` builds an environment that works; see docs/hardware.md"
_LOCK_TIMEOUT_S = 2.0
_LOCK_POLL_S = 0.01
_HALF_WIDTH = 26.5 / 64  # of the signal, in sample rates
# How far what the radio reads back may be from what was asked for.
_RATE_TOLERANCE = 1e-7  # as a share
_CARRIER_TOLERANCE_HZ = 100


def one_line(error: Exception) -> str:
    """UHD's messages span several."""
    return " ".join(str(error).split())


@functools.cache
def _import() -> tuple[Any, str]:
    """The module, or why not. A binding built for numpy 1 complains only once, on stderr, and crashes later."""
    complaints = io.StringIO()
    try:
        with contextlib.redirect_stderr(complaints):
            uhd = importlib.import_module("uhd")
    except ImportError as error:
        return None, f"UHD's Python binding cannot be imported ({error})"
    if "_ARRAY_API" in complaints.getvalue() or _is_too_old_for_numpy(uhd):
        return None, f"this UHD was built for numpy 1 and would crash under numpy {np.__version__}"
    return uhd, ""


def _is_too_old_for_numpy(uhd: Any) -> bool:
    """If the user imported the binding first, its complaint has gone by. So tell Debian's 4.3 by what it lacks."""
    native = hasattr(getattr(uhd, "libpyuhd", None), "__file__")
    numpy_major = int(np.__version__.split(".")[0])
    return native and not hasattr(uhd, "get_version_string") and numpy_major >= 2


def load_uhd() -> Any:
    uhd, problem = _import()
    if uhd is None:
        raise DeviceError(f"{problem}; {_REMEDY}")
    return uhd


def open_usrp(uhd: Any, args: str, tuning: Tuning, settings: UsrpSettings) -> Any:
    try:
        usrp = uhd.usrp.MultiUSRP(with_buffers(args, tuning))
    except RuntimeError as error:
        advice = "check its cable and power with uhd_find_devices, and fetch its images with uhd_images_downloader"
        raise DeviceError(f"cannot open the USRP ({one_line(error)}); {advice}") from None
    try:
        _configure(uhd, usrp, tuning, settings)
    except (RuntimeError, LookupError, ValueError) as error:
        raise DeviceError(f"the USRP refused its settings: {one_line(error)}") from None
    return usrp


def _configure(uhd: Any, usrp: Any, tuning: Tuning, settings: UsrpSettings) -> None:
    sides = [_Side(usrp, "rx", tuning.rx_hz, settings.rx_gain_db, settings.rx_antenna)]
    if tuning.tx_hz:
        sides.append(_Side(usrp, "tx", tuning.tx_hz, settings.tx_gain_db, settings.tx_antenna))
    usrp.set_clock_source(settings.clock_source)
    for side in sides:
        side.call("set_{}_rate", tuning.rate_hz)
    for side in sides:  # only now: on a B210, setting one rate can move the other
        side.check_rate(tuning.rate_hz)
    for side in sides:
        side.tune(uhd, settings.lo_offset_hz, tuning.rate_hz)
        side.amplify()
        side.connect(duplex=len(sides) == 2)
    for side in sides:
        side.await_lock()
    if settings.clock_source != "internal" and "ref_locked" in usrp.get_mboard_sensor_names(0):
        _await(lambda: usrp.get_mboard_sensor("ref_locked", 0), f"the {settings.clock_source} reference")
    usrp.set_time_now(uhd.types.TimeSpec(0.0))


def _await(sensor: Any, what: str) -> None:
    deadline = time.monotonic() + _LOCK_TIMEOUT_S
    while not sensor().to_bool():
        if time.monotonic() > deadline:
            raise DeviceError(f"the USRP does not lock to {what}; check clock_source and the frequency")
        time.sleep(_LOCK_POLL_S)


class _Side:
    """The receiver or the transmitter of channel 0."""

    def __init__(self, usrp: Any, name: str, carrier_hz: float, gain_db: float, antenna: str) -> None:
        self._usrp = usrp
        self.name = name
        self._carrier_hz = carrier_hz
        self._gain_db = gain_db
        self._antenna = antenna

    def call(self, method: str, *arguments: Any) -> Any:
        """`method` is UHD's name, with {} for rx or tx."""
        return getattr(self._usrp, method.format(self.name))(*arguments, 0)

    def check_rate(self, rate_hz: float) -> None:
        actual_hz = self.call("get_{}_rate")
        clock_hz = self._usrp.get_master_clock_rate()
        if abs(actual_hz - rate_hz) > _RATE_TOLERANCE * rate_hz:
            raise DeviceError(
                f"the USRP cannot run at {rate_hz / 1e6:g} MS/s and chose {actual_hz / 1e6:.8g}; pick a rate that "
                f"divides its {clock_hz / 1e6:g} MHz clock, as in --profile wide,rate=12.5M,slot=5.12ms"
            )
        divisor = round(clock_hz / rate_hz)
        if divisor % 2 == 1 and divisor > 1 and self.name == "rx":
            log.warning("the USRP divides its clock by %d; an odd divisor weakens the band's edges", divisor)

    def tune(self, uhd: Any, offset_hz: float | None, rate_hz: float) -> None:
        """The LO goes just outside the signal, if the filter and the clock leave room for that."""
        room_hz = min(self._usrp.get_master_clock_rate(), self.call("get_{}_bandwidth")) / 2 - _HALF_WIDTH * rate_hz
        if offset_hz is None:
            offset_hz = rate_hz / 2 if rate_hz / 2 <= room_hz else 0.0
        elif offset_hz and abs(offset_hz) > room_hz:
            raise DeviceError(f"lo_offset_hz: this USRP has room for {max(room_hz, 0) / 1e6:.3g} MHz at this rate")
        self.call("set_{}_freq", uhd.types.TuneRequest(self._carrier_hz, offset_hz))
        actual_hz = self.call("get_{}_freq")
        if abs(actual_hz - self._carrier_hz) > _CARRIER_TOLERANCE_HZ:
            raise DeviceError(
                f"the USRP cannot tune its {self.name} to {self._carrier_hz / 1e6:g} MHz and chose {actual_hz / 1e6:g}"
            )

    def amplify(self) -> None:
        gain_db = self._gain_db
        limits = self.call("get_{}_gain_range")
        if not limits.start() <= gain_db <= limits.stop():
            raise DeviceError(
                f"{self.name}_gain_db: this USRP has {limits.start():g} to {limits.stop():g} dB, not {gain_db:g}"
            )
        self.call("set_{}_gain", gain_db)

    def connect(self, duplex: bool) -> None:
        antenna = self._antenna
        names = {name.lower(): name for name in self.call("get_{}_antennas")}
        if duplex and "j1" in names:  # that board's ports are J1 and J2
            raise DeviceError("an XCVR2450 cannot transmit and receive at once, which RPNC needs")
        if antenna.lower() not in names:
            raise DeviceError(f"{self.name}_antenna: this USRP has {', '.join(names.values())}, not {antenna}")
        if duplex and self.name == "rx" and antenna.upper() == "TX/RX":
            raise DeviceError("rx_antenna: TX/RX is the transmitter's port; receive on RX2")
        self.call("set_{}_antenna", names[antenna.lower()])

    def await_lock(self) -> None:
        if "lo_locked" in self.call("get_{}_sensor_names"):
            _await(lambda: self.call("get_{}_sensor", "lo_locked"), f"{self._carrier_hz / 1e6:g} MHz")
