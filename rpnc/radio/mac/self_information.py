"""A node's own recent frames, which it subtracts from the relay's XORs to get its peer's. See docs/protocol.md."""

from collections import defaultdict, deque
from dataclasses import dataclass

from rpnc import wire
from rpnc.profiles import SlotGrid
from rpnc.radio.mac.station import MAX_AHEAD_SLOTS, frame_life_slots

# Slot IDs wrap, and a crafted frame may bring its own. So an ID can stand for several frames: some on their way
# back from the relay, and some still waiting in the transmitter.
_FRAMES_AN_ID = 2 * MAX_AHEAD_SLOTS


@dataclass(slots=True)
class _Sent:
    slot: int
    frame: bytes


@dataclass(slots=True)
class Subtraction:
    """What came of one downlink frame."""

    peers_frame: bytes | None = None
    drop_cause: str | None = None  # why an XOR did not give the peer's frame
    foreign: bool = False  # it has a frame of this node's role that this node did not send


class SelfInformation:
    def __init__(self, role: str, grid: SlotGrid) -> None:
        self._role = role
        self._id_byte = wire.ID_BYTE[role]
        self._max_frames = grid.max_frames
        self._life_slots = frame_life_slots(grid)
        self._sent: defaultdict[int, deque[_Sent]] = defaultdict(lambda: deque(maxlen=_FRAMES_AN_ID))  # by slot ID

    def stamp_and_keep(self, frames: list[bytes], slot: int) -> list[bytes]:
        """A burst's frames with their slot IDs, as they are to be sent."""
        stamped = []
        for position, frame in enumerate(frames):
            slot_id = (slot * self._max_frames + position) % wire.SLOT_IDS + 1
            own = wire.stamp(frame, self._role, slot_id)
            self._sent[own[self._id_byte]].append(_Sent(slot, own))
            stamped.append(own)
        return stamped

    def subtract_from(self, frame: bytes, slot: int) -> Subtraction:
        """`frame` has a good FCS, and came in downlink slot `slot`, which is no earlier than in the last call."""
        kind = wire.kind(frame)
        if kind == "beacon":
            return Subtraction()
        if kind not in (self._role, "xor"):
            return Subtraction(peers_frame=frame)

        candidates = self._candidates(frame[self._id_byte], slot)
        if kind == self._role:  # the peer was silent, so the relay has only echoed us
            return Subtraction(foreign=frame not in candidates)
        if not candidates:
            return Subtraction(drop_cause="no_self_information", foreign=True)
        for own in candidates:
            if peers_frame := wire.subtract(frame, own):
                return Subtraction(peers_frame)
        return Subtraction(drop_cause="wrong_self_information")

    def _candidates(self, slot_id: int, slot: int) -> list[bytes]:
        """Subtracting a wrong frame gives garbage with a good FCS. So only those count that the relay may forward."""
        same_id = self._sent[slot_id]
        while same_id and slot - same_id[0].slot > self._life_slots:
            same_id.popleft()
        return [sent.frame for sent in same_id if sent.slot < slot]
