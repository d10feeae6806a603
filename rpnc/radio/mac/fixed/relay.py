"""The relay of waveform 1. It decodes each uplink slot and sends what it got down again, and so keeps no frames."""

from rpnc import wire
from rpnc.radio.mac.fixed.station import FixedStation
from rpnc.radio.mac.ranging import training_power
from rpnc.radio.mac.relay import Relay
from rpnc.radio.mac.schedule import Schedule
from rpnc.radio.mac.station import who_sent
from rpnc.radio.phy import modulator
from rpnc.radio.phy.burst import Burst

_OVERLOAD_DB = 3.0  # of back-off beyond what a node's probes call for


class FixedRelay(FixedStation, Relay):
    def _is_empty(self, slot: int) -> bool:
        return Schedule(self.scheme, self.pace.value).is_empty(slot)

    def _serve(self, slot: int, low: int, high: int) -> None:
        found = self._burst_near(slot * self.grid.slot_samples, low, high)
        self._forward(slot, self._receive(found.burst, found.start, slot))
        self._check_backoffs(found.burst, slot)

    def _check_backoffs(self, burst: Burst, slot: int) -> None:
        power = training_power(self.heard.samples, self.heard.start) if self.heard else None
        for role, peer in ("ab", "ba"):
            known = self.ranges[role]
            known.check_backoff(power if role in burst.users else None, self.ranges[peer], slot, self.modem.mode)
            if known.hidden_db > _OVERLOAD_DB:
                advice = f"lower the relay's receive gain, or node {role.upper()}'s transmit gain"
                self.warn("uplink", f"node {role.upper()} overloads the relay's receiver; {advice}")

    def _receive(self, burst: Burst, start: int, slot: int) -> list[bytes]:
        """The good frames of an uplink slot. Where both nodes sent, each is the XOR of theirs."""
        self.slots[f"up_{who_sent(burst.users)}"] += 1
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
        mode = self.modem.mode
        opening = self._next_opening(heard_slot)
        if frames and not self._may_forward(len(frames), opening):
            frames = []
        if not frames and opening.slack_slots:  # sending nothing is what catches up
            return
        frames = frames + self.pull(opening.slot, mode.frames - len(frames))
        if not frames and self._owes_reference(opening):
            frames = [wire.BEACON]
        if not frames:
            return
        a, b = self.ranges["a"], self.ranges["b"]
        control = self._control_for(opening, a.backoff_db(b, heard_slot, mode), b.backoff_db(a, heard_slot, mode))
        samples = modulator.burst(frames, "relay", mode, control=control, reserve=self.device.reserve)
        self._send(opening.slot, samples, wire.kind(frames[0]), frames)
