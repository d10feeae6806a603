"""What a node, the relay and a monitor share: a device's stream, its events, and counters.

A station has no thread and no clock of its own. `step` reads once from the device and does the
work that is then due, so a real-time loop and a virtual-time loop can drive the same object.
"""

import logging
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from rpnc import wire
from rpnc.radio.devices.base import RECV_TIMEOUT_S, Device
from rpnc.radio.mac.finder import MARGIN_SAMPLES
from rpnc.radio.mac.pacing import Backlog, Pace
from rpnc.radio.mac.stream import SampleStream
from rpnc.radio.phy.burst import Burst, Measurement
from rpnc.radio.phy.decoder import Decoded, Decoder
from rpnc.radio.phy.search import search
from rpnc.radio_header import RadioFrame
from rpnc.settings import MAX_LEAD_SLOTS, RadioSettings
from rpnc.stages import Stage, timed

log = logging.getLogger("rpnc.radio")
# A node keeps its transmitter filled at most this far ahead.
MAX_AHEAD_SLOTS = MAX_LEAD_SLOTS + 1
_FRAME_LIFE_S = 0.06
_MAX_JUMP_S = 1.0  # a step of the device's clock must not look like a long absence
_MAX_MARGIN_S = 0.02


class Station(ABC):
    def __init__(self, role: str, link: str, device: Device, settings: RadioSettings) -> None:
        self.role, self.link, self.device, self.settings = role, link, device, settings
        self.profile = settings.modem
        self.grid = self.profile.grid
        self.mode = self.profile.mode
        self.stream = SampleStream(device, 2 * self.grid.slot_samples + 4096)
        # The relay forwards a frame within this many slots or never, so a node knows how long to keep its own.
        self._life_slots = min(
            max(round(_FRAME_LIFE_S / self.grid.slot_s), MAX_AHEAD_SLOTS), 255 // self.grid.max_frames
        )
        self.time_s = 0.0  # runs with the samples, and never backwards
        self.observers: list[Callable[[RadioFrame], None]] = []
        self.pace = Pace(self.grid.slot_s)
        self._backlog = Backlog(self.grid.max_frames)
        self.slots: Counter[str] = Counter()  # by what they held
        self.drops: Counter[str] = Counter()  # by cause
        self.bursts_decoded = 0
        self.measured: dict[str, Measurement] = {}
        self._warnings: dict[str, tuple[float, str]] = {}
        self._late_slot: int | None = None
        self._shed = False
        # Time for modulation and the way to the device. Each late burst adds to it.
        self._least_margin = self._margin = round(1e-4 * device.tuning.rate_hz) + self.grid.max_payload_samples // 16

    @abstractmethod
    def wanted(self) -> tuple[int, int]:
        """The times between which lie the samples for the next piece of work."""

    @abstractmethod
    def _work(self) -> None:
        """Do it, if the samples are there."""

    @abstractmethod
    def _restart(self) -> None:
        """The device's clock began anew."""

    @timed(Stage.MAC)
    def step(self) -> None:
        low, high = self.wanted()
        waited = high > self.stream.end
        moved = self.stream.fill(low, high)
        began, rate_hz = self.device.now(), self.grid.rate_hz
        self.time_s += min(max(moved / rate_hz, 0), _MAX_JUMP_S) if moved or not waited else RECV_TIMEOUT_S
        restarted = self._take_events()
        if restarted or moved < 0:
            self.stream.restart()
            self._restart()
        elif self.stream.running:
            self._work()
        if self.device.problem:
            self.warn("device", self.device.problem)
        self.pace.observe(self.time_s, min((self.device.now() - began) / rate_hz, RECV_TIMEOUT_S), self._shed)
        self._shed = False
        if self.device.live and self.stream.running:
            self._backlog.observe(self.time_s, (began - self.stream.end) / self.grid.slot_samples)
        if self.pace.value > 1 or self._backlog.standing:
            advice = "try a slower profile; `rpnc bench` shows which"
            self.warn("host", f"this host is too slow for profile {self.profile}, so senders are slowed down; {advice}")

    def _take_events(self) -> bool:
        restarted = False
        self._margin -= (self._margin - self._least_margin + 255) // 256
        for kind, time in self.device.events():
            if kind in ("late", "tx_error"):
                # One burst can raise hundreds of events.
                if self._late_slot is None or not 0 <= time - self._late_slot < self.grid.slot_samples - 1200:
                    self.drops["late_burst" if kind == "late" else kind] += 1
                    self._late_slot = time
                    self._margin = min(self._margin * 3 // 2, round(_MAX_MARGIN_S * self.grid.rate_hz))
            else:
                self.drops[f"device_{kind}"] += 1
                restarted |= kind == "restart"
        return restarted

    def _earliest(self) -> int:
        """The time from which a burst that is not yet modulated can still go out."""
        return self.device.now() + self._margin

    def _behind_slots(self, time: int) -> float:
        return (self.device.now() - time) / self.grid.slot_samples

    def _skip(self, cause: str, slots: int) -> None:
        self.drops[cause] += slots
        self._shed |= cause == "slot_shed"

    def _window(self, start: int, high: int) -> tuple[int, int]:
        """The samples for a burst at `start`: those around it, or a whole slot for a wider correlation."""
        whole_slot = self.settings.correlation != "narrow"
        return min(start - MARGIN_SAMPLES, high - whole_slot * self.grid.slot_samples), high

    def _has_spare_time(self, burst_end: int) -> bool:
        """A second try at a frame must leave the next slot its time."""
        return self._behind_slots(burst_end) < 0.6

    def _decode(self, burst: Burst, may_retry: Callable[[], bool]) -> Decoder:
        self.bursts_decoded += 1
        self.measured.update(burst.measured)
        return Decoder(burst, may_retry)

    def _locate(self, samples: np.ndarray, start: int) -> int:
        """Where to look for the burst. Narrow correlation trusts the slot clock; the others search the slot."""
        if self.settings.correlation == "narrow":
            return start
        found = search(samples, 0, samples.size, self.link, self.settings.correlation == "exhaustive")
        return next((at for at in found if abs(at - start) < 32), start)

    def _heard(self, decoded: Decoded, burst: Burst, start: int, slot: int, origin: str = "heard") -> RadioFrame:
        users = tuple(name for name, user in burst.users.items() if user.frames > decoded.position)
        levels = [burst.measured[name] for name in sorted(users, key=lambda name: name != decoded.senders[0])]
        into = decoded.position * self.mode.frame_samples
        time_ns = self._time_ns(start + into, levels[0].timing_samples)
        return RadioFrame(
            decoded.frame, self.link, time_ns, slot, decoded.position, users, decoded.status, origin, *levels
        )

    def _sent(self, frames: list[bytes], start: int, slot: int) -> Iterator[RadioFrame]:
        link = "down" if self.link == "up" else "up"
        for position, frame in enumerate(frames):
            time_ns = self._time_ns(start + position * self.mode.frame_samples)
            yield RadioFrame(
                frame, link, time_ns, slot, position, (self.role,), "ok" if wire.fcs_ok(frame) else "bad_fcs", "sent"
            )

    def _time_ns(self, time: int, fraction: float = 0.0) -> int:
        rate_hz = self.grid.rate_hz
        return self.device.epoch_ns + time * 10**12 // round(rate_hz * 1000) + round(fraction * 1e9 / rate_hz)

    def _tell(self, heard: RadioFrame) -> None:
        for observer in self.observers:
            observer(heard)

    def warn(self, topic: str, message: str) -> None:
        """Log a condition once, and keep it in the status while it recurs."""
        last_s, last = self._warnings.get(topic, (0.0, ""))
        if message != last or self.time_s - last_s > 60:
            log.warning("%s", message)
        self._warnings[topic] = (self.time_s, message)

    def status(self) -> dict[str, Any]:
        return {
            "role": self.role,
            "profile": str(self.profile),
            "snr_db": {name: round(m.snr_db, 1) for name, m in self.measured.copy().items()},
            "cfo_hz": {name: round(m.cfo_hz, 1) for name, m in self.measured.copy().items()},
            "pace": self.pace.value,
            "slots": dict(self.slots),
            "drops": {"radio": dict(self.drops)},
            "warnings": {
                topic: text for topic, (at_s, text) in self._warnings.copy().items() if self.time_s - at_s < 2
            },
        }
