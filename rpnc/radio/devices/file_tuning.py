"""Where in a file's band the link lies, segment by segment."""

from typing import NamedTuple

from rpnc.device_kinds.file import FileSettings
from rpnc.errors import InputError
from rpnc.radio.devices.base import DeviceRequest
from rpnc.radio.devices.timeline import can_be_stamped
from rpnc.radio.formats.iq.dates import format_time
from rpnc.radio.formats.iq.iq_file import Facts, IqFile
from rpnc.radio.formats.iq.source import log

_OCCUPIED = 53 / 64  # of the sample rate
_OVERHANG = 0.05  # of the sample rate: this much of the signal may lie outside the file's band
_MAX_STEP = 200  # the file's rate over the link's. The resampler's filter grows with it.


class Conversion(NamedTuple):
    step: float  # the file's samples for each of ours
    cycles: float  # by which to turn each of the file's samples
    reaches_link: bool  # whether the link lies in the segment's band at all


class FileTuner:
    """The user's word counts first, then the segment's, then the file's hints, and last the profile's."""

    def __init__(self, file: IqFile, request: DeviceRequest) -> None:
        self._file = file
        self._tuning = request.tuning
        self._settings: FileSettings = request.settings
        self._radio_settings = request.radio
        self._link = request.link
        self._name = file.source.name
        # Of the latest segment
        self._rate_hz = request.tuning.rate_hz
        self._centre_hz: float | None = None
        # Of the whole file
        self._correction_hz: float | None = None  # from the file's first centre to the user's
        self._own_carrier_hz: float | None = None  # where it is taken to be, if not where the settings say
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

    def tune(self, facts: Facts) -> Conversion:
        """For the next segment."""
        link_rate_hz = self._tuning.rate_hz
        rate_hz = self._settings.file_rate_hz or facts.rate_hz or self._rate_hz
        self._rate_hz = rate_hz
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
        step = rate_hz / link_rate_hz
        if offset_hz is None:
            return Conversion(step, cycles=0.0, reaches_link=False)
        return Conversion(step, cycles=offset_hz / rate_hz, reaches_link=True)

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
        return self._centre_hz - self._guess_carrier_hz(self._centre_hz, reach_hz)

    def _guess_carrier_hz(self, centre_hz: float, reach_hz: float) -> float:
        """The file is far from the default carrier, and the user named none. So it was recorded on a carrier of
        their own. That is taken to be its centre, and stays there for as long as later centres reach it.
        """
        carrier_hz = self._own_carrier_hz
        if carrier_hz is not None and carrier_hz != centre_hz and not self._told_of_retuning:
            self._told_of_retuning = True
            message = "%s retunes; taking its carrier to be %.10g MHz, or else give --%slink"
            log.warning(message, self._name, carrier_hz / 1e6, self._link)
        if carrier_hz is None or abs(centre_hz - carrier_hz) > reach_hz:
            carrier_hz = centre_hz
        self._own_carrier_hz = carrier_hz
        return carrier_hz

    def out_of_reach(self) -> str:
        """Describes the last segment, which does not reach the link."""
        return (
            f"is centred on {(self._centre_hz or 0) / 1e6:g} MHz and does not reach the {self._link}link at "
            f"{self._tuning.rx_hz / 1e6:g} MHz"
        )
