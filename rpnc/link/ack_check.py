"""Which ACKs a sender can use, and when those that it cannot show that the two ends count differently."""

from collections import Counter

# One impossible ACK is a stray frame. So many in a row mean that the two ends count differently.
_OUT_OF_STEP_ACKS = 3
# Data that has waited for the longer of these has been repeated, so a true peer has had a reason for a fresh ACK.
_ANSWER_SLOTS = 50
_LEAST_ANSWER_S = 0.5


class AckCheck:
    """Numbers are unwrapped. Believing a stray or forged ACK would discard data that never arrived."""

    def __init__(self, slot_s: float, drops: Counter[str]) -> None:
        self._answer_s = max(_ANSWER_SLOTS * slot_s, _LEAST_ANSWER_S)
        self._drops = drops
        self._impossible_acks = 0  # in a row
        self._last_stale_ack: int | None = None

    @property
    def out_of_step(self) -> bool:
        return self._impossible_acks >= _OUT_OF_STEP_ACKS

    def note_usable(self) -> None:
        self._impossible_acks = 0

    def note_stale(self, ack: int, waited_s: float) -> None:
        """An ACK that a later one has overtaken. `waited_s` is how long our data has waited for any news.

        That is harmless. But a peer that goes on asking for one frame, which we took for confirmed, never had it: the
        ACK that confirmed it was forged.
        """
        self._drops["stale_ack"] += 1
        if ack == self._last_stale_ack and waited_s > self._answer_s:
            self._impossible_acks += 1
        self._last_stale_ack = ack

    def accepts(self, ack: int, blocks: list[range], next_seq: int) -> bool:
        """A true peer acknowledges nothing that we have not sent, and does not hold the very frame that it asks for."""
        if ack <= next_seq and all(ack < block.start and block.stop <= next_seq for block in blocks):
            self.note_usable()
            return True
        self._drops["impossible_ack"] += 1
        self._impossible_acks += 1
        return False
