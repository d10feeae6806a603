"""An end node's MAC: it follows the relay's slots, sends in them, and subtracts its own frames from XORs."""

from collections import deque
from collections.abc import Callable
from typing import Any, Protocol

from rpnc import wire
from rpnc.profiles import PROFILES
from rpnc.radio.devices.base import Device
from rpnc.radio.mac import ranging
from rpnc.radio.mac.clock import SlotClock, WindowedClock
from rpnc.radio.mac.finder import MARGIN_SAMPLES, Finder
from rpnc.radio.mac.pacing import Lead
from rpnc.radio.mac.station import MAX_AHEAD_SLOTS, Station, log
from rpnc.radio.phy import modulator
from rpnc.radio.phy.burst import Burst, burst_samples
from rpnc.radio.phy.control import SLOT_MODULUS, Control, Correction
from rpnc.radio.phy.modulator import Precorrection
from rpnc.radio.phy.waveform import VERSION
from rpnc.settings import RadioSettings

_LOSS_GAPS, _LEAST_LOSS_SLOTS = 10, 60
_UNREADABLE_BURSTS = 12
_UNHEARD_PROBES = 20
_PAPER_SLIP_SAMPLES = 8  # half of the cyclic prefix
_AIM_SLOTS = 4
_CONTROL_EVERY_SLOTS = 4
# Further behind than this, a node sheds slots. Until then it only works through its backlog.
_MAX_BEHIND_S = 0.1


class Port(Protocol):
    """What sits on top of a node. All calls come from the station's `step`, and must not block."""

    @property
    def pace(self) -> int:
        """The peer's wish: use only one slot in so many."""

    @property
    def aimed_slot(self) -> int | None:
        """The next slot that a frame is aimed at."""

    def fills(self, count: int) -> bool:
        """Whether enough waits to fill a burst of so many frames."""

    def deliver(self, frames: list[bytes], now_s: float, pace: int) -> None:
        """Once a slot: the peer's frames, often none. `pace` is what this host can bear."""

    def pull(self, slot: int, count: int) -> list[bytes]:
        """Up to `count` frames for an uplink slot."""


class Node(Station):
    def __init__(self, role: str, device: Device, settings: RadioSettings, port: Port) -> None:
        super().__init__(role, "down", device, settings)
        self.port = port
        self.lead = Lead(self.grid.slot_s)
        self.on_burst: Callable[[int, float], None] | None = None  # gets each data burst's slot and time
        self._length = burst_samples("down", self.grid)
        self._loss_slots = max(_LOSS_GAPS * settings.reference_gap, _LEAST_LOSS_SLOTS)
        self._restart()

    def _restart(self) -> None:
        self.clock: SlotClock | None = None
        self.slot = 0  # the next to be heard
        self._finder = Finder(self.stream, "down", self.profile)
        self._control = Control(0)
        self._correction: Correction | None = None
        self._probes: int | None = None
        self._offset = 0.0  # the relay's oscillator against ours, as a fraction
        self._history: dict[int, deque[tuple[int, bytes]]] = {}  # by slot ID
        self._last_reference = self._last_sent = self._last_turn = self._locked = 0
        self._missed_probe = False
        self._unheard_probes = 0  # sent since the relay last reported one
        self._last_control = self._unreadable = 0

    @property
    def state(self) -> str:
        return "init" if not self.clock else "sync" if self._correction else "ranging"

    def wanted(self) -> tuple[int, int]:
        if not self.clock:
            return self._finder.wanted()
        start = self.clock.boundary(self.slot)[0]
        return self._window(start, start + self._length + MARGIN_SAMPLES)

    def _work(self) -> None:
        if not self.clock:
            self._acquire()
            self.port.deliver([], self.time_s, self.pace.value)
            return
        if (first := self.clock.slot_at(self.stream.start + MARGIN_SAMPLES // 2)) > self.slot:
            self._skip("slot_overflow", first - self.slot)
            self.slot = first
        low, high = self.wanted()
        if high > self.stream.end:
            return
        slot, self.slot = self.slot, self.slot + 1
        if self._behind_slots(high) > max(_MAX_BEHIND_S / self.grid.slot_s, 2):
            self._skip("slot_shed", 1)
            return
        low, start = max(low, self.stream.start), self.clock.boundary(slot)[0]
        samples = self.stream.view(low, high)
        found = low + self._locate(samples, start - low)
        frames = self._receive(Burst(samples, "down", found - low, self.grid, self.mode), found, slot)
        self.port.deliver(frames, self.time_s, self.pace.value)
        if slot - self._last_reference > self._loss_slots and self.clock:
            log.info("lost the relay")
            self.drops["sync_lost"] += 1
            self._restart()
        if self.clock:
            self._transmit(self.clock, slot)

    # Receiving

    def _acquire(self) -> None:
        """Lock only on a control block with a good CRC, which noise, DC or a tone never give."""
        if self._behind_slots(self.stream.end) > MAX_AHEAD_SLOTS:
            self._finder = Finder(self.stream, "down", self.profile)
            return
        if not (found := self._finder.find()):
            return
        start, burst = found
        control = self._decode(burst, lambda: False).control()
        snr_db, cfo_hz, timing = burst.measured["relay"]
        self._unreadable = 0 if control or snr_db < 2 else self._unreadable + 1
        if self._unreadable >= _UNREADABLE_BURSTS:
            self.warn(
                "relay", f"profile mismatch: the relay is heard well but cannot be read as profile {self.profile}"
            )
        if not control or not self._agrees(control):
            return
        self._offset = cfo_hz / self.settings.carrier_hz("down")
        size = self.grid.slot_samples
        if self.settings.sync == "paper":
            self.clock = WindowedClock(size, control.slot, start + round(timing), self.settings.sync_window)
        else:
            self.clock = SlotClock(size, control.slot, start, timing, -self._offset * size)
        self._last_reference = self._last_sent = self._last_turn = self._locked = control.slot
        self.slot = control.slot + 1
        self._obey(control)
        log.info("found the relay at %.1f dB", snr_db)

    def _agrees(self, control: Control) -> bool:
        if control.version != VERSION:
            problem = f"the relay's waveform is version {control.version}, not {VERSION}; run one release on both"
        elif control.fingerprint != self.profile.fingerprint:
            name = next((name for name, known in PROFILES.items() if known.fingerprint == control.fingerprint), None)
            problem = f"profile mismatch: the relay uses {name or 'another profile'}, this node {self.profile}"
        elif self.settings.scheme not in (None, control.scheme):
            problem = f"scheme mismatch: the relay uses {control.scheme}, this node {self.settings.scheme}"
        else:
            return True
        self.warn("relay", problem)
        return False

    def _obey(self, control: Control) -> None:
        """A correction counts only once the relay has heard a probe from this very run."""
        self._control, correction = control, getattr(control, self.role)
        fresh, self._probes = self._probes not in (None, correction.probes), correction.probes
        if not correction.probes:
            self._correction = None
        elif fresh:
            self._unheard_probes = 0
            if self._correction and self.settings.sync == "paper":
                # The paper's rule has no loop through the relay, so its advance stays for as long as it works.
                advance_samples = self._correction.advance_samples
                if abs(correction.advance_samples - advance_samples) < _PAPER_SLIP_SAMPLES:
                    correction = correction._replace(advance_samples=advance_samples)
            self._correction = correction
        if self._unheard_probes > _UNHEARD_PROBES:
            self.warn("uplink", "the relay does not hear this node: check the uplink's frequency, gain and antenna")

    def _receive(self, burst: Burst, start: int, slot: int) -> list[bytes]:
        if not burst.users:
            self.slots["down_idle"] += 1
            return []
        assert self.clock
        decoder = self._decode(burst, lambda: self._has_spare_time(start + self._length))
        # Under load, a good frame is reference enough for a few slots.
        trusted = decoder.frames[0].good and slot - self._last_control < _CONTROL_EVERY_SLOTS and self._correction
        if not trusted and (control := decoder.control()):
            if control.slot != slot % SLOT_MODULUS or not self._agrees(control):
                self._restart()  # another relay, or the same one with a new clock
                return []
            self._last_control = slot
            self._obey(control)
        if trusted or self._last_control == slot:
            snr_db, cfo_hz, timing = burst.measured["relay"]
            self.clock.observe(slot, start - self.clock.boundary(slot)[0] + timing, snr_db)
            self._offset += (cfo_hz / self.settings.carrier_hz("down") - self._offset) / 4
            self._last_reference = slot
        self.slots[f"down_{wire.kind(decoder.frames[0].frame) if decoder.frames[0].good else 'bad'}"] += 1
        frames = []
        for decoded in decoder.frames:
            frame = decoded.good and self._peers(decoded.frame, slot)
            if frame:
                frames.append(frame)
            elif not decoded.good:
                self.drops[decoded.status] += 1
            if self.observers:
                heard = self._heard(decoded, burst, start, slot)
                if frame and frame is not decoded.frame:  # first, so that a session does not recover it again
                    self._tell(heard._replace(frame=frame, origin="recovered"))
                self._tell(heard)
        return frames

    def _peers(self, frame: bytes, slot: int) -> bytes | None:
        """The peer's frame in a downlink frame."""
        slot_id, kind = frame[wire.ID_BYTE[self.role]], wire.kind(frame)
        if not slot_id:
            return None if kind == "beacon" else frame
        own = [sent for at, sent in self._history.get(slot_id, ()) if 0 < slot - at <= self._life_slots]
        if kind == "xor":
            if other := next(filter(None, (wire.subtract(frame, half) for half in own)), None):
                return other
            self.drops["wrong_self_information" if own else "no_self_information"] += 1
        # Just after locking, a frame with our role may be from our own last run.
        if (
            not own or (kind != "xor" and frame not in own)
        ) and slot - self._locked > MAX_AHEAD_SLOTS + self._life_slots:
            self.warn("role", f"another node is sending as role {self.role}; each role can be taken once")
        return None

    # Sending

    def _transmit(self, clock: SlotClock, heard_slot: int) -> None:
        """Start in the first slot that can still be made. While there is a backlog, stay `lead` slots ahead."""
        advance = self._correction.advance_samples if self._correction else 0.0
        first = max(clock.slot_at(self._earliest() + round(advance)), heard_slot + 1)
        self.lead.observe(heard_slot, min(first - heard_slot, MAX_AHEAD_SLOTS))
        last = max(first, heard_slot + self.lead.ahead_slots)
        if self.settings.lead_slots is not None:
            last = heard_slot + 1 + self.settings.lead_slots
            self.drops["slot_missed"] += first > last
            first = max(first, last)
        aimed = self.port.aimed_slot
        if aimed is not None and first <= aimed <= first + _AIM_SLOTS and self._correction:
            last = max(last, aimed)  # sent early, so that a slow step cannot miss it
        else:
            aimed = -1
        self._probe(clock, first - 1)  # a slot that has begun may still have time for the probe at its end
        for slot in range(max(first, self._last_sent + 1), last + 1):
            usable = self.may_send(slot) or slot == aimed
            early = usable and slot > max(first, aimed)
            if early and not self.port.fills(self.mode.frames):
                break  # a trickle would keep the transmitter's backlog, and so its delay, for nothing
            frames = self.port.pull(slot, self.mode.frames) if usable else []
            if early and not frames:
                break
            if frames:
                self._send_frames(clock, slot, frames)
            self._probe(clock, slot)
        if self._missed_probe:
            # An idle node sends only in the first slot that it can make, and its host's rhythm may always skip
            # the probe's. So this one goes as far ahead as a backlog would.
            self._probe(clock, heard_slot + self.lead.ahead_slots)

    def _probe(self, clock: SlotClock, up_to_slot: int) -> None:
        """Send the probe of this node's latest turn, unless that has been dealt with."""
        slot = ranging.last_turn(self.role, up_to_slot)
        # Only once a second reference has checked the clock does a probe's timing mean anything.
        if slot <= self._last_turn or self._last_reference == self._locked:
            return
        self._last_turn = slot
        start, shape = self._shape(clock, slot, -ranging.probe_offset(self.grid), 0.0)
        self._missed_probe = slot < self._last_sent or start < self._earliest()
        if not self._missed_probe:
            self.device.send(start, modulator.probe(self.role, shape))
            self._last_sent = slot
            self._unheard_probes += 1

    def may_send(self, slot: int) -> bool:
        turns = 2 if self._control.scheme == "ts" else 1
        pace = max(self._control.pace, self.pace.value, self.port.pace)
        return bool(self._correction) and slot % (turns * pace) == wire.ID_BYTE[self.role] % turns

    def _shape(
        self, clock: SlotClock, slot: int, advance_samples: float, backoff_db: float
    ) -> tuple[int, Precorrection]:
        drift = clock.drift_samples / self.grid.slot_samples
        start, fraction = clock.boundary(slot, advance_samples * (1 + drift))
        cfo_cycles = self._offset * self.settings.carrier_hz("up") / self.grid.rate_hz
        return start, Precorrection(fraction, drift, cfo_cycles, 10 ** (-backoff_db / 20))

    def _send_frames(self, clock: SlotClock, slot: int, frames: list[bytes]) -> None:
        assert self._correction
        frames = [
            wire.stamp(frame, self.role, (slot * self.grid.max_frames + position) % 255 + 1)
            for position, frame in enumerate(frames)
        ]
        for frame in frames:
            self._history.setdefault(frame[wire.ID_BYTE[self.role]], deque(maxlen=2 * MAX_AHEAD_SLOTS)).append(
                (slot, frame)
            )
        start, shape = self._shape(clock, slot, *self._correction[:2])
        self.device.send(start, modulator.burst(frames, self.role, self.mode, shape, reserve=self.device.reserve))
        self.slots["up_data"] += 1
        self._last_sent = slot
        if self.on_burst:
            self.on_burst(slot, start + shape.delay_samples)
        for sent in self._sent(frames, start, slot) if self.observers else ():
            self._tell(sent)

    def status(self) -> dict[str, Any]:
        lead = self.lead.ahead_slots - 1 if self.settings.lead_slots is None else self.settings.lead_slots
        correction = self._correction or Correction()
        return super().status() | {
            "state": self.state,
            "scheme": self._control.scheme if self.clock else self.settings.scheme,
            "pace": max(self._control.pace, self.pace.value, self.port.pace),
            "lead_slots": lead,
            "advance_samples": correction.advance_samples,
            "backoff_db": correction.backoff_db,
        }
