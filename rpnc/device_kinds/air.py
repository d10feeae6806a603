"""air:NAME, the emulated air."""

from typing import Any

from rpnc.device_kinds.base import DeviceKind, SourceFacts
from rpnc.errors import DeviceError
from rpnc.host import runtime, status

DEFAULT_AIR = "default"


class AirKind(DeviceKind):
    prefix = "air"
    driver = "rpnc.radio.devices.air:AirDevice"
    needs_carriers = False
    carries_both_links = True
    argument_form = "NAME"

    @classmethod
    def default_argument(cls) -> str:
        """The only air that is running, or else the one with the default name."""
        names = runtime.running("air")
        if len(names) == 1:
            return names[0]
        if names and DEFAULT_AIR not in names:
            raise DeviceError(f"several airs are running ({', '.join(names)}); choose one with --device air:NAME")
        return DEFAULT_AIR

    @property
    def process_name(self) -> str:
        return self.argument

    def source_facts(self, settings: Any) -> SourceFacts:
        """An air has one sample rate, as some radios do. Which profile is in use, only the relay's bursts tell."""
        try:
            rate_hz = status.query(f"{self.process_name}-air").get("rate_hz")
        except DeviceError:
            rate_hz = None
        return SourceFacts(link="both", rate_hz=rate_hz)
