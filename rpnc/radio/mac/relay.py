"""What the relays of both waveforms share. A relay's own clock defines the slots, and it ranges the nodes."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rpnc import wire
from rpnc.profiles import GUARD_SAMPLES
from rpnc.radio.devices.base import Device
from rpnc.radio.mac import ranging
from rpnc.radio.mac.finder import MARGIN_SAMPLES
from rpnc.radio.mac.pacing import Slack
from rpnc.radio.mac.schedule import CATCH_UP_PACE, prober
from rpnc.radio.mac.station import Station, frame_life_slots
from rpnc.radio.phy.burst import burst_samples
from rpnc.radio.phy.control import Control
from rpnc.radio.phy.versions import waveform_version
from rpnc.settings import RadioSettings

_FORWARDING_SLOTS = 2  # the one in which a frame comes, and the one in which the relay works on it


class Opening(NamedTuple):
    """The first downlink slot that is free, after an uplink slot has been heard."""

    heard_slot: int
    slot: int
    slack_slots: int  # how much later it is than the first that the host could make


class Relay(Station):
    def __init__(self, device: Device, settings: RadioSettings) -> None:
        super().__init__("relay", "up", device, settings)
        self.scheme = settings.scheme or "pnc"
        self.ranges = {role: ranging.Range(role) for role in "ab"}
        # Frames of the user's own for a downlink slot, as `Port.pull` gives them.
        self.pull: Callable[[int, int], list[bytes]] = lambda slot, count: []
        self.forwarded_frames = dict.fromkeys("ab", 0)  # by sender, with any repeats
        self._burst_samples = burst_samples("up", self.grid)
        self._life_slots = self._frame_life_slots()
        self._restart()

    @abstractmethod
    def _is_empty(self, slot: int) -> bool:
        """Whether neither frames nor a probe can come."""

    @abstractmethod
    def _serve(self, slot: int, low: int, high: int) -> None:
        """Hear an uplink slot, whose samples lie between these times, and send what is then due."""

    def _frame_life_slots(self) -> int:
        return frame_life_slots(self.grid)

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

        self._serve(slot, low, high)
        if role := prober(slot):  # only now, since the frames cannot wait
            low = max(low, self.stream.start)
            probe_at = slot * self.grid.slot_samples + ranging.probe_offset(self.grid) - low
            self.ranges[role].listen(self.stream.view(low, high), probe_at, slot)

    def _should_shed(self, slot: int) -> bool:
        """A slot that is too late to forward; and sooner, one that the schedule leaves empty.

        Where even an empty slot costs too much, the relay would otherwise begin each slot just in time, and end
        it too late.
        """
        late_slots = self._slot_at(self._margin.earliest()) - slot
        if self._is_empty(slot):
            return late_slots > (self._life_slots + self.latency_slots) // 2
        return late_slots > self._life_slots

    def _is_latency_too_long(self) -> bool:
        return self.latency_slots + _FORWARDING_SLOTS > self._life_slots

    def _next_opening(self, heard_slot: int) -> Opening:
        first_slot = self._slot_at(self._margin.earliest())
        if self.settings.lead_slots is not None:
            first_slot = max(first_slot, heard_slot + 1 + self.settings.lead_slots)
        slot = max(first_slot, self._last_sent_slot + 1)
        return Opening(heard_slot, slot, slack_slots=slot - first_slot)

    def _may_forward(self, frames: int, opening: Opening) -> bool:
        """For frames that go down in this opening or never. If not, they are counted as dropped."""
        if not self.settings.forward:
            self.drops["not_forwarded"] += frames
            return False
        lead_slots = self.settings.lead_slots
        if opening.slot - opening.heard_slot > (self._life_slots if lead_slots is None else lead_slots + 1):
            self.drops["stale"] += frames
            if lead_slots is None:  # a fixed lead that is too short is not mended by a slower pace
                self._has_shed = True
            return False
        return True

    def _owes_reference(self, opening: Opening) -> bool:
        return opening.slot - self._last_sent_slot >= max(self.settings.reference_gap, self.pace.value)

    def _control_for(self, opening: Opening, a_backoff_db: float, b_backoff_db: float) -> Control:
        pace = self.pace.value
        if self._slack.wants_gaps(opening.slot, opening.slack_slots):
            pace = max(pace, CATCH_UP_PACE)
        return Control(
            fingerprint=self.profile.fingerprint,
            slot=opening.slot,
            scheme=self.scheme,
            pace=pace,
            a=self.ranges["a"].correction(a_backoff_db),
            b=self.ranges["b"].correction(b_backoff_db),
            version=waveform_version(self.profile),
        )

    def _send(self, slot: int, samples: np.ndarray, kind: str, frames: list[bytes]) -> None:
        start = slot * self.grid.slot_samples
        self.device.send(start, samples)
        self._margin.note_sent(start)
        self._last_sent_slot = slot
        self.slots[f"down_{kind}"] += 1
        for role, id_byte in wire.ID_BYTE.items():
            self.forwarded_frames[role] += sum(frame[id_byte] != 0 for frame in frames)
        self._tell_sent(frames, start, slot)

    def status(self) -> dict[str, Any]:
        nodes = {
            role: {"delay_samples": round(known.delay_samples, 2), "probe_snr_db": round(known.snr_db, 1)}
            for role, known in self.ranges.items()
            if known.present(self.slot or 0)
        }
        state = "init" if self.slot is None or self.device.problem else "sync"
        return super().status() | {
            "state": state,
            "scheme": self.scheme,
            "nodes": nodes,
            "forwarded_frames": dict(self.forwarded_frames),
        }
