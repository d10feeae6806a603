"""Why an IQ file gave no frames: other readings of it are tried until one does."""

import contextlib
from dataclasses import replace

from rpnc.apps.sniffer import Sniffer
from rpnc.errors import InputError
from rpnc.profiles import PROFILES
from rpnc.radio.formats.iq.source import log as file_log
from rpnc.settings import RadioSettings

_TRIAL_S = 1.0
_COMMON_FORMATS = ("cf32", "sc16", "cs8", "cu8", "cf64", "cf32_be", "sc16_be", "cf64_be")
_COMMON_RATES_HZ = (5e6, 6.25e6, 8e6, 10e6, 12.5e6, 20e6, 25e6, 40e6)


def _decodes(settings: RadioSettings, link: str, seconds: float) -> bool:
    file_log.disabled = True  # the user has seen the notes on this file once
    try:
        with contextlib.closing(Sniffer(settings, link, limit=1)) as trial:
            for _ in trial.steps(seconds):
                if trial.frames["bad_fcs"] > 8:
                    break
            return trial.full
    except InputError:
        return False
    finally:
        file_log.disabled = False


def _other_readings(sniffer: Sniffer, raw: bool) -> list[tuple[RadioSettings, str, str]]:
    """Settings and a link to try, and what to say if they work. The likeliest come first."""
    settings, link = sniffer.settings, sniffer.links[0]
    other, swapped = "down" if link == "up" else "up", replace(settings, swap_iq=not settings.swap_iq)
    advice = "leave out --swap-iq" if settings.swap_iq else "add --swap-iq"
    trials = [
        (settings, other, f"it holds the {other}link; use --link {other}"),
        (swapped, link, f"I and Q are swapped; {advice}"),
        (swapped, other, f"it holds the {other}link, with I and Q swapped; use --link {other} and {advice}"),
    ]
    carrier_hz = settings.carrier_hz(link)
    centred = replace(settings, file_centre_hz=carrier_hz)
    trials.append((centred, link, f"it is centred on the link; use --centre {carrier_hz / 1e6:.10g}M"))
    for name in PROFILES.keys() - {settings.profile}:
        trials.append((replace(settings, profile=name), link, f"it holds profile {name}; use --profile {name}"))
    for name in _COMMON_FORMATS if raw else ():
        trials.append((replace(settings, file_format=name), link, f"its samples are {name}; use --format {name}"))
    for rate_hz in _COMMON_RATES_HZ:
        rate = f"{rate_hz / 1e6:g}M"
        trials.append((replace(settings, file_rate_hz=rate_hz), link, f"its sample rate is {rate}; use --rate {rate}"))
    return trials


def explain_silence(sniffer: Sniffer, raw: bool) -> str:
    """Why a file gave no good frame: the first other reading of it that gives one."""
    piped = sniffer.playback is not None and sniffer.playback.file.source.piped
    for number, (changed, tried_link, cause) in enumerate([] if piped else _other_readings(sniffer, raw)):
        if _decodes(changed, tried_link, _TRIAL_S * (10 if number < 2 else 1)):
            return cause
    if sniffer.frames:
        return "bursts were found, but none passed its CRC: the signal is too weak, clipped, or of another profile"
    advice = "and that the file is not just noise"
    if piped:
        advice = "or save a second of it to a file, on which other readings can be tried"
    return f"no RPNC burst was found: check the link, --rate, --centre and --profile, {advice}"
