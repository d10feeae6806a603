"""Noticing that one direction of a session stands still, although the peer is heard."""

# The longer of these outlasts several repeats of a frame, and the time for which a peer that has gone counts as heard.
_STALL_SLOTS = 250
_LEAST_STALL_S = 2.5


class Stall:
    """Frames are delivered in order, so one that never arrives stops all, however many behind it do arrive."""

    def __init__(self, slot_s: float) -> None:
        self.waited_s = 0.0  # for the same frame
        self._stall_s = max(_STALL_SLOTS * slot_s, _LEAST_STALL_S)
        self._awaited_seq: int | None = None
        self._heard_s = 0.0  # the part of that wait in which the peer was heard

    @property
    def stands(self) -> bool:
        return self._heard_s > self._stall_s

    def observe(self, awaited_seq: int | None, elapsed_s: float, hears_peer: bool) -> None:
        """`awaited_seq` is the frame that all others wait for, if any."""
        if awaited_seq is None or awaited_seq != self._awaited_seq:
            self._awaited_seq = awaited_seq
            self.waited_s = self._heard_s = 0.0
            return
        self.waited_s += elapsed_s
        if hears_peer:
            self._heard_s += elapsed_s
