"""Recording what a device receives."""

from pathlib import Path
from typing import Any

import numpy as np

from rpnc.profiles import AnyProfile
from rpnc.radio.devices.base import Device, Event
from rpnc.radio.formats.iq.dates import format_time
from rpnc.radio.formats.iq.output import IqWriter, recording_target

_MAX_GAPS = 10_000  # the metadata is rewritten at each


class Recorder(Device):
    """Passes a device through. In SigMF, lost samples begin a new capture, whether the device or the disk lost them."""

    def __init__(self, device: Device, path: Path, overwrite: bool, profile: AnyProfile, link: str) -> None:
        super().__init__(device.tuning)
        self._device = device
        self.live = device.live
        self._writer = IqWriter(recording_target(path), overwrite, profile, link, patient=not device.live)
        self.spool = self._writer.spool
        self._captures: list[dict[str, Any]] = []
        self._written = 0  # samples
        self._next: int | None = None  # the device time that would continue them; None at the start and after a loss

    def recv(self, out: np.ndarray) -> tuple[int, int]:
        time, count = self._device.recv(out)
        self.epoch_ns = self._device.epoch_ns
        self.problem = self._device.problem
        if count:
            self._record(time, out[:count])
        return time, count

    def _record(self, time: int, samples: np.ndarray) -> None:
        if time != self._next and not self._begin_capture(time):
            return
        if self._writer.write(samples):
            self._written += samples.size
            self._next = time + samples.size
        else:
            self._next = None

    def _begin_capture(self, time: int) -> bool:
        """Gives whether the samples from `time` on may be written."""
        if not self._writer.marks_gaps:
            if self._next is not None:  # otherwise this is the start, or the spool has counted the loss
                self.spool.drops["gap_not_marked"] += 1
            return True
        # A capture whose samples were all lost is replaced.
        captures = [capture for capture in self._captures if capture["core:sample_start"] < self._written]
        if len(captures) >= _MAX_GAPS:
            self.spool.drops["too_many_gaps"] += 1
            return False
        when = format_time(self.epoch_ns + round(time * 1e9 / self.tuning.rate_hz))
        place = {"core:sample_start": self._written, "core:global_index": max(time, 0)}
        captures.append(place | {"core:frequency": self.tuning.rx_hz, "core:datetime": when})
        self._captures = captures
        return self._writer.describe(captures)

    def name_profile(self, profile: AnyProfile) -> None:
        """The station has followed its relay to another profile, of the same sample rate."""
        self._writer.profile = profile
        if self._captures:
            self._writer.describe(self._captures)

    def send(self, time: int, samples: np.ndarray) -> None:
        self._device.send(time, samples)

    def now(self) -> int:
        return self._device.now()

    def realign(self) -> None:
        self._device.realign()

    def change_slot(self, slot_samples: int) -> None:
        self._device.change_slot(slot_samples)

    def events(self) -> list[Event]:
        return self._device.events()

    def close(self) -> None:
        self._device.close()
        self._writer.close()
