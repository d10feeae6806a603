"""A passive listener on one link. It finds the slots by itself, and sees both frames of a collision."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rpnc.radio.devices.base import Device
from rpnc.radio.mac.finder import Finder
from rpnc.radio.mac.station import Station
from rpnc.radio.phy.burst import Burst
from rpnc.settings import RadioSettings

_MAX_BEHIND_S = 0.15


@dataclass
class SlotCount:
    """A slot's number and start. Monitors of both links share one, since only the downlink tells the number."""

    slot: int = 0
    start: int = 0


class Monitor(Station):
    def __init__(self, link: str, device: Device, settings: RadioSettings, count: SlotCount | None = None) -> None:
        super().__init__("monitor", link, device, settings)
        self._count = count or SlotCount()
        self.on_burst: Callable[[np.ndarray, int, Burst], None] | None = None  # gets its samples and start in them
        self._restart()

    def _restart(self) -> None:
        self._finder = Finder(self.stream, self.link, self.profile)

    def wanted(self) -> tuple[int, int]:
        return self._finder.wanted()

    def step(self) -> None:
        try:
            super().step()
        except EOFError:
            while self.stream.running and (found := self._finder.find(last=True)):
                self._report(*found)
            raise

    def _work(self) -> None:
        if found := self._finder.find():
            if self._behind_slots(self.stream.end) * self.grid.slot_s > _MAX_BEHIND_S:
                self.drops["slot_shed"] += 1
            else:
                self._report(*found)

    def _report(self, start: int, burst: Burst) -> None:
        if self.on_burst:
            self.on_burst(self.stream.view(self.stream.start, self.stream.end), start - self.stream.start, burst)
        decoder = self._decode(burst, lambda: self._behind_slots(self.stream.end) < 2)
        self.slots["collision" if len(burst.users) == 2 else next(iter(burst.users))] += 1
        count, control = self._count, decoder.control() if self.link == "down" else None
        count.slot = control.slot if control else count.slot + round((start - count.start) / self.grid.slot_samples)
        count.start = start
        for decoded in decoder.frames:
            heard = [(decoded, "heard")]
            if len(decoded.senders) == 2:
                halves = [(half, "separated") for half in decoder.separate(decoded.position)]
                # The XOR stands in for halves that would not come apart.
                heard = halves if all(half.good for half, _ in halves) else [x for x in halves if x[0].good] + heard
                self.drops["not_separated"] += heard is not halves
            for frame, origin in heard:
                if not frame.good:
                    self.drops[frame.status] += 1
                self._tell(self._heard(frame, burst, start, count.slot, origin))
