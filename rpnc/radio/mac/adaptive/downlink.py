"""The frames that the relay has decoded, and which of them go into its next burst."""

import itertools
from collections import Counter, deque
from typing import NamedTuple

from rpnc import wire
from rpnc.profiles import MAX_FRAMES
from rpnc.radio.mac.adaptive.grants import NODES
from rpnc.radio.mac.adaptive.hop import HopSender
from rpnc.wire import PEERS

_MOST_LOOSE_FRAMES = 16 * MAX_FRAMES
_PATIENCE_SLOTS = 4  # the longest that a slow receiver waits behind bursts for the fast one, or its ACKs would starve


class Load(NamedTuple):
    """What a burst could carry."""

    numbers: dict[str, list[int]]  # by sender
    loose_room: int  # for frames without a number, which both nodes must be able to read
    is_full: bool  # frames would be left waiting

    @property
    def positions(self) -> int:
        return max(len(numbers) for numbers in self.numbers.values())


class Downlink:
    def __init__(self, drops: Counter[str]) -> None:
        self.hops = {role: HopSender(drops) for role in NODES}  # by the node whose frames they hold
        self.queued_frames = dict.fromkeys(NODES, 0)  # that the last load left waiting
        self._drops = drops
        self._loose: deque[bytes] = deque()
        self._served_slot = dict.fromkeys(NODES, 0)  # the last in which a node's frames went down, or none waited

    def add_loose(self, frame: bytes) -> None:
        if len(self._loose) == _MOST_LOOSE_FRAMES:
            self._drops["relay_full"] += 1
        else:
            self._loose.append(frame)

    def give_up_loose(self) -> None:
        """Amplified frames could overtake them for so long that a session would take their numbers for new ones."""
        if self._loose:
            self._drops["overtaken"] += len(self._loose)
            self._loose.clear()

    def has_frames(self, slot: int) -> bool:
        return bool(self._loose) or any(hop.due(slot) for hop in self.hops.values())

    def choose(self, slot: int, receivers_frames: dict[str, int]) -> Load:
        """`receivers_frames` is the most in a burst that each node can read.

        A burst with frames for both goes at the slower one's rate. One for the faster alone goes at its own, and is
        chosen if it takes more off the queues, with each frame weighted by the length of its queue. Loose frames
        get up to half of the positions, and any that are left.
        """
        due = {role: hop.due(slot) for role, hop in self.hops.items()}
        most = {role: receivers_frames[PEERS[role]] for role in NODES}
        slow, fast = sorted(NODES, key=most.__getitem__)
        if not due[slow]:
            self._served_slot[slow] = slot
        loose_share = min(len(self._loose), (most[slow] + slot % 2) // 2)
        shared = {role: due[role][: most[slow] - loose_share] for role in NODES}
        alone = {slow: [], fast: due[fast][: most[fast]]}

        def weight(numbers: dict[str, list[int]]) -> int:
            return sum(len(due[role]) * len(numbers[role]) for role in NODES)

        may_wait = slot - self._served_slot[slow] < _PATIENCE_SLOTS and not self._loose
        numbers = alone if may_wait and weight(alone) > weight(shared) else shared
        positions = max(len(numbers[role]) for role in NODES)
        loose_room = max(most[slow] - positions, 0)
        loose_left = Counter(map(wire.kind, itertools.islice(self._loose, loose_room, None)))
        self.queued_frames = {role: len(due[role]) - len(numbers[role]) + loose_left[role] for role in NODES}
        is_full = any(numbers[role] and len(numbers[role]) >= most[slow if numbers[slow] else fast] for role in NODES)
        is_full = is_full or (loose_share > 0 and positions + loose_share >= most[slow])
        return Load(numbers, loose_room, is_full)

    def send(self, load: Load, slot: int) -> list[bytes]:
        """Each of A's frames is XORed with one of B's, new or repeated, for as long as both have any."""
        for role in NODES:
            if load.numbers[role]:
                self._served_slot[role] = slot
        a, b = (self.hops[role].send(load.numbers[role], slot) for role in NODES)
        coded = [wire.xor(of_a, of_b) if of_a and of_b else of_a or of_b for of_a, of_b in itertools.zip_longest(a, b)]
        return coded + [self._loose.popleft() for _ in range(min(load.loose_room, len(self._loose)))]
