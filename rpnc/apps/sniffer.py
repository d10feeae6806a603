"""A monitor whose frames go to a capture file or to the terminal."""

import errno
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import cast

from rpnc.errors import InputError
from rpnc.radio.devices.playback import Playback
from rpnc.radio.formats.capture import Capture
from rpnc.radio.station_group import StationGroup, resolve
from rpnc.radio_header import RadioFrame
from rpnc.settings import RadioSettings


class Sniffer:
    def __init__(self, settings: RadioSettings, link: str | None, keep_bad: bool = False, limit: int = 0) -> None:
        """It stops once it has kept `limit` frames. 0 is no limit."""
        self.settings, self.links = resolve("monitor", settings, link)
        self.group = StationGroup("monitor", self.settings, self.links)
        self.findings = self.group.findings
        self._device = self.group.stations[0].device
        self.playback = cast(Playback, self._device) if self.settings.device_kind().plays_file else None
        self.frames: Counter[str] = Counter()  # heard, by CRC status
        self.kept = 0
        self._keep_bad = keep_bad
        self._limit = limit
        self._capture: Capture | None = None
        self._sink: Callable[[RadioFrame], None] = lambda frame: None
        for station in self.group.stations:
            station.observers.append(self._take)

    def hold_explanations(self) -> None:
        """Why frames cannot be read is then not logged, and is only in `findings`."""
        self.findings.warn = None

    def write_to(self, path: Path, overwrite: bool) -> None:
        if str(path) == "-":
            path = Path("/dev/stdout")
        self._capture = Capture(path, overwrite, patient=not self._device.live)
        self._sink = self._capture.add

    def print_frames(self) -> None:
        from rpnc.layers import RPNCRadio, RPNCSession  # Scapy is slow to load, and writing a file needs none of it

        session = RPNCSession()

        def show(frame: RadioFrame) -> None:
            print(session.process(RPNCRadio(bytes(frame))).summary(), flush=True)  # type: ignore[union-attr]

        self._sink = show

    def _take(self, frame: RadioFrame) -> None:
        self.frames[frame.status] += 1
        if (self._keep_bad or frame.status == "ok") and not self.full:
            self.kept += 1
            self._sink(frame)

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
            if self._device.live:  # a file may end, but a radio should not
                raise InputError(str(end)) from None

    def drops(self) -> Counter[str]:
        written = self._capture.drops if self._capture else Counter()
        return sum((station.drops for station in self.group.stations), written)

    def close(self) -> None:
        self.group.close()
        if not self._capture:
            return
        self._capture.close()
        error = self._capture.error
        if error and error.errno != errno.EPIPE:  # a reader that has had enough is no failure
            raise InputError(f"cannot write {self._capture.path}: {error.strerror}")
