"""Loading SoapySDR and finding a radio. Not tried on hardware: see docs/soapy.md."""

import importlib
from typing import Any

from rpnc.device_kinds.soapy import may_be_usrp, read_arguments
from rpnc.errors import DeviceError
from rpnc.radio.devices.base import Tuning
from rpnc.radio.devices.usrp_buffers import with_buffers

CHANNEL = 0
# Debian's packages of modules, by the driver's name.
_PACKAGES = {
    "lime": "soapysdr-module-lms7",
    "bladerf": "soapysdr-module-bladerf",
    "hackrf": "soapysdr-module-hackrf",
    "rtlsdr": "soapysdr-module-rtlsdr",
    "uhd": "soapysdr-module-uhd",
    "remote": "soapysdr-module-remote",
}


def load_soapy() -> Any:
    try:
        return importlib.import_module("SoapySDR")
    except ImportError as error:
        remedy = "on Debian, `make usrp` builds an environment that has it; see docs/soapy.md"
        raise DeviceError(f"SoapySDR's Python binding cannot be imported ({error}); {remedy}") from None


def find_radio(soapy: Any, argument: str, tuning: Tuning) -> Any:
    """Open it. The binding turns every error of a module into a RuntimeError."""
    arguments = read_arguments(argument)
    if may_be_usrp(arguments):  # other modules ignore the sizes
        arguments = read_arguments(with_buffers(argument, tuning))
    try:
        return soapy.Device(arguments)
    except RuntimeError as error:
        cause = " ".join(str(error).split())
    installed = _installed_drivers(soapy)
    wanted = arguments.get("driver")
    if not installed or (wanted and wanted not in installed):
        raise DeviceError(_missing_module(wanted, installed))
    remedy = "check its cable, the arguments, and that no other program has it open"
    raise DeviceError(f"cannot open the radio soapy:{argument} ({cause}); {remedy}")


def _installed_drivers(soapy: Any) -> list[str]:
    """Those whose modules have loaded. The loader keeps an error for each driver's name, which is then empty."""
    results = (dict(soapy.getLoaderResult(path)) for path in soapy.listModules())
    return sorted(name for errors in results for name, error in errors.items() if name and not error)


def _missing_module(wanted: str | None, installed: list[str]) -> str:
    cause = f"SoapySDR has no module for driver {wanted}" if wanted else "SoapySDR has no module for any radio"
    if installed:
        cause += f", only for {', '.join(installed)}"
    if wanted in _PACKAGES:
        return f"{cause}; on Debian: apt install --no-install-recommends {_PACKAGES[wanted]}"
    return f"{cause}; docs/soapy.md lists the drivers and their packages"


def why_it_only_listens(soapy: Any, radio: Any) -> str | None:
    """All three abilities are needed: an RTL-SDR claims a clock, and a Pluto full duplex."""
    if not radio.getNumChannels(soapy.SOAPY_SDR_TX):
        return "has no transmitter"
    if not radio.hasHardwareTime():
        return "ignores transmit times"
    if not radio.getFullDuplex(soapy.SOAPY_SDR_TX, CHANNEL):
        return "cannot receive while it transmits"
    return None
