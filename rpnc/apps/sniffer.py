"""A monitor whose frames go to a capture file or to the terminal."""

from collections import Counter
from collections.abc import Iterator
from typing import cast

from rpnc.apps.frame_sink import FrameSink
from rpnc.errors import InputError
from rpnc.radio.devices.playback import Playback
from rpnc.radio.station_group import StationGroup, resolve
from rpnc.radio.wiretap.time_order import TimeOrder
from rpnc.settings import RadioSettings


class Sniffer(FrameSink):
    def __init__(self, settings: RadioSettings, link: str | None, keep_bad: bool = False, limit: int = 0) -> None:
        self.settings, self.links = resolve("monitor", settings, link)
        self.group = StationGroup("monitor", self.settings, self.links)
        self.findings = self.group.findings
        device = self.group.stations[0].device
        super().__init__(keep_bad, limit, device.live)
        self.playback = cast(Playback, device) if self.settings.device_kind().plays_file else None
        # One link's frames come in the order of time, but the two links' bursts overlap.
        self._order = TimeOrder(self._take)
        for station in self.group.stations:
            station.observers.append(self._take if len(self.links) == 1 else self._order.add)

    def hold_explanations(self) -> None:
        """Why frames cannot be read is then not logged, and is only in `findings`."""
        self.findings.warn = None

    def steps(self, seconds: float | None = None) -> Iterator[None]:
        """Listen until the source ends, or the time or the count is reached."""
        try:
            while self._wants_more and (seconds is None or self.group.stations[-1].time_s < seconds):
                self.group.step()
                if self._order:
                    self._order.release(min(station.told_until_ns() for station in self.group.stations))
                yield
        except EOFError as end:
            if self._is_live:  # a file may end, but a radio should not
                raise InputError(str(end)) from None

    def drops(self) -> Counter[str]:
        return sum((station.drops for station in self.group.stations), super().drops())

    def close(self) -> None:
        self.group.close()
        self._order.release_all()
        super().close()
