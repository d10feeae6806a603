"""What the relay lets each node send. Grants stand until others are heard, so a lost header costs no slot."""

import enum
from typing import NamedTuple

from rpnc.wire import PEERS

NODES = ("a", "b")
ROUND_SLOTS = 16


class Limit(enum.Enum):
    """Why the link is not faster. The values are what `rpnc status --json` gives."""

    STARTING = "starting"
    PROFILE = "profile"
    UPLINK_A = "uplink_a"
    UPLINK_B = "uplink_b"
    DOWNLINK_A = "downlink_a"
    DOWNLINK_B = "downlink_b"
    RELAY_HOST = "relay_host"
    NODE_HOST = "node_host"


class Turn(NamedTuple):
    """What may be sent in a slot that is one node's turn."""

    own_frames: int = 0
    peer_frames: int = 0  # at full power
    backoff_db: float = 0.0  # of the node whose turn it is


class Grant(NamedTuple):
    """For one node in one slot."""

    frames: int = 0
    backoff_db: float = 0.0


class Grants(NamedTuple):
    a: Turn = Turn()
    b: Turn = Turn()
    a_slots: int = 0  # how many of a round's are A's turn. They are spread evenly, and the rest are B's.
    amplify: bool = False
    limit: Limit = Limit.STARTING

    def turn_of(self, role: str) -> Turn:
        return self.a if role == "a" else self.b

    def slots_of(self, role: str) -> int:
        return self.a_slots if role == "a" else ROUND_SLOTS - self.a_slots

    def grant(self, role: str, slot: int, pace: int) -> Grant:
        """Only one slot in `pace` is used."""
        if slot % pace:
            return Grant()
        owner = "a" if slot // pace * self.a_slots % ROUND_SLOTS < self.a_slots else "b"
        turn = self.turn_of(owner)
        return Grant(turn.own_frames, turn.backoff_db) if role == owner else Grant(turn.peer_frames)

    def mean_frames(self, role: str) -> float:
        """In a slot, over a round."""
        peer = PEERS[role]
        in_own_turns = self.turn_of(role).own_frames * self.slots_of(role)
        in_peers_turns = self.turn_of(peer).peer_frames * self.slots_of(peer)
        return (in_own_turns + in_peers_turns) / ROUND_SLOTS

    @property
    def has_collisions(self) -> bool:
        return any(self.slots_of(role) and self.turn_of(role).peer_frames for role in NODES)

    @property
    def relaying(self) -> str:
        """As the status names it."""
        if self.amplify:
            return "amplify"
        return "cancel" if self.has_collisions else "alone"


class GrantedTurns(NamedTuple):
    """Grants as a schedule."""

    grants: Grants
    pace: int

    def senders(self, slot: int) -> tuple[str, ...]:
        return tuple(role for role in NODES if self.grants.grant(role, slot, self.pace).frames)
