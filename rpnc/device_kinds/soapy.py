"""soapy:ARGS, a radio that SoapySDR drives."""

from rpnc.device_kinds.base import DeviceKind
from rpnc.device_kinds.front_end import FrontEndSettings


class SoapyKind(DeviceKind):
    prefix = "soapy"
    driver = "rpnc.radio.devices.soapy:SoapyDevice"
    settings = FrontEndSettings
