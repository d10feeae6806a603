"""Noticing that one node drowns the other, as when it overloads the relay's receiver.

Each node's SNR may then look good by itself. And the weaker one's header is lost, so no margin learns of its frames.
"""

import math

from rpnc.radio.mac.adaptive.grants import NODES, PEERS
from rpnc.radio.phy.adaptive.burst import Burst

_LEAST_POWER_RATIO = 10  # between nodes that are nearer to each other, a lost header has another cause
_DROWNED_BURSTS = 4  # more than came through, before collisions are paused
# A pause that proves too short is doubled.
_LEAST_PAUSE_S = 1.0
_MOST_PAUSE_S = 16.0


def _is_drowned(burst: Burst, role: str) -> bool:
    peer = PEERS[role]
    is_far_weaker = burst.users[peer].power > _LEAST_POWER_RATIO * burst.users[role].power
    return is_far_weaker and role not in burst.frames and peer in burst.frames


class Drowning:
    def __init__(self, slot_s: float) -> None:
        self._least_pause_slots = round(_LEAST_PAUSE_S / slot_s)
        self._most_pause_slots = round(_MOST_PAUSE_S / slot_s)
        self._pause_slots = self._least_pause_slots
        self._paused_until_slot = -math.inf
        self._drowned_bursts = 0

    def allows_collisions(self, slot: int) -> bool:
        return slot >= self._paused_until_slot

    def observe(self, burst: Burst, slot: int) -> None:
        if len(burst.users) < len(NODES) or not self.allows_collisions(slot):
            return
        if not any(_is_drowned(burst, role) for role in NODES):
            self._drowned_bursts = max(self._drowned_bursts - 1, 0)
            return
        self._drowned_bursts += 1
        if self._drowned_bursts == _DROWNED_BURSTS:
            self._drowned_bursts = 0
            self._pause(slot)

    def _pause(self, slot: int) -> None:
        if slot - self._paused_until_slot < self._pause_slots:
            self._pause_slots = min(2 * self._pause_slots, self._most_pause_slots)
        else:
            self._pause_slots = self._least_pause_slots
        self._paused_until_slot = slot + self._pause_slots
