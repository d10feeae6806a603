"""file:PATH, an IQ file."""

import pkgutil
from dataclasses import dataclass

from rpnc import units
from rpnc.device_kinds.base import DeviceKind, SourceFacts
from rpnc.setting_fields import setting, text


@dataclass(frozen=True)
class FileSettings:
    """What a file does not say about itself, or says wrongly."""

    file_format: str | None = setting(None, text)
    file_rate_hz: float | None = setting(None, units.hertz, 1e5, 1e9)
    file_centre_hz: float | None = setting(None, units.hertz, 0, 100e9)
    file_stream: int | None = setting(None, units.whole, 0, 10_000)
    swap_iq: bool = setting(False, units.boolean)


class FileKind(DeviceKind):
    prefix = "file"
    driver = "rpnc.radio.devices.playback:Playback"
    settings = FileSettings
    cannot_transmit = "a file cannot transmit"
    needs_carriers = False
    shared = False  # each reader gets all of it
    plays_file = True
    argument_form = "PATH"

    def source_facts(self, settings: FileSettings) -> SourceFacts:
        recorded_with = pkgutil.resolve_name("rpnc.radio.formats.iq:recorded_with")
        profile, link = recorded_with(self.argument, settings)
        return SourceFacts(profile, link)
