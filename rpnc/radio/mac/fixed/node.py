"""A node of waveform 1. It sends in the slots of a fixed schedule, and subtracts its own frames from the XORs."""

from rpnc import wire
from rpnc.radio.mac.acquisition import RelayTracker
from rpnc.radio.mac.fixed.station import FixedStation
from rpnc.radio.mac.node import Node, Reference
from rpnc.radio.mac.plan import Frames
from rpnc.radio.mac.schedule import Schedule
from rpnc.radio.mac.self_information import SelfInformation
from rpnc.radio.mac.station import MAX_AHEAD_SLOTS, frame_life_slots
from rpnc.radio.mac.transmission import Transmitter
from rpnc.radio.phy import modulator
from rpnc.radio.phy.burst import Burst
from rpnc.radio.phy.decoder import Decoded, Decoder


class FixedNode(FixedStation, Node):
    def _find_relay(self) -> Reference | None:
        found = self._finder.find()
        if not found:
            return None
        control = self._decode(found.burst, may_retry=lambda: False).control()
        return Reference(found.start, found.burst.measured["relay"], control)

    def _begin_with_relay(self) -> None:
        self._own = SelfInformation(self.role, self.grid)

    # Receiving

    def _receive(self, tracker: RelayTracker, slot: int, low: int, high: int) -> list[bytes]:
        boundary, _ = tracker.clock.boundary(slot)
        found = self._burst_near(boundary, low, high, tracker.downlink_offsets)
        start, burst = found.start, found.burst
        if not burst.users:
            self.slots["down_idle"] += 1
            return []
        decoder = self._decode(burst, lambda: self._has_spare_time(start + self._burst_samples))
        if not self._keep_in_step(tracker, decoder, burst, start, slot):
            self._restart()
            return []
        first = decoder.frames[0]
        self.slots[f"down_{wire.kind(first.frame)}" if first.good else "down_bad"] += 1

        frames = []
        for decoded in decoder.frames:
            peers_frame = self._peers_frame(tracker, decoded, slot)
            if peers_frame:
                frames.append(peers_frame)
            if self.observers:
                self._tell_all(self._with_recovered(self._describe(decoded, burst, start, slot), peers_frame))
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
        return tracker.take_reference(slot, start, burst.measured["relay"])

    def _peers_frame(self, tracker: RelayTracker, decoded: Decoded, slot: int) -> bytes | None:
        if not decoded.good:
            self.drops[decoded.status] += 1
            return None
        result = self._own.subtract_from(decoded.frame, slot)
        if result.drop_cause:
            self.drops[result.drop_cause] += 1
        # For so long after locking, a frame with our role may still be one from our own last run.
        if result.foreign and slot - tracker.locked_slot > MAX_AHEAD_SLOTS + frame_life_slots(self.grid):
            self._warn_of_twin()
        return result.peers_frame

    # Sending

    def _schedule(self, tracker: RelayTracker) -> Schedule:
        return Schedule(tracker.control.scheme, self._agreed_pace(tracker))

    def _fill_slot(self, transmitter: Transmitter, step: Frames) -> bool:
        mode = self.modem.mode
        if step.early and not self.port.fills(mode.frames):
            return False
        frames = self.port.pull(step.slot, mode.frames)
        if not frames:
            return False
        frames = self._own.stamp_and_keep(frames, step.slot)
        aim = transmitter.aim(step.slot)
        transmitter.send(aim, modulator.burst(frames, self.role, mode, aim.shape, reserve=self.device.reserve))
        self._note_sent(frames, aim)
        return True
