"""Devices: timestamped receive, timed transmit and events, over several back ends."""

import inspect
import pkgutil
from typing import Any

from rpnc.device_kinds.base import DeviceKind, OnlyListensError
from rpnc.device_kinds.plug_ins import describe_exception, describe_fault
from rpnc.device_kinds.registry import BUILT_IN_KINDS
from rpnc.errors import DeviceError, InputError
from rpnc.radio.devices.base import Device, DeviceRequest, Tuning
from rpnc.radio_header import LINKS
from rpnc.settings import DEVICE_KINDS, RadioSettings


def tuning_for(settings: RadioSettings, role: str, link: str) -> Tuning:
    """Receive `link` and, unless the role is monitor, transmit on the other."""
    rate_hz = settings.modem.grid.rate_hz
    rx_hz = settings.carrier_hz(link)
    if role == "monitor":
        return Tuning(role, rate_hz, rx_hz, tx_hz=None)
    tx_hz = settings.carrier_hz("down" if link == "up" else "up")
    if abs(tx_hz - rx_hz) < rate_hz:
        raise InputError(f"uplink_hz and downlink_hz must be at least {rate_hz / 1e6:g} MHz apart")
    return Tuning(role, rate_hz, rx_hz, tx_hz)


def open_device(settings: RadioSettings, role: str, link: str, wait_s: float = 0.0) -> Device:
    kind = settings.device_kind()
    tuning = tuning_for(settings, role, link)
    if kind.cannot_transmit and role != "monitor":
        raise OnlyListensError.because(kind.cannot_transmit, role)
    if kind.needs_carriers:
        _require_carriers(kind, settings, (link,) if role == "monitor" else LINKS)
    request = DeviceRequest(kind.argument, tuning, settings.for_device(kind.settings), settings, link, wait_s)
    return _load_driver(kind)(request)


def _require_carriers(kind: DeviceKind, settings: RadioSettings, links: tuple[str, ...]) -> None:
    missing = [f"{link}link_hz" for link in links if settings.named_carrier_hz(link) is None]
    if missing:
        raise InputError(
            f"{kind.noun} needs {' and '.join(missing)}: there is no default, because you must choose "
            "frequencies that you are allowed to use"
        )


def _load_driver(kind: DeviceKind) -> Any:
    if kind.prefix in BUILT_IN_KINDS:
        return pkgutil.resolve_name(kind.driver)
    try:
        driver = pkgutil.resolve_name(kind.driver)
    except Exception as error:  # importing runs the package's code, which may raise anything
        raise _unusable(kind, f"{kind.driver} fails to import ({describe_exception(error)})") from None
    if not isinstance(driver, type) or not issubclass(driver, Device) or inspect.isabstract(driver):
        raise _unusable(kind, f"{kind.driver} is not a subclass of rpnc.radio.Device with recv, send, now and close")
    return driver


def _unusable(kind: DeviceKind, cause: str) -> DeviceError:
    package = DEVICE_KINDS.plug_ins().packages[kind.prefix]
    return DeviceError(describe_fault(package, kind.prefix, cause))
