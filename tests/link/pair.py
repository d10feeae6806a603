"""Two endpoints over a channel of frames."""

import random
from collections import deque

from scapy.layers.l2 import Ether

from rpnc.layers.deferred import deferred
from rpnc.link.endpoint import Endpoint
from rpnc.link.session import Ending
from rpnc.settings import Settings

SLOT_S = 0.01
_HEADER = bytes.fromhex("020000000002 020000000001 88b5")


def numbered(number, size):
    return (_HEADER + number.to_bytes(6, "big") * (size // 6))[:size]


def number_of(frame):
    return int.from_bytes(frame[14:20], "big")


class Ledger:
    """What became of each frame that one side offered, by its number.

    An endpoint reports only how many frames it has lost. They are the last ones that it took from its queue, so
    each count names its frames, and excuses no others.
    """

    def __init__(self):
        self.offered = 0
        self.delivered, self.counted = set(), set()

    def follow(self, end):
        self._end, self._taken, self._lost = end, [], 0
        self._queued, self._shed = deque(), 0
        take = end.queue.get

        def get(now_s):
            if frame := take(now_s):
                number = number_of(frame)
                self._taken.append(number)
                while (oldest := self._queued.popleft()) != number:  # one flow, so the queue sheds its oldest
                    self.counted.add(oldest)
                    self._shed += 1
                assert self._shed == end.queue_drops.total(), f"frames before {number} left the queue uncounted"
            return frame

        end.queue.get = get

    def offer(self):
        self._queued.append(self.offered)
        self.offered += 1
        return self.offered - 1

    def read_counters(self):
        """After each call that can end a session."""
        end = self._end
        lost = sum(end.drops[ending.value] for ending in Ending)
        if lost > self._lost:
            kept = end.held_frames - end.queue.frames
            self._count_last(lost - self._lost, before=kept)
            self._lost = lost

    def kill(self):
        self._count_last(self._end.held_frames - self._end.queue.frames, before=0)
        self.counted.update(self._queued)

    def _count_last(self, count, before):
        end = len(self._taken) - before
        assert count <= end, "more frames are counted as lost than were taken"
        self.counted.update(self._taken[end - count : end])

    def unaccounted(self):
        return sorted(set(range(self.offered)) - self.delivered - self.counted)


class Pair:
    """Checks every delivery: whole, once and in order. With `forgeries`, frames that fail this are only ignored."""

    def __init__(self, seed=1, frames=1, sizes=(1514,), slot_s=SLOT_S, wide=False, **values):
        self.wide = wide
        self.heard = 0  # of the frames on the air
        self.burst_loss = 0.0  # of all that a side sends in a slot
        self.count = lambda side: frames  # how many frames a side may send in this slot
        self.rng, self.frames, self.sizes, self.slot_s = random.Random(seed), frames, sizes, slot_s
        self.settings = Settings().updated(values).link
        self.slot, self.loss, self.duplication, self.jitter_slots, self.delay_slots = 0, [0.0, 0.0], 0.0, 0, 4
        self.frozen, self.offering, self.forgeries = [False, False], [True, True], False
        self.on_air, self._last = 0, [-1, -1]
        self.last_sent = [None, None]
        self.ledgers = [Ledger(), Ledger()]
        self.ends = [self._endpoint(side, self.settings) for side in range(2)]
        self._flying = [deque(), deque()]

    @property
    def offered(self):
        return [ledger.offered for ledger in self.ledgers]

    @property
    def delivered(self):
        return [len(ledger.delivered) for ledger in self.ledgers]

    def _endpoint(self, side, settings):
        end = Endpoint(settings, self.slot_s, self.frames, self.rng, wide=self.wide)
        self.ledgers[side].follow(end)
        return end

    def restart(self, side, **values):
        self.ledgers[side].kill()
        self.ends[side] = self._endpoint(side, Settings(link=self.settings).updated(values).link)

    def forge(self, side, frame):
        """Put a frame on the air towards a side."""
        self._flying[side].append((self.slot + self.delay_slots, frame))

    def run(self, slots):
        for _ in range(slots):
            self.slot += 1
            for side, end in enumerate(self.ends):
                flying, due = self._flying[side], []
                while flying and flying[0][0] <= self.slot:
                    due.append(flying.popleft()[1])
                if not self.frozen[side]:
                    end.tick(self.slot * self.slot_s)
                    self.ledgers[side].read_counters()
                    self.heard += len(due)
                    for packet in due:
                        self._check(side, end.receive(packet))
                        self.ledgers[side].read_counters()
                    self._send(side, end)

    def _frame(self, number):
        return numbered(number, self.sizes[number % len(self.sizes)])

    def _check(self, side, packets):
        for frame in map(bytes, packets):
            number = number_of(frame)
            if number > self._last[side] and frame == self._frame(number):
                self._last[side] = number
                self.ledgers[1 - side].delivered.add(number)
            else:
                assert self.forgeries, f"frame {number} is corrupt, repeated or out of order"

    def _send(self, side, end):
        while self.offering[side] and end.room and end.queue.frames < self.frames:
            end.enqueue(deferred(Ether, self._frame(self.ledgers[side].offer())))
        count = self.count(side)
        faded = self.burst_loss and self.rng.random() < self.burst_loss
        # Below a wide link, a burst's frames are late together.
        delay_slots = self.delay_slots + (self.rng.randint(0, self.jitter_slots) if self.wide else 0)
        for packet in end.transmit(count) if count else []:
            self.on_air += 1
            self.last_sent[side] = packet
            if faded:
                continue
            for _ in range((self.rng.random() >= self.loss[side]) * (1 + (self.rng.random() < self.duplication))):
                jitter_slots = 0 if self.wide else self.rng.randint(0, self.jitter_slots)
                self._flying[1 - side].append((self.slot + delay_slots + jitter_slots, packet))

    def settle(self):
        self.loss, self.frozen, self.offering = [0.0, 0.0], [False, False], [False, False]
        self.burst_loss = 0.0
        self.run(600)
