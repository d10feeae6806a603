"""An end node's MAC. Once a slot it hears the downlink, hands up its peer's frames, and sends its own.

Its parts are `acquisition.py`, `self_information.py`, and `transmission.py`, which carries out a `plan.py`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from rpnc import wire
from rpnc.radio.devices.base import Device
from rpnc.radio.mac.acquisition import RelaySearch, RelayTracker
from rpnc.radio.mac.finder import MARGIN_SAMPLES, Finder
from rpnc.radio.mac.pacing import Lead
from rpnc.radio.mac.plan import Situation, plan_sending
from rpnc.radio.mac.port import Port
from rpnc.radio.mac.schedule import Schedule
from rpnc.radio.mac.self_information import SelfInformation
from rpnc.radio.mac.station import MAX_AHEAD_SLOTS, Station, frame_life_slots, log
from rpnc.radio.mac.transmission import Transmitter
from rpnc.radio.phy.burst import Burst, burst_samples
from rpnc.radio.phy.control import Correction
from rpnc.radio.phy.decoder import Decoded, Decoder
from rpnc.settings import RadioSettings

# Further behind than both of these, a node sheds slots. Until then it only works through its backlog.
_MAX_BEHIND_S = 0.1
_MAX_BEHIND_SLOTS = 2


class _Locked(NamedTuple):
    """The parts that count in one relay's slots, and so end when it is lost."""

    tracker: RelayTracker
    own: SelfInformation
    transmitter: Transmitter


class Node(Station):
    def __init__(self, role: str, device: Device, settings: RadioSettings, port: Port) -> None:
        super().__init__(role, "down", device, settings)
        self.port = port
        self.on_burst: Callable[[int, float], None] | None = None  # gets each data burst's slot and time
        self._lead = Lead(self.grid.slot_s)
        self._burst_samples = burst_samples("down", self.grid)
        self._max_behind_slots = max(_MAX_BEHIND_S / self.grid.slot_s, _MAX_BEHIND_SLOTS)
        # For so long after locking, a frame with our role may still be one from our own last run.
        self._leftover_slots = MAX_AHEAD_SLOTS + frame_life_slots(self.grid)
        if settings.lead_slots is not None:
            self.drops["slot_missed"] = 0  # the status lists it even while it is 0
        self._restart()

    def _restart(self) -> None:
        self.slot = 0  # the next to be heard
        self._locked: _Locked | None = None
        self._finder = Finder(self.stream, "down", self.profile)
        self._search = RelaySearch(self.role, self.settings, self.warn)

    @property
    def state(self) -> str:
        locked = self._locked  # read once, since other threads ask too
        if not locked:
            return "init"
        return "sync" if locked.tracker.correction else "ranging"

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
        if self._behind_slots(self.stream.end) > MAX_AHEAD_SLOTS:  # searching old samples would only keep us behind
            self._finder = Finder(self.stream, "down", self.profile)
            return
        found = self._finder.find()
        if not found:
            return
        measured = found.burst.measured["relay"]
        control = self._decode(found.burst, may_retry=lambda: False).control()
        tracker = self._search.lock_on(found.start, measured, control)
        if not tracker:
            return
        own = SelfInformation(self.role, self.grid)
        transmitter = Transmitter(self.role, self.device, self.settings, self._margin, tracker, own)
        self._locked = _Locked(tracker, own, transmitter)
        self.slot = tracker.locked_slot + 1
        log.info("found the relay at %.1f dB", measured.snr_db)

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

        boundary, _ = clock.boundary(slot)
        start, burst = self._burst_near(boundary, low, high, locked.tracker.downlink_offsets)
        frames = self._receive(locked, burst, start, slot)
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

    def _receive(self, locked: _Locked, burst: Burst, start: int, slot: int) -> list[bytes]:
        """The peer's frames in a downlink slot."""
        if not burst.users:
            self.slots["down_idle"] += 1
            return []
        decoder = self._decode(burst, lambda: self._has_spare_time(start + self._burst_samples))
        if not self._keep_in_step(locked.tracker, decoder, burst, start, slot):
            self._restart()
            return []
        first = decoder.frames[0]
        self.slots[f"down_{wire.kind(first.frame)}" if first.good else "down_bad"] += 1

        frames = []
        for decoded in decoder.frames:
            peers_frame = self._peers_frame(locked, decoded, slot)
            if peers_frame:
                frames.append(peers_frame)
            if self.observers:
                heard = self._describe(decoded, burst, start, slot)
                if peers_frame and peers_frame != decoded.frame:  # first, so that a session does not recover it again
                    self._tell(heard._replace(frame=peers_frame, origin="recovered"))
                self._tell(heard)
        return frames

    @staticmethod
    def _keep_in_step(tracker: RelayTracker, decoder: Decoder, burst: Burst, start: int, slot: int) -> bool:
        """Take the burst as a reference if it is surely our relay's. False if it is surely not."""
        if not decoder.frames[0].good or tracker.needs_control(slot):
            control = decoder.control()
            if not control:
                return True
            if not tracker.take_control(slot, control):
                return False
        measured = burst.measured["relay"]
        if not tracker.is_same_oscillator(measured):
            return False
        tracker.take_reference(slot, start, measured)
        return True

    def _peers_frame(self, locked: _Locked, decoded: Decoded, slot: int) -> bytes | None:
        if not decoded.good:
            self.drops[decoded.status] += 1
            return None
        result = locked.own.subtract_from(decoded.frame, slot)
        if result.drop_cause:
            self.drops[result.drop_cause] += 1
        if result.foreign and slot - locked.tracker.locked_slot > self._leftover_slots:
            self.warn("role", f"another node is sending as role {self.role}; each role can be taken once")
        return result.peers_frame

    # Sending

    def _agreed_pace(self, tracker: RelayTracker | None) -> int:
        """The slowest that the relay, this host or the peer asks for."""
        relays_pace = tracker.control.pace if tracker else 1
        return max(relays_pace, self.pace.value, self.port.pace)

    def _transmit(self, locked: _Locked, heard_slot: int) -> None:
        tracker, transmitter = locked.tracker, locked.transmitter
        first_slot = max(transmitter.first_slot(), heard_slot + 1)
        self._lead.observe(heard_slot, need_slots=min(first_slot - heard_slot, MAX_AHEAD_SLOTS))
        situation = Situation(
            role=self.role,
            schedule=Schedule(tracker.control.scheme, self._agreed_pace(tracker)),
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
        transmitter.carry_out(plan, self.port, self._note_sent)

    def _note_sent(self, frames: list[bytes], slot: int, start: int, delay_samples: float) -> None:
        self.slots["up_data"] += 1
        if self.on_burst:
            self.on_burst(slot, start + delay_samples)
        self._tell_sent(frames, start, slot)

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
