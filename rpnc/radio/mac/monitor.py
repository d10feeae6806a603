"""A passive listener on one link. It finds the slots by itself, and sees both frames of a collision."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rpnc.radio.devices.base import Device
from rpnc.radio.mac.fixed.station import FixedStation
from rpnc.radio.mac.station import who_sent
from rpnc.radio.phy.burst import Burst
from rpnc.radio.phy.decoder import Decoded, Decoder
from rpnc.settings import RadioSettings

_MAX_BEHIND_S = 0.15  # any further, and it sheds bursts
_RETRY_UNTIL_SLOTS = 2  # behind. It has nothing to send in time, so it can afford more than a node.


@dataclass
class SlotCount:
    """A slot's number and start. Monitors of both links share one, since only the downlink tells the number."""

    slot: int = 0
    start: int = 0


class Monitor(FixedStation):
    def __init__(self, link: str, device: Device, settings: RadioSettings, count: SlotCount | None = None) -> None:
        super().__init__("monitor", link, device, settings)
        self._count = count or SlotCount()
        self.on_burst: Callable[[np.ndarray, int, Burst], None] | None = None  # gets its samples and start in them
        self._restart()

    def _restart(self) -> None:
        self._finder = self._new_finder()

    def wanted(self) -> tuple[int, int]:
        return self._finder.wanted()

    def step(self) -> None:
        """At the end of the samples, it first reports the bursts that it still holds."""
        try:
            super().step()
        except EOFError:
            while self.stream.running and (found := self._finder.find(last=True)):
                self._report(found.start, found.burst)
            raise

    def _work(self) -> None:
        found = self._finder.find()
        if not found:
            return
        if self._behind_slots(self.stream.end) * self.grid.slot_s > _MAX_BEHIND_S:
            self.drops["slot_shed"] += 1
        else:
            self._report(found.start, found.burst)

    def _report(self, start: int, burst: Burst) -> None:
        if self.on_burst:
            self.on_burst(self.stream.view(self.stream.start, self.stream.end), start - self.stream.start, burst)
        decoder = self._decode(burst, lambda: self._behind_slots(self.stream.end) < _RETRY_UNTIL_SLOTS)
        self.slots[who_sent(burst.users)] += 1
        slot = self._number_slot(decoder, start)
        for decoded in decoder.frames:
            for frame, origin in self._frames_in(decoder, decoded):
                if not frame.good:
                    self.drops[frame.status] += 1
                self._tell(self._describe(frame, burst, start, slot, origin))

    def _number_slot(self, decoder: Decoder, start: int) -> int:
        """As the relay's control block says; or else by counting on from the last burst."""
        count = self._count
        control = decoder.control() if self.link == "down" else None
        if control:
            count.slot = control.slot
        else:
            count.slot += round((start - count.start) / self.grid.slot_samples)
        count.start = start
        return count.slot

    def _frames_in(self, decoder: Decoder, decoded: Decoded) -> list[tuple[Decoded, str]]:
        """What to report of one position, each with its origin."""
        if len(decoded.senders) == 1:
            return [(decoded, "heard")]
        self.drops.setdefault("not_separated", 0)  # the status lists it even while it is 0
        halves = [(half, "separated") for half in decoder.separate(decoded.position) if half.good]
        if len(halves) == 2:
            return halves
        self.drops["not_separated"] += 1
        return [*halves, (decoded, "heard")]  # the XOR stands in for what would not come apart
