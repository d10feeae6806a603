"""uhd:ARGS, a USRP."""

from dataclasses import dataclass

from rpnc import units
from rpnc.device_kinds.base import DeviceKind, Library
from rpnc.device_kinds.front_end import FrontEndSettings
from rpnc.setting_fields import one_of, setting


@dataclass(frozen=True)
class UsrpSettings(FrontEndSettings):
    clock_source: str = setting("internal", one_of("internal", "external", "gpsdo", "mimo"))
    lo_offset_hz: float | None = setting(None, units.hertz, -100e6, 100e6)
    lead_in_ms: float = setting(0.05, units.milliseconds, 0, 1)


class UsrpKind(DeviceKind):
    prefix = "uhd"
    driver = "rpnc.radio.devices.usrp:UsrpDevice"
    settings = UsrpSettings
    noun = "a USRP"
    library = Library(
        name="UHD",
        loader="rpnc.radio.devices.usrp_setup:load_uhd",
        when_loaded="the binding loads, and suits this numpy",
        needed_by="USRPs",
    )
    doctor_role = "a"
    clipping_remedy = "lower rx_gain_db, or add attenuation"
