"""A monitor of a file. Unlike a radio, a file announces its gaps, and may date each part by itself."""

import contextlib

from rpnc.radio.devices.playback import Gap, Playback
from rpnc.radio.mac.adaptive.monitor import AdaptiveMonitor
from rpnc.radio.mac.fixed.monitor import FixedMonitor
from rpnc.radio.mac.monitor import Monitor


class FileMonitor(Monitor):
    device: Playback

    def step(self) -> None:
        """At a gap, as at the end, the monitor first decodes the burst that it has. Then it goes on."""
        with contextlib.suppress(Gap):
            super().step()

    def _time_ns(self, time: int, fraction: float = 0.0) -> int:
        self.device.epoch_ns = self.device.timeline.epoch_ns(time)
        return super()._time_ns(time, fraction)


class FixedFileMonitor(FileMonitor, FixedMonitor):
    pass


class AdaptiveFileMonitor(FileMonitor, AdaptiveMonitor):
    pass
