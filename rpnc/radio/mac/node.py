"""What the nodes of both waveforms share. Once a slot a node hears the downlink, hands up its peer's frames, and sends.

Its parts are `acquisition.py`, and `transmission.py`, which carries out a `plan.py`.
"""

import contextlib
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

from rpnc.radio.devices.base import Device
from rpnc.radio.mac.acquisition import RelaySearch, RelayTracker
from rpnc.radio.mac.finder import MARGIN_SAMPLES
from rpnc.radio.mac.pacing import Lead
from rpnc.radio.mac.plan import Frames, Situation, plan_sending
from rpnc.radio.mac.port import Port
from rpnc.radio.mac.punctual_port import PunctualPort, SlotPassed
from rpnc.radio.mac.schedule import Turns
from rpnc.radio.mac.scouting.scout import Scout
from rpnc.radio.mac.station import MAX_AHEAD_SLOTS, Station, log
from rpnc.radio.mac.transmission import Aim, Transmitter
from rpnc.radio.phy.burst import burst_samples
from rpnc.radio.phy.control import Control, Correction
from rpnc.radio_header import Measurement, RadioFrame
from rpnc.settings import RadioSettings

# Further behind than both of these, a node sheds slots. Until then it only works through its backlog.
_MAX_BEHIND_S = 0.1
_MAX_BEHIND_SLOTS = 2


class Reference(NamedTuple):
    """A downlink burst that a node has found by searching."""

    start: int
    measured: Measurement
    control: Control | None


class _Locked(NamedTuple):
    """The parts that count in one relay's slots, and so end when it is lost."""

    tracker: RelayTracker
    transmitter: Transmitter


class Node(Station):
    def __init__(self, role: str, device: Device, settings: RadioSettings, port: Port) -> None:
        super().__init__(role, "down", device, settings)
        self.port: Port = PunctualPort(port, lambda: self.device.now() / self.grid.rate_hz, self._can_make)
        self.on_burst: Callable[[int, float], None] | None = None  # gets each data burst's slot and time
        self.scout = Scout(self)
        self._lead = Lead(self.grid.slot_s)
        self._burst_samples = burst_samples("down", self.grid)
        self._max_behind_slots = max(_MAX_BEHIND_S / self.grid.slot_s, _MAX_BEHIND_SLOTS)
        if settings.lead_slots is not None:
            self.drops["slot_missed"] = 0  # the status lists it even while it is 0
        self._restart()

    @abstractmethod
    def _find_relay(self) -> Reference | None:
        """The finder's next burst."""

    @abstractmethod
    def _begin_with_relay(self) -> None:
        """A relay has been locked on. What counted in the last one's slots means nothing any more."""

    @abstractmethod
    def _receive(self, tracker: RelayTracker, slot: int, low: int, high: int) -> list[bytes]:
        """The peer's frames that are due after a downlink slot, whose samples lie between these times."""

    @abstractmethod
    def _schedule(self, tracker: RelayTracker) -> Turns: ...

    @abstractmethod
    def _fill_slot(self, transmitter: Transmitter, step: Frames) -> bool:
        """Send what waits. Gives whether a burst went out."""

    def _restart(self) -> None:
        self.slot = 0  # the next to be heard
        self._locked: _Locked | None = None
        self._finder = self._new_finder()
        self._search = RelaySearch(self.role, self.settings, self.warn)

    @property
    def state(self) -> str:
        locked = self._locked  # read once, since other threads ask too
        if not locked:
            return "init"
        return "sync" if locked.tracker.correction else "ranging"

    @property
    def most_ahead_slots(self) -> int:
        """How far past the slot just heard it may have filled its transmitter."""
        return MAX_AHEAD_SLOTS + self.latency_slots

    def _is_latency_too_long(self) -> bool:
        return self._latency.slots >= self._max_behind_slots

    def wanted(self) -> tuple[int, int]:
        if not self._locked:
            return self._finder.wanted()
        start, _ = self._locked.tracker.clock.boundary(self.slot)
        return self._window(start, start + self._burst_samples + MARGIN_SAMPLES)

    def _work(self) -> None:
        if self._locked:
            self._serve_slot(self._locked)
        else:
            self._acquire()
            self.port.deliver([], self.time_s, self.pace.value)

    def _acquire(self) -> None:
        if self._backlog_slots(self.stream.end) > MAX_AHEAD_SLOTS:  # searching old samples would only keep us behind
            self._finder = self._new_finder()
            return
        self.scout.look()
        found = self._find_relay()
        tracker = self._search.lock_on(*found) if found else None
        if not found or not tracker:
            return
        self._begin_with_relay()
        self._locked = _Locked(tracker, Transmitter(self.role, self.device, self.settings, self._margin, tracker))
        self.slot = tracker.locked_slot + 1
        log.info("found the relay at %.1f dB", found.measured.snr_db)

    def _serve_slot(self, locked: _Locked) -> None:
        clock = locked.tracker.clock
        oldest_slot = clock.slot_at(self.stream.start + MARGIN_SAMPLES // 2)  # whose samples we still have
        if oldest_slot > self.slot:
            self.drops["slot_overflow"] += oldest_slot - self.slot
            self.slot = oldest_slot
        low, high = self.wanted()
        if high > self.stream.end:
            return
        slot = self.slot
        self.slot += 1
        if self._behind_slots(high) > self._max_behind_slots:
            self._shed_slot()
            return

        frames = self._receive(locked.tracker, slot, low, high)
        self.port.deliver(frames, self.time_s, self.pace.value)
        if not self._locked:  # the burst was another relay's
            return
        if locked.tracker.is_lost(slot):
            log.info("lost the relay")
            self.drops["sync_lost"] += 1
            self._restart()
        else:
            self._transmit(locked, slot)

    # Receiving

    @staticmethod
    def _with_recovered(heard: RadioFrame, peers_frame: bytes | None) -> list[RadioFrame]:
        """What observers get of a frame. The peer's half of an XOR goes first, so that no session recovers it again."""
        if peers_frame and peers_frame != heard.frame:
            return [heard._replace(frame=peers_frame, origin="recovered"), heard]
        return [heard]

    def _warn_of_twin(self) -> None:
        self.warn("role", f"another node is sending as role {self.role}; each role can be taken once")

    # Sending

    def _agreed_pace(self, tracker: RelayTracker | None) -> int:
        """The slowest that the relay, this host or the peer asks for."""
        relays_pace = tracker.control.pace if tracker else 1
        return max(relays_pace, self.pace.value, self.port.pace)

    def _count_failed_burst(self, cause: str, time: int) -> None:
        """Before ranging, that was a probe. One that never left says nothing against the uplink."""
        super()._count_failed_burst(cause, time)
        if self._locked and self._locked.tracker.correction is None and cause == "late_burst":
            self._locked.tracker.unheard_probes = 0

    def _can_make(self, slot: int) -> bool:
        return self._locked is not None and slot >= self._locked.transmitter.first_slot()

    def _transmit(self, locked: _Locked, heard_slot: int) -> None:
        try:
            self._plan_and_send(locked, heard_slot)
        except SlotPassed:
            with contextlib.suppress(SlotPassed):  # the frames that lost that one wait for the next step
                self._plan_and_send(locked, heard_slot)

    def _plan_and_send(self, locked: _Locked, heard_slot: int) -> None:
        tracker, transmitter = locked.tracker, locked.transmitter
        first_slot = max(transmitter.first_slot(), heard_slot + 1)
        self._lead.observe(heard_slot, need_slots=min(first_slot - heard_slot, self.most_ahead_slots))
        situation = Situation(
            role=self.role,
            schedule=self._schedule(tracker),
            heard_slot=heard_slot,
            first_slot=first_slot,
            ahead_slots=self._lead.ahead_slots,
            fixed_lead_slots=self.settings.lead_slots,
            aimed_slot=self.port.aimed_slot,
            last_sent_slot=transmitter.last_sent_slot,
            last_probe_slot=transmitter.last_probe_slot,
            may_probe=tracker.clock_is_checked,  # until then, a probe's timing would mean nothing
            ranged=tracker.correction is not None,
        )
        plan = plan_sending(situation)
        if plan.missed_slot:
            self.drops["slot_missed"] += 1
        transmitter.carry_out(plan, self._fill_slot)

    def _note_sent(self, frames: list[bytes], aim: Aim) -> None:
        self.slots["up_data"] += 1
        if self.on_burst:
            self.on_burst(aim.slot, aim.start + aim.shape.delay_samples)
        self._tell_sent(frames, aim.start, aim.slot)

    def status(self) -> dict[str, Any]:
        locked = self._locked  # read once, since other threads ask too
        tracker = locked.tracker if locked else None
        correction = tracker.correction if tracker else None
        if correction is None:
            correction = Correction()
        lead_slots = self.settings.lead_slots
        if lead_slots is None:
            lead_slots = self._lead.ahead_slots - 1
        return super().status() | {
            "state": self.state,
            "scheme": tracker.control.scheme if tracker else self.settings.scheme,
            "pace": self._agreed_pace(tracker),
            "lead_slots": lead_slots,
            "advance_samples": correction.advance_samples,
            "backoff_db": correction.backoff_db,
        }
