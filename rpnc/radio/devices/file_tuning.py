"""Where in a file's band the link lies, segment by segment."""

from typing import NamedTuple

from rpnc.device_kinds.file import FileSettings
from rpnc.errors import InputError
from rpnc.radio.devices.base import DeviceRequest
from rpnc.radio.devices.timeline import can_be_stamped
from rpnc.radio.formats.iq.dates import format_time
from rpnc.radio.formats.iq.model import Facts, IqFile
from rpnc.radio.formats.iq.source import log

_OCCUPIED = 53 / 64  # of the sample rate
_OVERHANG = 0.05  # of the sample rate: this much of the signal may lie outside the file's band
_MAX_STEP = 200


class Conversion(NamedTuple):
    step: float  # the file's samples for each of ours
    cycles: float  # by which to turn each of the file's samples


class FileTuner:
    """The user's word counts first, then the segment's, then the file's hints, and last the profile's."""

    def __init__(self, file: IqFile, request: DeviceRequest) -> None:
        self._file = file
        self._tuning = request.tuning
        self._settings: FileSettings = request.settings
        self._radio_settings = request.radio
        self._link = request.link
        self._name = file.source.name
        self._rate_hz = request.tuning.rate_hz
        self._centre_hz: float | None = None
        self._correction_hz: float | None = None  # from the file's first centre to the user's
        self._own_carrier_hz: float | None = None
        self._told_of_retuning = False

    def with_hints(self, facts: Facts) -> Facts:
        """Complete the first segment's facts, and say which hints were used."""
        for origin, hint in self._file.hints.items():
            used = []
            if hint.rate_hz and not facts.rate_hz and not self._settings.file_rate_hz:
                facts = facts._replace(rate_hz=hint.rate_hz)
                used.append(f"rate {hint.rate_hz / 1e6:.10g} MS/s")
            if hint.centre_hz and facts.centre_hz is None and self._settings.file_centre_hz is None:
                facts = facts._replace(centre_hz=hint.centre_hz)
                used.append(f"centre {hint.centre_hz / 1e6:.10g} MHz")
            if hint.time_ns and facts.time_ns is None and can_be_stamped(hint.time_ns):
                facts = facts._replace(time_ns=hint.time_ns)
                used.append(f"time {format_time(hint.time_ns).replace('.000000', '')}")
            if used:
                log.warning("%s: using %s from %s", self._name, ", ".join(used), origin)
        return facts

    def tune(self, facts: Facts) -> tuple[Conversion, bool]:
        """For the next segment: its conversion, and whether it reaches the link at all."""
        link_rate_hz = self._tuning.rate_hz
        self._rate_hz = rate_hz = self._settings.file_rate_hz or facts.rate_hz or self._rate_hz
        if not _OCCUPIED * link_rate_hz <= rate_hz <= _MAX_STEP * link_rate_hz:
            raise InputError(
                f"{self._name} is at {rate_hz / 1e6:g} MS/s, which cannot hold the {link_rate_hz / 1e6:g} MS/s signal "
                f"of profile {self._radio_settings.modem}; check --profile, or give the file's true --rate"
            )
        self._follow_centre(facts.centre_hz)
        offset_hz = self._offset_hz()
        if self._file.real and offset_hz is not None and abs(offset_hz) < _OCCUPIED * link_rate_hz / 2:
            raise InputError(
                f"{self._name} has one real channel, which cannot hold a signal at its centre; IQ needs a complex "
                "type or two channels. If I and Q take turns give --format, and for a real IF give --centre"
            )
        return Conversion(rate_hz / link_rate_hz, (offset_hz or 0.0) / rate_hz), offset_hz is not None

    def _follow_centre(self, stated_hz: float | None) -> None:
        """The user's centre replaces the first one, and the file's later retuning counts from there."""
        given_hz = self._settings.file_centre_hz
        if stated_hz is not None:
            if self._correction_hz is None:
                self._correction_hz = 0.0 if given_hz is None else given_hz - stated_hz
            self._centre_hz = stated_hz + self._correction_hz
        elif self._centre_hz is None:
            self._centre_hz = given_hz

    def _offset_hz(self) -> float | None:
        """From the carrier to the file's centre. None if the carrier is out of reach."""
        if self._centre_hz is None:
            return 0.0
        reach_hz = (self._rate_hz - _OCCUPIED * self._tuning.rate_hz) / 2 + _OVERHANG * self._tuning.rate_hz
        if abs(self._centre_hz - self._tuning.rx_hz) <= reach_hz:
            return self._centre_hz - self._tuning.rx_hz
        if self._settings.file_centre_hz is not None or self._radio_settings.named_carrier_hz(self._link):
            return None
        # It was recorded on a carrier of the user's own, which is taken to be its centre.
        if self._own_carrier_hz not in (None, self._centre_hz) and not self._told_of_retuning:
            self._told_of_retuning = True
            log.warning(
                "%s retunes; taking its carrier to be %.10g MHz, or else give --%slink",
                *(self._name, (self._own_carrier_hz or 0) / 1e6, self._link),
            )
        if self._own_carrier_hz is None or abs(self._centre_hz - self._own_carrier_hz) > reach_hz:
            self._own_carrier_hz = self._centre_hz
        return self._centre_hz - self._own_carrier_hz

    def out_of_reach(self) -> str:
        """Describes the last segment, for which `tune` said so."""
        return (
            f"is centred on {(self._centre_hz or 0) / 1e6:g} MHz and does not reach the {self._link}link at "
            f"{self._tuning.rx_hz / 1e6:g} MHz"
        )
