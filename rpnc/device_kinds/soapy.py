"""soapy:ARGS, a radio that SoapySDR drives."""

from rpnc.device_kinds.base import DeviceKind, Library
from rpnc.device_kinds.front_end import FrontEndSettings
from rpnc.errors import InputError

_USRP_DRIVER = "uhd"
# By the driver's name. Any other radio is asked what it can do once it is open.
_WHY_IT_ONLY_LISTENS = {
    "plutosdr": "a Pluto ignores transmit times",
    "hackrf": "a HackRF ignores transmit times and cannot receive while it transmits",
    "rtlsdr": "an RTL-SDR has no transmitter",
}


def read_arguments(text: str) -> dict[str, str]:
    """SoapySDR takes a bare word for a key, and would then open whichever radio it finds first. So one is refused."""
    arguments = {}
    for word in filter(str.strip, text.split(",")):
        key, sign, value = word.partition("=")
        if not sign or not key.strip() or not word.isprintable():
            raise InputError(f"device: {word.strip()!r} is not KEY=VALUE; write it as in soapy:driver=lime,serial=1D3A")
        arguments[key.strip()] = value.strip()
    return arguments


def _driver_name(arguments: dict[str, str]) -> str:
    """Empty if there is none. Behind SoapyRemote, it is the far one."""
    return (arguments.get("remote:driver") or arguments.get("driver", "")).lower()


def may_be_usrp(arguments: dict[str, str]) -> bool:
    """Without a driver's name, any radio may be found."""
    return _driver_name(arguments) in (_USRP_DRIVER, "")


class SoapyKind(DeviceKind):
    prefix = "soapy"
    driver = "rpnc.radio.devices.soapy:SoapyDevice"
    settings = FrontEndSettings
    noun = "a SoapySDR radio"
    library = Library(
        name="SoapySDR",
        loader="rpnc.radio.devices.soapy_binding:load_soapy",
        when_loaded="the binding loads",
        needed_by="soapy: devices",
    )
    doctor_role = "a"
    clipping_remedy = "lower rx_gain_db, or add attenuation"
    manual = "docs/soapy.md"

    def __init__(self, argument: str) -> None:
        super().__init__(argument)
        self.cannot_transmit = _WHY_IT_ONLY_LISTENS.get(_driver_name(read_arguments(argument)))
