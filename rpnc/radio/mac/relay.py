"""The relay: it decodes each uplink slot and sends what it got down again. Its own clock defines the slots."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rpnc import wire
from rpnc.profiles import GUARD_SAMPLES
from rpnc.radio.devices.base import Device
from rpnc.radio.mac import ranging
from rpnc.radio.mac.finder import MARGIN_SAMPLES
from rpnc.radio.mac.pacing import Slack
from rpnc.radio.mac.station import Station
from rpnc.radio.phy import modulator
from rpnc.radio.phy.burst import Burst, burst_samples
from rpnc.radio.phy.control import Control
from rpnc.settings import RadioSettings


class Relay(Station):
    def __init__(self, device: Device, settings: RadioSettings) -> None:
        super().__init__("relay", "up", device, settings)
        self.scheme = settings.scheme or "pnc"
        self.ranges = {role: ranging.Range(role) for role in "ab"}
        # Frames of the user's own for a downlink slot, as `Port.pull` gives them.
        self.pull: Callable[[int, int], list[bytes]] = lambda slot, count: []
        self._length = burst_samples("up", self.grid)
        self._restart()

    def _restart(self) -> None:
        self.slot: int | None = None  # the next to be heard
        self._last_sent = -1
        self._slack = Slack(self.grid.slot_s)

    def wanted(self) -> tuple[int, int]:
        if self.slot is None:
            return self.stream.end, self.stream.end + GUARD_SAMPLES
        start = self.slot * self.grid.slot_samples
        high = start + self._length + (GUARD_SAMPLES if ranging.prober(self.slot) else MARGIN_SAMPLES)
        return self._window(start, high)

    def _slot_at(self, time: int) -> int:
        return -(-time // self.grid.slot_samples)

    def _should_shed(self, slot: int) -> bool:
        """A slot that is too late to forward; and sooner, one that the pace leaves empty.

        Where even an empty slot costs too much, the relay would otherwise begin each slot just in time, and end
        it too late.
        """
        late_slots = self._slot_at(self._earliest()) - slot
        turns = 2 if self.scheme == "ts" else 1
        in_use = slot % (turns * self.pace.value) < turns or ranging.prober(slot)
        return late_slots > (self._life_slots if in_use else self._life_slots // 2)

    def _work(self) -> None:
        first = self._slot_at(self.stream.start + MARGIN_SAMPLES)
        if self.slot is None or self.slot < first:
            if self.slot is not None:
                self._skip("slot_overflow", first - self.slot)
            self.slot = first
        low, high = self.wanted()
        if high > self.stream.end:
            return
        slot, self.slot = self.slot, self.slot + 1
        if self._should_shed(slot):
            self._skip("slot_shed", 1)
            return
        low, start = max(low, self.stream.start), slot * self.grid.slot_samples
        samples = self.stream.view(low, high)
        self._send(slot, self._receive(samples, low, start, slot))
        if role := ranging.prober(slot):
            self.ranges[role].listen(samples, start - low + ranging.probe_offset(self.grid), slot)

    def _receive(self, samples: np.ndarray, low: int, start: int, slot: int) -> list[bytes]:
        start = low + self._locate(samples, start - low)
        burst = Burst(samples, "up", start - low, self.grid, self.mode)
        self.slots["up_" + ("collision" if len(burst.users) == 2 else next(iter(burst.users), "idle"))] += 1
        if not burst.users:
            return []
        decoder = self._decode(burst, lambda: self._has_spare_time(start + self._length))
        for decoded in decoder.frames:
            if not decoded.good:
                self.drops[decoded.status] += 1
            if self.observers:
                self._tell(self._heard(decoded, burst, start, slot))
        return [decoded.frame for decoded in decoder.frames if decoded.good]

    def _send(self, heard_slot: int, frames: list[bytes]) -> None:
        """In the first free slot. A late relay so shifts its output, and catches up at the next idle slot."""
        first = self._slot_at(self._earliest())
        if self.settings.lead_slots is not None:
            first = max(first, heard_slot + 1 + self.settings.lead_slots)
        slot = max(first, self._last_sent + 1)
        limit = self._life_slots if self.settings.lead_slots is None else self.settings.lead_slots + 1
        if frames and (slot - heard_slot > limit or not self.settings.forward):
            self.drops["stale" if self.settings.forward else "not_forwarded"] += len(frames)
            self._shed |= self.settings.forward and self.settings.lead_slots is None
            frames = []
        if not frames and slot > first:
            return
        frames += self.pull(slot, self.mode.frames - len(frames))
        if not frames:
            if slot - self._last_sent < max(self.settings.reference_gap, self.pace.value):
                return
            frames = [wire.BEACON]
        a, b = self.ranges.values()
        corrections = a.correction(b, heard_slot, self.mode), b.correction(a, heard_slot, self.mode)
        pace = max(self.pace.value, 1 + self._slack.wants_gaps(slot, slot - first))
        control = Control(self.profile.fingerprint, slot, self.scheme, pace, *corrections)
        start, self._last_sent = slot * self.grid.slot_samples, slot
        self.device.send(
            start, modulator.burst(frames, "relay", self.mode, control=control, reserve=self.device.reserve)
        )
        self.slots[f"down_{wire.kind(frames[0])}"] += 1
        for sent in self._sent(frames, start, slot) if self.observers else ():
            self._tell(sent)

    def status(self) -> dict[str, Any]:
        nodes = {
            role: {"delay_samples": round(known.delay_samples, 2), "probe_snr_db": round(known.snr_db, 1)}
            for role, known in self.ranges.items()
            if known.present(self.slot or 0)
        }
        state = "init" if self.slot is None or self.device.problem else "sync"
        return super().status() | {"state": state, "scheme": self.scheme, "nodes": nodes}
