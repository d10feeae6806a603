"""What a node, the relay and a monitor share: a device's stream, its events, and counters.

A station has no thread and no clock of its own. `step` reads from the device and does the
work that is then due, so a real-time loop and a virtual-time loop can drive the same object.
"""

import logging
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rpnc import wire
from rpnc.profiles import SlotGrid
from rpnc.radio.devices.base import RECV_TIMEOUT_S, Device
from rpnc.radio.mac.finder import MARGIN_SAMPLES, Finder
from rpnc.radio.mac.pacing import Backlog, Latency, Pace, Work
from rpnc.radio.mac.send_margin import MOST_LATENCY_S, SendMargin
from rpnc.radio.mac.stream import SampleStream
from rpnc.radio.phy.decoder import Decoded
from rpnc.radio.phy.offsets import Offsets
from rpnc.radio.phy.search import search
from rpnc.radio_header import UNMEASURED, Measurement, RadioFrame, snr_path
from rpnc.settings import MAX_LEAD_SLOTS, RadioSettings
from rpnc.stages import Stage, timed

log = logging.getLogger("rpnc.radio")
MAX_AHEAD_SLOTS = MAX_LEAD_SLOTS + 1  # a node keeps its transmitter filled at most this far beyond its latency
_FRAME_LIFE_S = 0.06
_SPARE_STREAM_SAMPLES = 4096  # beyond two slots, for the margins around a burst and around a scan
_GAP_EVENTS = frozenset(["overflow", "link_loss"])  # an empty read that tells of one has not waited for its timeout
_MAX_JUMP_S = 1.0  # a step of the device's clock must not look like a long absence
# A second try at a frame must leave the next slot its time. It may begin up to this share of a slot after the burst.
_RETRY_UNTIL_SLOTS = 0.6
_NEAR_SAMPLES = 32  # a burst that a wide correlation finds counts only this close to the boundary
# One burst can raise hundreds of events, all with times inside it. Those within a slot of the first count as one,
# less this much, since a new advance can move the next burst earlier.
_NEXT_BURST_EARLY_SAMPLES = 1200
_WARNING_SHOWN_S = 2  # in the status, after it last recurred
_WARNING_QUIET_S = 60  # one that has been away for longer is logged again


def wanted_life_slots(grid: SlotGrid) -> int:
    """How long a frame may take through the relay, where no slot IDs limit that."""
    return max(round(_FRAME_LIFE_S / grid.slot_s), MAX_AHEAD_SLOTS)


def frame_life_slots(grid: SlotGrid) -> int:
    """The relay forwards a frame within this many slots or never, so a node knows how long to keep its own."""
    slots_until_ids_wrap = wire.SLOT_IDS // grid.max_frames
    return min(wanted_life_slots(grid), slots_until_ids_wrap)


def who_sent(senders: Collection[str]) -> str:
    """As the counts of slots name it."""
    if len(senders) == 2:
        return "collision"
    return next(iter(senders), "idle")


class _Place(NamedTuple):
    """Where to look for a burst."""

    samples: np.ndarray
    origin: int  # the time of the first of them
    at: int  # the index at which it should begin


@dataclass(slots=True)
class HeardBurst:
    """Where a station found a burst, for a wiretap. The samples are good only until the next step."""

    samples: np.ndarray
    start: int  # in those
    expected: Offsets
    senders: int  # how many of them sent frames
    own_frames: Sequence[bytes] = ()  # of a node, in a collision that the relay amplified


class _Warning(NamedTuple):
    at_s: float
    message: str


class Station(ABC):
    # At each of three stations, twice in a round trip, such a backlog takes up a third of the ARQ's window.
    _TOLERATED_BACKLOG_FRAMES = 8
    _SLOW_HOST_ADVICE = "try a slower profile; `rpnc bench` shows which"

    def __init__(self, role: str, link: str, device: Device, settings: RadioSettings) -> None:
        self.role = role
        self.link = link  # the one that it receives
        self.device = device
        self.settings = settings
        self.profile = settings.modem
        self.grid = self.profile.grid
        self.stream = SampleStream(device, 2 * self.grid.slot_samples + _SPARE_STREAM_SAMPLES)
        self.time_s = 0.0  # runs with the samples, and never backwards
        # How the host copes
        self.pace = Pace(self.grid.slot_s)
        self._backlog = Backlog(self.grid.max_frames, self._TOLERATED_BACKLOG_FRAMES)
        self._latency = Latency()
        self._margin = SendMargin(device, self.grid)
        self._has_shed = False  # in this step
        self._failed_burst_time: int | None = None  # of the last that was counted
        # What it reports
        self.observers: list[Callable[[RadioFrame], None]] = []
        self.heard: HeardBurst | None = None  # in this step
        self.slots: Counter[str] = Counter()  # by what they held
        self.drops: Counter[str] = Counter()  # by cause
        self.bursts_decoded = 0
        self.frames_decoded = 0  # where their number decides the work, as in waveform 2
        self.measured: dict[str, Measurement] = {}  # the latest, by sender
        self._warnings: dict[str, _Warning] = {}  # by topic

    @abstractmethod
    def wanted(self) -> tuple[int, int]:
        """The times between which lie the samples for the next piece of work."""

    @abstractmethod
    def _work(self) -> None:
        """Do it, if the samples are there."""

    @abstractmethod
    def _restart(self) -> None:
        """The device's clock began anew."""

    @abstractmethod
    def _new_finder(self) -> Finder[Any]:
        """For the bursts of this profile's waveform."""

    @abstractmethod
    def _frame_offset_samples(self, position: int, frames: int) -> int:
        """How much later than the first frame of a burst of so many this one begins."""

    # One step

    @timed(Stage.MAC)
    def step(self) -> None:
        self.heard = None
        sent_before = self._margin.sent_bursts
        low, high = self.wanted()
        needs_samples = high > self.stream.end
        moved_samples = self.stream.fill(low, high)
        began = self.device.now()
        event_kinds = self._take_events()
        if moved_samples > 0:
            self.time_s += min(moved_samples / self.grid.rate_hz, _MAX_JUMP_S)
        elif needs_samples and not moved_samples and _GAP_EVENTS.isdisjoint(event_kinds):
            self.time_s += RECV_TIMEOUT_S  # timers must run on while the device is silent
        if "restart" in event_kinds or moved_samples < 0:
            self.stream.restart()
            self._restart()
        elif self.stream.running:
            self._work()
        if self.device.problem:
            self.warn("device", self.device.problem)
        self._judge_host(began, is_idle=not self.heard and self._margin.sent_bursts == sent_before)

    def _take_events(self) -> list[str]:
        """Gives the kinds of those that concern receiving."""
        kinds = []
        self._margin.relax()
        for event in self.device.events():
            if event.kind == "late":
                self._count_failed_burst("late_burst", event.time)
            elif event.kind == "tx_error":
                self._count_failed_burst("tx_error", event.time)
            else:
                self.drops[f"device_{event.kind}"] += 1
                kinds.append(event.kind)
        return kinds

    def _count_failed_burst(self, cause: str, time: int) -> None:
        last_time = self._failed_burst_time
        if last_time is not None and 0 <= time - last_time < self.grid.slot_samples - _NEXT_BURST_EARLY_SAMPLES:
            return
        self.drops[cause] += 1
        self._failed_burst_time = time
        self._margin.widen()
        if cause == "late_burst":
            self._margin.note_late(time)

    def _judge_host(self, began: int, is_idle: bool) -> None:
        """`began` is the device's time when this step's work began."""
        busy_s = min((self.device.now() - began) / self.grid.rate_hz, RECV_TIMEOUT_S)
        lost_s = max(self.stream.skipped_samples, 0) / self.grid.rate_hz if self.device.live else 0.0
        late_slots = 0.0
        if self.device.live and self.stream.running:
            behind_slots = (began - self.stream.end) / self.grid.slot_samples
            late_slots = self._backlog.observe(self.time_s, behind_slots)
            self._latency.observe(self.time_s, behind_slots, busy_s)
        self.pace.observe(self.time_s, Work(busy_s, lost_s, late_slots, self._has_shed, is_idle))
        self._note_work(busy_s, lost_s, late_slots)
        self._has_shed = False
        if self._margin.is_way_too_long or (self._latency.is_known and self._is_latency_too_long()):
            self._warn_of_latency()  # it may slow the pace too, which is then not the host's fault
        elif self.pace.value > 1 or self._backlog.standing:
            advice = self._SLOW_HOST_ADVICE
            self.warn("host", f"this host is too slow for profile {self.profile}, so senders are slowed down; {advice}")

    def _note_work(self, busy_s: float, lost_s: float, late_slots: float) -> None:  # noqa: B027
        """For a waveform that has other ways than the pace to spare its host."""

    def _behind_slots(self, time: int) -> float:
        return (self.device.now() - time) / self.grid.slot_samples

    def _backlog_slots(self, time: int) -> float:
        """How much later it is than when the sample of that time could have come."""
        return self._behind_slots(time) - self._latency.slots

    @property
    def latency_slots(self) -> int:
        """The whole slots that pass on the way from the radio and back to it, as far as those are known."""
        return int(self._latency.slots + self._margin.way_samples / self.grid.slot_samples)

    def _is_latency_too_long(self) -> bool:
        """Whether it alone would have this station shed slots."""
        return False

    def _warn_of_latency(self) -> None:
        self.warn(
            "latency",
            f"the latency between the radio and this host is too long for profile {self.profile}; "
            f"keep it under {MOST_LATENCY_S * 1e3:.0f} ms each way, as by shortening the driver's buffers",
        )

    def _has_spare_time(self, burst_end: int) -> bool:
        return self._backlog_slots(burst_end) < _RETRY_UNTIL_SLOTS

    def _shed_slot(self) -> None:
        self.drops["slot_shed"] += 1
        self._has_shed = True

    # Bursts at a known boundary

    def _window(self, boundary: int, high: int) -> tuple[int, int]:
        """The samples for a burst: those around it, or a whole slot for a wider correlation."""
        low = boundary - MARGIN_SAMPLES
        if self.settings.correlation != "narrow":
            low = min(low, high - self.grid.slot_samples)
        return low, high

    def _locate(self, boundary: int, low: int, high: int, cfo_cycles: float) -> _Place:
        """In the samples of a `_window`. Narrow correlation trusts the slot clock; the others search the slot."""
        low = max(low, self.stream.start)
        samples = self.stream.view(low, high)
        start = boundary - low
        if self.settings.correlation != "narrow":
            exhaustive = self.settings.correlation == "exhaustive"
            places = search(samples, 0, samples.size, self.link, exhaustive, cfo_cycles)
            start = next((at for at in places if abs(at - start) < _NEAR_SAMPLES), start)
        return _Place(samples, low, start)

    # Reporting

    def _heard_frame(
        self,
        decoded: Decoded,
        users: tuple[str, ...],
        measured: dict[str, Measurement],
        frame_start: int,
        slot: int,
        origin: str,
    ) -> RadioFrame:
        sender = decoded.senders[0]
        levels = measured[sender]
        time_ns = self._time_ns(frame_start, levels.timing_samples)
        other_levels = next((measured[name] for name in users if name != sender), UNMEASURED)
        return RadioFrame(
            frame=decoded.frame,
            link=self.link,
            time_ns=time_ns,
            slot=slot,
            position=decoded.position,
            users=users,
            status=decoded.status,
            origin=origin,
            levels=levels,
            other_levels=other_levels,
        )

    def told_until_ns(self) -> int:
        """Between steps: no frame that the observers have yet to get is earlier than this."""
        low, _ = self.wanted()
        return self._time_ns(low)

    def _tell(self, frame: RadioFrame) -> None:
        for observer in self.observers:
            observer(frame)

    def _tell_all(self, frames: list[RadioFrame]) -> None:
        for frame in frames:
            self._tell(frame)

    def _tell_sent(self, frames: list[bytes], start: int, slot: int) -> None:
        if not self.observers:
            return
        link = "down" if self.link == "up" else "up"
        for position, frame in enumerate(frames):
            time_ns = self._time_ns(start + self._frame_offset_samples(position, len(frames)))
            status = "ok" if wire.fcs_ok(frame) else "bad_fcs"
            self._tell(RadioFrame(frame, link, time_ns, slot, position, (self.role,), status, origin="sent"))

    def _time_ns(self, time: int, fraction: float = 0.0) -> int:
        """The wall clock at a sample. Device time is too large for a float, so that part is in whole numbers."""
        rate_millihertz = round(self.grid.rate_hz * 1000)
        whole_ns = time * 10**12 // rate_millihertz
        return self.device.epoch_ns + whole_ns + round(fraction * 1e9 / self.grid.rate_hz)

    def warn(self, topic: str, message: str) -> None:
        """Log a condition once, and keep it in the status while it recurs."""
        last = self._warnings.get(topic)
        if not last or message != last.message or self.time_s - last.at_s > _WARNING_QUIET_S:
            log.warning("%s", message)
        self._warnings[topic] = _Warning(self.time_s, message)

    def status(self) -> dict[str, Any]:
        """Other threads call this, so it works on copies."""
        measured = self.measured.copy()
        warnings = {
            topic: warning.message
            for topic, warning in self._warnings.copy().items()
            if self.time_s - warning.at_s < _WARNING_SHOWN_S
        }
        tones = [
            {"offset_hz": round(spur.cycles * self.grid.rate_hz), "level_dbfs": round(spur.level_dbfs, 1)}
            for spur in self.stream.spurs.levels
        ]
        return {
            "role": self.role,
            "profile": str(self.profile),
            "snr_db": {name: round(levels.snr_db, 1) for name, levels in measured.items()},
            "snr_path": {name: snr_path(self.link, name) for name in measured},
            "cfo_hz": {name: round(levels.cfo_hz, 1) for name, levels in measured.items()},
            "interfering_tones": tones,
            "pace": self.pace.value,
            "slots": dict(self.slots),
            "drops": {"radio": dict(self.drops)},
            "warnings": warnings,
        }
