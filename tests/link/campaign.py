"""Two endpoints over a channel of frames, and a seeded campaign of faults on it.

For a long run: python -m tests.link.campaign [FRAMES] [SEED]
"""

import random
import sys
from collections import Counter, deque

from scapy.layers.l2 import Ether

from rpnc.layers.deferred import deferred
from rpnc.link.endpoint import Endpoint
from rpnc.settings import Settings

SLOT_S = 0.01
_HEADER = bytes.fromhex("020000000002 020000000001 88b5")


def numbered(number, size):
    return (_HEADER + number.to_bytes(6, "big") * (size // 6))[:size]


class Pair:
    """Checks every delivery: whole, once and in order."""

    def __init__(self, seed=1, frames=1, sizes=(1514,), **values):
        self.rng, self.frames, self.sizes = random.Random(seed), frames, sizes
        self.settings = Settings().updated(values).link
        self.slot, self.loss, self.duplication, self.jitter_slots, self.delay_slots = 0, [0.0, 0.0], 0.0, 0, 4
        self.frozen, self.offering = [False, False], [True, True]
        self.offered, self.delivered, self.on_air, self._last = [0, 0], [0, 0], 0, [-1, -1]
        self.past = [Counter(), Counter()]  # the counters of endpoints that were killed
        self.ends = [self._endpoint(), self._endpoint()]
        self._flying = [deque(), deque()]

    def _endpoint(self):
        return Endpoint(self.settings, SLOT_S, self.frames, self.rng)

    def restart(self, side):
        end = self.ends[side]
        self.past[side] += end.drops + end.queue_drops
        self.past[side]["killed"] += end.held_frames
        self.ends[side] = self._endpoint()

    def accounted(self, side):
        end = self.ends[side]
        causes = self.past[side] + end.drops + end.queue_drops
        return sum(causes[cause] for cause in ("peer_restarted", "peer_away", "killed", "codel", "queue_full"))

    def run(self, slots):
        for _ in range(slots):
            self.slot += 1
            for side, end in enumerate(self.ends):
                flying, due = self._flying[side], []
                while flying and flying[0][0] <= self.slot:
                    due.append(flying.popleft()[1])
                if not self.frozen[side]:
                    end.tick(self.slot * SLOT_S)
                    for packet in due:
                        self._check(side, end.receive(packet))
                    self._send(side, end)

    def _check(self, side, packets):
        for frame in map(bytes, packets):
            number = int.from_bytes(frame[14:20], "big")
            assert number > self._last[side] and frame == numbered(number, self.sizes[number % len(self.sizes)])
            self._last[side] = number
            self.delivered[1 - side] += 1

    def _send(self, side, end):
        while self.offering[side] and end.room and end.queue.frames < self.frames:
            number = self.offered[side]
            end.enqueue(deferred(Ether, numbered(number, self.sizes[number % len(self.sizes)])))
            self.offered[side] += 1
        for packet in end.transmit(self.frames):
            self.on_air += 1
            for _ in range((self.rng.random() >= self.loss[side]) * (1 + (self.rng.random() < self.duplication))):
                self._flying[1 - side].append(
                    (self.slot + self.delay_slots + self.rng.randint(0, self.jitter_slots), packet)
                )

    def settle(self):
        self.loss, self.frozen, self.offering = [0.0, 0.0], [False, False], [False, False]
        self.run(600)


def campaign(frames_on_air, seed):
    """After each fault, traffic must flow both ways within 2 s. At the end, every frame must be accounted for."""
    pair = Pair(seed, frames=1 + seed % 3, sizes=(60, 1514, 66, 1518, 300, 9014, 1514), peer_timeout_s=8)
    rng, faults = random.Random(seed), Counter()
    while pair.on_air < frames_on_air:
        side, fault = (rng.randrange(2), rng.choice(["restart", "both restart", "freeze", "fade", "one way", "noise"]))
        faults[fault] += 1
        pair.loss = [{"fade": 1.0, "noise": rng.uniform(0.2, 0.9)}.get(fault, 0.05)] * 2
        pair.loss[side] = 1.0 if fault == "one way" else pair.loss[side]
        pair.frozen[side] = fault == "freeze"
        for _ in range(rng.randint(1, 3) if "restart" in fault else 0):
            for killed in {side, 1 - side} if fault == "both restart" else {side}:
                pair.restart(killed)
            pair.run(rng.randrange(20))
        pair.run(rng.choice([0, 3, 30, 300, 1000]) * ("restart" not in fault))
        pair.loss, pair.frozen, before = [0.0, 0.0], [False, False], list(pair.delivered)
        pair.run(200)
        assert all(now > then for now, then in zip(pair.delivered, before, strict=True)), (fault, pair.slot)
    pair.settle()
    for side in range(2):
        assert pair.delivered[side] <= pair.offered[side] <= pair.delivered[side] + pair.accounted(side)
    totals = {"on air": pair.on_air, "offered": sum(pair.offered), "delivered": sum(pair.delivered)}
    return totals | {"counted as maybe lost": pair.accounted(0) + pair.accounted(1), "faults": dict(faults)}


if __name__ == "__main__":
    print(campaign(*map(int, sys.argv[1:] + ["1000000", "1"][len(sys.argv) - 1 :])))
