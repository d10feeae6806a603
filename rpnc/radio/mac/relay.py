"""The relay: it decodes each uplink slot and sends what it got down again. Its own clock defines the slots."""

from collections.abc import Callable
from typing import Any

from rpnc import wire
from rpnc.profiles import GUARD_SAMPLES
from rpnc.radio.devices.base import Device
from rpnc.radio.mac import ranging
from rpnc.radio.mac.finder import MARGIN_SAMPLES
from rpnc.radio.mac.pacing import Slack
from rpnc.radio.mac.schedule import CATCH_UP_PACE, Schedule, prober
from rpnc.radio.mac.station import Station, frame_life_slots, who_sent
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
        self._burst_samples = burst_samples("up", self.grid)
        self._life_slots = frame_life_slots(self.grid)
        self._restart()

    def _restart(self) -> None:
        self.slot: int | None = None  # the next to be heard
        self._last_sent_slot = -1
        self._slack = Slack(self.grid.slot_s)

    def wanted(self) -> tuple[int, int]:
        if self.slot is None:  # any samples will do, to learn the device's time
            return self.stream.end, self.stream.end + GUARD_SAMPLES
        boundary = self.slot * self.grid.slot_samples
        after_samples = GUARD_SAMPLES if prober(self.slot) else MARGIN_SAMPLES
        return self._window(boundary, boundary + self._burst_samples + after_samples)

    def _slot_at(self, time: int) -> int:
        """The first slot that begins at or after `time`."""
        return (time + self.grid.slot_samples - 1) // self.grid.slot_samples

    def _work(self) -> None:
        oldest_slot = self._slot_at(self.stream.start + MARGIN_SAMPLES)  # whose samples we still have
        if self.slot is None:
            self.slot = oldest_slot
        elif oldest_slot > self.slot:
            self.drops["slot_overflow"] += oldest_slot - self.slot
            self.slot = oldest_slot
        low, high = self.wanted()
        if high > self.stream.end:
            return
        slot = self.slot
        self.slot += 1
        if self._should_shed(slot):
            self._shed_slot()
            return

        boundary = slot * self.grid.slot_samples
        start, burst = self._burst_near(boundary, low, high)
        self._forward(slot, self._receive(burst, start, slot))
        if role := prober(slot):  # only now, since the frames cannot wait
            low = max(low, self.stream.start)
            probe_at = boundary + ranging.probe_offset(self.grid) - low
            self.ranges[role].listen(self.stream.view(low, high), probe_at, slot)

    def _should_shed(self, slot: int) -> bool:
        """A slot that is too late to forward; and sooner, one that the schedule leaves empty.

        Where even an empty slot costs too much, the relay would otherwise begin each slot just in time, and end
        it too late.
        """
        late_slots = self._slot_at(self._margin.earliest()) - slot
        if Schedule(self.scheme, self.pace.value).is_empty(slot):
            return late_slots > self._life_slots // 2
        return late_slots > self._life_slots

    def _receive(self, burst: Burst, start: int, slot: int) -> list[bytes]:
        """The good frames of an uplink slot. Where both nodes sent, each is the XOR of theirs."""
        self.slots[f"up_{who_sent(burst)}"] += 1
        if not burst.users:
            return []
        decoder = self._decode(burst, lambda: self._has_spare_time(start + self._burst_samples))
        frames = []
        for decoded in decoder.frames:
            if decoded.good:
                frames.append(decoded.frame)
            else:
                self.drops[decoded.status] += 1
            if self.observers:
                self._tell(self._describe(decoded, burst, start, slot))
        return frames

    def _forward(self, heard_slot: int, frames: list[bytes]) -> None:
        """In the first free slot. A late relay so shifts its output, and catches up at the next idle slot."""
        first_slot = self._slot_at(self._margin.earliest())
        if self.settings.lead_slots is not None:
            first_slot = max(first_slot, heard_slot + 1 + self.settings.lead_slots)
        slot = max(first_slot, self._last_sent_slot + 1)
        frames = self._forwardable(frames, delay_slots=slot - heard_slot)
        if not frames and slot > first_slot:  # sending nothing is what catches up
            return
        frames = frames + self.pull(slot, self.mode.frames - len(frames))
        if not frames and slot - self._last_sent_slot >= max(self.settings.reference_gap, self.pace.value):
            frames = [wire.BEACON]
        if frames:
            self._send(slot, frames, self._control_for(slot, heard_slot, slack_slots=slot - first_slot))

    def _forwardable(self, frames: list[bytes], delay_slots: int) -> list[bytes]:
        """All of the frames, or none."""
        if not frames:
            return []
        if not self.settings.forward:
            self.drops["not_forwarded"] += len(frames)
            return []
        lead_slots = self.settings.lead_slots
        if delay_slots > (self._life_slots if lead_slots is None else lead_slots + 1):
            self.drops["stale"] += len(frames)
            if lead_slots is None:  # a fixed lead that is too short is not mended by a slower pace
                self._has_shed = True
            return []
        return frames

    def _control_for(self, slot: int, heard_slot: int, slack_slots: int) -> Control:
        pace = self.pace.value
        if self._slack.wants_gaps(slot, slack_slots):
            pace = max(pace, CATCH_UP_PACE)
        a, b = self.ranges["a"], self.ranges["b"]
        return Control(
            fingerprint=self.profile.fingerprint,
            slot=slot,
            scheme=self.scheme,
            pace=pace,
            a=a.correction(b, heard_slot, self.mode),
            b=b.correction(a, heard_slot, self.mode),
        )

    def _send(self, slot: int, frames: list[bytes], control: Control) -> None:
        start = slot * self.grid.slot_samples
        samples = modulator.burst(frames, "relay", self.mode, control=control, reserve=self.device.reserve)
        self.device.send(start, samples)
        self._margin.note_sent(start)
        self._last_sent_slot = slot
        self.slots[f"down_{wire.kind(frames[0])}"] += 1
        self._tell_sent(frames, start, slot)

    def status(self) -> dict[str, Any]:
        nodes = {
            role: {"delay_samples": round(known.delay_samples, 2), "probe_snr_db": round(known.snr_db, 1)}
            for role, known in self.ranges.items()
            if known.present(self.slot or 0)
        }
        state = "init" if self.slot is None or self.device.problem else "sync"
        return super().status() | {"state": state, "scheme": self.scheme, "nodes": nodes}
