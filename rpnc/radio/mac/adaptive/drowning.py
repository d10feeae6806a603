"""Noticing that one node drowns the other, as when it overloads the relay's receiver.

The planner cannot see that. The weaker node's SNR seems poor in itself, or its header is lost, or its burst is not even
seen. But its probes come alone: they show that it is there, and how well it would be heard in a slot of its own.
"""

import math
from dataclasses import dataclass

from rpnc.radio.mac.adaptive.grants import NODES
from rpnc.radio.mac.adaptive.reports import BURST_COUNTS, NodeReport
from rpnc.radio.mac.ranging import Range
from rpnc.radio.phy.adaptive.burst import Burst
from rpnc.wire import PEERS

_LEAST_POWER_RATIO = 5  # between nodes that are nearer to each other, a lost burst has another cause
_DROWNED_BURSTS = 12  # more than came through, before collisions are paused
_UNHEARD_SLOTS = 24  # under its peer's bursts. Even an idle node reports three times in so many.
# A pause that proves too short is doubled.
_LEAST_PAUSE_S = 2.0
_MOST_PAUSE_S = 16.0


def _capacity(snr_db: float) -> float:
    return math.log1p(10 ** (snr_db / 10))


@dataclass
class _Node:
    bursts: int | None = None  # its count, when it was last heard
    covered_slots: int = 0  # since then: those granted to both nodes, in which only its peer was heard
    drowned_bursts: int = 0


class Drowning:
    def __init__(self, slot_s: float, ranges: dict[str, Range]) -> None:
        self._ranges = ranges
        self._least_pause_slots = round(_LEAST_PAUSE_S / slot_s)
        self._most_pause_slots = round(_MOST_PAUSE_S / slot_s)
        self._pause_slots = self._least_pause_slots
        self._paused_until_slot = -math.inf
        self._nodes = {role: _Node() for role in NODES}
        self._drowned_role = "a"  # for whose sake the last pause was

    def allows_collisions(self, slot: int) -> bool:
        return slot >= self._paused_until_slot

    def warning(self, slot: int) -> str | None:
        if self.allows_collisions(slot):
            return None
        weak, strong = self._drowned_role.upper(), PEERS[self._drowned_role].upper()
        paused_slots = slot - (self._paused_until_slot - self._pause_slots)
        is_unheard = self._nodes[self._drowned_role].covered_slots >= _UNHEARD_SLOTS
        if is_unheard and paused_slots > self._least_pause_slots / 2:
            return f"node {weak}'s probes are heard, but not its bursts, even alone; check its gains and antennas"
        if not self._is_far_weaker(self._drowned_role):
            return None
        return (
            f"node {strong} is so much stronger that it drowns node {weak}, so they take turns; "
            f"lower the relay's receive gain, or node {strong}'s transmit gain"
        )

    def observe(self, burst: Burst, reports: dict[str, NodeReport], slot: int, is_shared: bool) -> None:
        """`is_shared` is whether both nodes were granted the slot."""
        for role, node in self._nodes.items():
            if role in reports:
                self._hear(role, burst, reports[role])
            elif not self._ranges[role].present(slot):
                node.covered_slots = 0
            elif is_shared and PEERS[role] in burst.users:
                node.covered_slots += 1
            if not self.allows_collisions(slot):
                node.drowned_bursts = 0
            elif node.covered_slots >= _UNHEARD_SLOTS or node.drowned_bursts >= _DROWNED_BURSTS:
                self._pause(role, slot)
        # The gap has closed; or there was none, and the node was only silent, as while it joins.
        if self._drowned_role in reports and not self._is_far_weaker(self._drowned_role):
            self._paused_until_slot = -math.inf

    def _is_far_weaker(self, role: str) -> bool:
        return self._ranges[PEERS[role]].power > _LEAST_POWER_RATIO * self._ranges[role].power

    def _hear(self, role: str, burst: Burst, report: NodeReport) -> None:
        node = self._nodes[role]
        skipped_bursts = 0 if node.bursts is None else (report.bursts - node.bursts - 1) % BURST_COUNTS
        drowned_bursts = min(skipped_bursts, node.covered_slots)
        if len(burst.users) == len(NODES):  # half of the slots alone would be worth more than so poor an SNR
            snr_db = burst.measured[role].snr_db + report.backoff_db
            drowned_bursts += 2 * _capacity(snr_db) < _capacity(self._ranges[role].last_snr_db)
        if drowned_bursts and self._is_far_weaker(role):
            node.drowned_bursts += drowned_bursts
        else:
            node.drowned_bursts = max(node.drowned_bursts - 1, 0)
        node.bursts = report.bursts
        node.covered_slots = 0

    def _pause(self, role: str, slot: int) -> None:
        if slot - self._paused_until_slot < self._pause_slots:
            self._pause_slots = min(2 * self._pause_slots, self._most_pause_slots)
        else:
            self._pause_slots = self._least_pause_slots
        self._paused_until_slot = slot + self._pause_slots
        self._drowned_role = role
