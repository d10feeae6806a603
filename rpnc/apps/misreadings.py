"""Why an IQ file gave no frames: other readings of it are tried until one does."""

import contextlib
import enum
from collections.abc import Iterator
from typing import NamedTuple

from rpnc.apps.sniffer import Sniffer
from rpnc.device_kinds.file import FileSettings
from rpnc.errors import InputError
from rpnc.profiles import PROFILE_NAMES
from rpnc.radio.formats.iq.source import log as file_log
from rpnc.settings import RadioSettings

# How much of the file a trial reads. The likeliest mistakes get more, in case it begins with silence.
_TRIAL_S = 1.0
_LONG_TRIAL_S = 10.0
_MAX_BAD_FRAMES = 8  # a reading that gives more before its first good one is given up
_COMMON_FORMATS = ("cf32", "sc16", "cs8", "cu8", "cf64", "cf32_be", "sc16_be", "cf64_be")
_COMMON_RATES_HZ = (5e6, 6.25e6, 8e6, 10e6, 12.5e6, 20e6, 25e6, 40e6)


class _Reading(NamedTuple):
    changes: dict[str, object]  # to the user's settings
    link: str
    explanation: str  # for the user, if it works
    seconds: float = _TRIAL_S


class _Outcome(enum.Enum):
    NOTHING = enum.auto()
    HEADERS = enum.auto()  # of profile `adaptive`. They are sturdier than frames, so the reading may be only near.
    FRAMES = enum.auto()


def _try(settings: RadioSettings, reading: _Reading) -> _Outcome:
    file_log.disabled = True  # the user has seen the notes on this file once
    try:
        with contextlib.closing(Sniffer(settings.updated(reading.changes), reading.link, limit=1)) as trial:
            trial.hold_explanations()
            for _ in trial.steps(reading.seconds):
                if trial.frames["bad_fcs"] > _MAX_BAD_FRAMES:
                    break
    except InputError:
        return _Outcome.NOTHING
    finally:
        file_log.disabled = False
    if trial.full:
        return _Outcome.FRAMES
    return _Outcome.HEADERS if trial.findings.headers else _Outcome.NOTHING


def _other_readings(settings: RadioSettings, link: str, raw: bool) -> Iterator[_Reading]:
    """The likeliest come first."""
    other = "down" if link == "up" else "up"
    was_swapped = settings.for_device(FileSettings).swap_iq
    swap: dict[str, object] = {"swap_iq": not was_swapped}
    advice = "leave out --swap-iq" if was_swapped else "add --swap-iq"
    yield _Reading({}, other, f"it holds the {other}link; use --link {other}", _LONG_TRIAL_S)
    yield _Reading(swap, link, f"I and Q are swapped; {advice}", _LONG_TRIAL_S)
    yield _Reading(swap, other, f"it holds the {other}link, with I and Q swapped; use --link {other} and {advice}")

    carrier_hz = settings.carrier_hz(link)
    centre = f"{carrier_hz / 1e6:.10g}M"
    yield _Reading({"file_centre_hz": carrier_hz}, link, f"it is centred on the link; use --centre {centre}")
    for name in PROFILE_NAMES:
        if name != settings.profile:
            yield _Reading({"profile": name}, link, f"it holds profile {name}; use --profile {name}")
    if raw:
        for name in _COMMON_FORMATS:
            yield _Reading({"file_format": name}, link, f"its samples are {name}; use --format {name}")
    for rate_hz in _COMMON_RATES_HZ:
        rate = f"{rate_hz / 1e6:g}M"
        yield _Reading({"file_rate_hz": rate_hz}, link, f"its sample rate is {rate}; use --rate {rate}")


def _better_reading(sniffer: Sniffer, raw: bool) -> _Reading | None:
    """The first that gives a good frame. Failing that, the first that gives headers, if the user's gave none."""
    with_headers = None
    for reading in _other_readings(sniffer.settings, sniffer.links[0], raw):
        outcome = _try(sniffer.settings, reading)
        if outcome is _Outcome.FRAMES:
            return reading
        if outcome is _Outcome.HEADERS and not sniffer.findings.headers:
            with_headers = with_headers or reading
    return with_headers


def explain_silence(sniffer: Sniffer, raw: bool) -> str:
    """Why a file gave no good frame: another reading of it that does better, or what the monitor found."""
    findings = sniffer.findings
    explanations = ". Also, ".join(findings.explanations.values())
    if findings.headers and not sniffer.frames:  # the reading is right, since all that was tried has decoded
        return explanations or "the link was idle: its bursts hold only headers, with the stations' reports"
    piped = sniffer.playback is not None and sniffer.playback.file.source.piped
    if not piped and (reading := _better_reading(sniffer, raw)):  # a pipe cannot be read again
        return reading.explanation
    if findings.headers and explanations:
        return explanations
    if sniffer.frames or sniffer.drops()["bad_header"]:
        return "bursts were found, but none passed its CRC: the signal is too weak, clipped, or of another profile"
    advice = "and that the file is not just noise"
    if piped:
        advice = "or save a second of it to a file, on which other readings can be tried"
    return f"no RPNC burst was found: check the link, --rate, --centre and --profile, {advice}"
