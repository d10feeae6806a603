"""Where in a file's band the link lies, segment by segment."""

from typing import NamedTuple

from rpnc.device_kinds.file import FileSettings
from rpnc.errors import InputError
from rpnc.radio.devices.base import DeviceRequest
from rpnc.radio.devices.timeline import can_be_stamped
from rpnc.radio.formats.iq.dates import format_time
from rpnc.radio.formats.iq.iq_file import Facts, Hint, IqFile
from rpnc.radio.formats.iq.source import log

_OCCUPIED = 53 / 64  # of the sample rate
_OVERHANG = 0.05  # of the sample rate: this much of the signal may lie outside the file's band
_MAX_STEP = 200  # the file's rate over the link's. The resampler's filter grows with it.


class Obstacle(NamedTuple):
    """Why a segment is of no use."""

    cause: str  # follows the file's name, as in "is centred on..."
    advice: str
    is_of_rate: bool = False  # so the link may lie there, and be lost


class Conversion(NamedTuple):
    step: float  # the file's samples for each of ours
    cycles: float  # by which to turn each of the file's samples
    obstacle: Obstacle | None = None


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
        self._first_stated_rate_hz: float | None = None
        self._told_of_rates = False

    def with_hints(self, facts: Facts) -> Facts:
        """Complete the first segment's facts, and say which hints were used."""
        for whole_hint in self._file.hints:
            hint = whole_hint.facts
            used = []
            if hint.rate_hz and not facts.rate_hz and not self._settings.file_rate_hz:
                facts = facts._replace(rate_hz=hint.rate_hz)
                used.append(f"rate {hint.rate_hz / 1e6:.10g} MS/s")
            if hint.centre_hz and facts.centre_hz is None and self._settings.file_centre_hz is None:
                centre_hz = self._unrounded_hz(hint.centre_hz, whole_hint.centre_rounding_hz)
                facts = facts._replace(centre_hz=centre_hz)
                used.append(f"centre {centre_hz / 1e6:.10g} MHz{_doubt(whole_hint)}")
            if hint.time_ns and facts.time_ns is None and can_be_stamped(hint.time_ns):
                facts = facts._replace(time_ns=hint.time_ns)
                used.append(f"time {format_time(hint.time_ns).replace('.000000', '')}")
            if used:
                log.warning("%s: using %s from %s", self._name, ", ".join(used), whole_hint.origin)
        return facts

    def _unrounded_hz(self, centre_hz: float, rounding_hz: float) -> float:
        """If the carrier would have been rounded to this centre, the radio was most likely tuned to the carrier."""
        return self._tuning.rx_hz if abs(centre_hz - self._tuning.rx_hz) <= rounding_hz else centre_hz

    def tune(self, facts: Facts) -> Conversion:
        """For the next segment."""
        link_rate_hz = self._tuning.rate_hz
        self._follow_rate(facts.rate_hz)
        self._follow_centre(facts.centre_hz)
        rate_hz = self._rate_hz
        step = rate_hz / link_rate_hz
        if not _OCCUPIED * link_rate_hz <= rate_hz <= _MAX_STEP * link_rate_hz:
            # The step only times the part that is skipped, and an absurd one would overflow that time.
            return Conversion(max(step, 1 / _MAX_STEP), cycles=0.0, obstacle=self._unfit_rate())
        offset_hz = self._offset_hz()
        if self._file.real and offset_hz is not None and abs(offset_hz) < _OCCUPIED * link_rate_hz / 2:
            raise InputError(
                f"{self._name} has one real channel, which cannot hold a signal at its centre; IQ needs a complex "
                "type or two channels. If I and Q take turns give --format, and for a real IF give --centre"
            )
        if offset_hz is None:
            return Conversion(step, cycles=0.0, obstacle=self._out_of_reach())
        return Conversion(step, cycles=offset_hz / rate_hz)

    def _follow_rate(self, stated_hz: float | None) -> None:
        """The user's rate holds for the whole file, which cannot be right for one whose rate changes."""
        given_hz = self._settings.file_rate_hz
        self._rate_hz = given_hz or stated_hz or self._rate_hz
        self._first_stated_rate_hz = self._first_stated_rate_hz or stated_hz
        if given_hz and stated_hz and stated_hz != self._first_stated_rate_hz and not self._told_of_rates:
            self._told_of_rates = True
            message = "%s changes its rate to %g MS/s, but --rate holds for all of it; leave that out to follow"
            log.warning(message, self._name, stated_hz / 1e6)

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

    def _unfit_rate(self) -> Obstacle:
        cause = (
            f"is at {self._rate_hz / 1e6:g} MS/s, which cannot hold the {self._tuning.rate_hz / 1e6:g} MS/s signal "
            f"of profile {self._radio_settings.modem}"
        )
        return Obstacle(cause, "check --profile, or give the file's true --rate", is_of_rate=True)

    def _out_of_reach(self) -> Obstacle:
        cause = (
            f"is centred on {(self._centre_hz or 0) / 1e6:g} MHz and does not reach the {self._link}link at "
            f"{self._tuning.rx_hz / 1e6:g} MHz"
        )
        return Obstacle(cause, f"check --centre and --{self._link}link")


def _doubt(hint: Hint) -> str:
    return f" (only to within {hint.centre_rounding_hz / 1e6:g} MHz)" if hint.centre_rounding_hz else ""
