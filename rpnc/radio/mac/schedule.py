"""Who sends what in an uplink slot. The nodes keep to it, and the relay knows by it what to expect."""

from typing import NamedTuple, Protocol

CATCH_UP_PACE = 2  # what a relay asks for, for a moment after a stall. It leaves one gap in so many slots.
PROBE_EVERY_SLOTS = 8
_PROBE_TURNS = {"a": 0, "b": 5}  # which of those slots is each node's
_PROBERS = {turn: role for role, turn in _PROBE_TURNS.items()}
# A scheme's round of slots, with those who may send frames in each.
_ROUNDS: dict[str, list[tuple[str, ...]]] = {
    "pnc": [("a", "b")],
    "ts": [("a",), ("b",)],
}


class Turns(Protocol):
    def senders(self, slot: int) -> tuple[str, ...]:
        """The nodes that may send frames."""


class Schedule(NamedTuple):
    """The fixed turns of waveform 1."""

    scheme: str
    pace: int = 1  # only one round in so many is used

    def senders(self, slot: int) -> tuple[str, ...]:
        turns = _ROUNDS[self.scheme]
        turn = slot % (len(turns) * self.pace)
        return turns[turn] if turn < len(turns) else ()

    def is_empty(self, slot: int) -> bool:
        """Whether neither frames nor a probe can come."""
        return not self.senders(slot) and prober(slot) is None


def prober(slot: int) -> str | None:
    """The node that sends a ranging probe at the slot's end. No scheme or pace changes that."""
    return _PROBERS.get(slot % PROBE_EVERY_SLOTS)


def last_probe_slot(role: str, slot: int) -> int:
    """The latest slot, up to `slot`, in which it is a node's turn to probe."""
    return slot - (slot - _PROBE_TURNS[role]) % PROBE_EVERY_SLOTS
