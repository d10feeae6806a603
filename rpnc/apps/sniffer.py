"""A monitor whose frames go to a capture file or to the terminal."""

import contextlib
import errno
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from rpnc.errors import InputError
from rpnc.profiles import PROFILES
from rpnc.radio.devices.playback import Playback
from rpnc.radio.formats.capture import Capture
from rpnc.radio.formats.iq.source import log as file_log
from rpnc.radio.station_group import StationGroup, resolve
from rpnc.radio_header import RadioFrame
from rpnc.settings import RadioSettings

_TRIAL_S = 1.0
_COMMON_FORMATS = ("cf32", "sc16", "cs8", "cu8", "cf64", "cf32_be", "sc16_be", "cf64_be")
_COMMON_RATES_HZ = (5e6, 6.25e6, 8e6, 10e6, 12.5e6, 20e6, 25e6, 40e6)


class Sniffer:
    def __init__(self, settings: RadioSettings, link: str | None, keep_bad: bool = False, limit: int = 0) -> None:
        self.settings, self.links = resolve("monitor", settings, link)
        self.group = StationGroup("monitor", self.settings, self.links)
        device = self.group.stations[0].device
        self.playback = device if isinstance(device, Playback) else None
        self.frames: Counter[str] = Counter()  # heard, by CRC status
        self.kept = 0
        self._keep_bad, self._limit = keep_bad, limit
        self._capture: Capture | None = None
        self._sink: Callable[[RadioFrame], None] = lambda heard: None
        for station in self.group.stations:
            station.observers.append(self._take)

    def write_to(self, path: Path, overwrite: bool) -> None:
        path = Path("/dev/stdout") if str(path) == "-" else path
        self._capture = Capture(path, overwrite, patient=self.playback is not None)
        self._sink = self._capture.add

    def print_frames(self) -> None:
        from rpnc.layers import RPNCRadio, RPNCSession  # Scapy is slow to load, and writing a file needs none of it

        session = RPNCSession()

        def show(heard: RadioFrame) -> None:
            print(session.process(RPNCRadio(bytes(heard))).summary(), flush=True)  # type: ignore[union-attr]

        self._sink = show

    def _take(self, heard: RadioFrame) -> None:
        self.frames[heard.status] += 1
        if (self._keep_bad or heard.status == "ok") and not self.full:
            self.kept += 1
            self._sink(heard)

    @property
    def full(self) -> bool:
        return 0 < self._limit <= self.kept

    def steps(self, seconds: float | None = None) -> Iterator[None]:
        """Listen until the source ends, or the time or the count is reached."""
        station = self.group.stations[0]
        try:
            while not self.full and (seconds is None or station.time_s < seconds):
                if self._capture and self._capture.error:
                    return
                self.group.step()
                yield
        except EOFError as end:
            if station.device.live:
                raise InputError(str(end)) from None

    def drops(self) -> Counter[str]:
        written = self._capture.drops if self._capture else Counter()
        return sum((station.drops for station in self.group.stations), written)

    def close(self) -> None:
        self.group.close()
        if capture := self._capture:
            capture.close()
            if capture.error and capture.error.errno != errno.EPIPE:
                raise InputError(f"cannot write {capture.path}: {capture.error.strerror}")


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
