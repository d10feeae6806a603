"""A monitor of waveform 1. It takes both frames out of a collision, with the help of their XOR."""

from rpnc.radio.mac.finder import Found
from rpnc.radio.mac.fixed.station import FixedStation
from rpnc.radio.mac.monitor import Monitor
from rpnc.radio.mac.station import who_sent
from rpnc.radio.phy.burst import Burst
from rpnc.radio.phy.decoder import Decoded, Decoder

_RETRY_UNTIL_SLOTS = 2  # behind. It has nothing to send in time, so it can afford more than a node.


class FixedMonitor(FixedStation, Monitor):
    def _read(self, found: Found[Burst]) -> None:
        burst = found.burst
        decoder = self._decode(burst, lambda: self._behind_slots(self.stream.end) < _RETRY_UNTIL_SLOTS)
        self.slots[who_sent(burst.users)] += 1
        slot = self._number_slot(decoder.control() if self.link == "down" else None, found.start)
        for decoded in decoder.frames:
            for frame, origin in self._frames_in(decoder, decoded):
                if not frame.good:
                    self.drops[frame.status] += 1
                self._tell(self._describe(frame, burst, found.start, slot, origin))

    def _frames_in(self, decoder: Decoder, decoded: Decoded) -> list[tuple[Decoded, str]]:
        """What to report of one position, each with its origin."""
        if len(decoded.senders) == 1:
            return [(decoded, "heard")]
        self.drops.setdefault("not_separated", 0)  # the status lists it even while it is 0
        halves = [(half, "separated") for half in decoder.separate(decoded.position) if half.good]
        if len(halves) == 2:
            return halves
        self.drops["not_separated"] += 1
        return [*halves, (decoded, "heard")]  # the XOR stands in for what would not come apart
