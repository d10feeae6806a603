"""The ARQ of one hop, and the downlink that codes two of them into one burst."""

import random
from collections import Counter, deque

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from rpnc import wire
from rpnc.radio.mac.adaptive.downlink import Downlink
from rpnc.radio.mac.adaptive.hop import LIFE_SLOTS, NUMBERS, Ack, HopReceiver, HopSender, slot_id_of


class Hop:
    """A sender and a receiver, with each burst and each ACK two slots on its way."""

    def __init__(self, seed=1):
        self.drops = Counter()
        self.sender = HopSender(self.drops)
        self.receiver = HopReceiver(self.drops)
        self.delivered = []
        self._slot = 0
        self._rng = random.Random(seed)
        self._bursts = deque([None, None])
        self._acks = deque([None, None])

    def run(self, slots, frames, loss, is_sending=True):
        """`loss` takes whole bursts, single frames and ACKs, each with that chance."""
        for _ in range(slots):
            self._slot += 1
            self._bursts.append(self._send(frames, is_sending))
            self._receive(self._bursts.popleft(), loss)
            self._acks.append(self.receiver.ack(heard_slot=self._slot - 2))
            if (ack := self._acks.popleft()) and self._rng.random() >= loss:
                self.sender.take_ack(ack)

    def _send(self, frames, is_sending):
        sender = self.sender
        for _ in range(min(frames - len(sender.due(self._slot)), sender.room) * is_sending):
            sender.add(sender.end, b"%d" % sender.end, self._slot, wants_repairs=True)
        numbers = sender.due(self._slot)[:frames]
        return sender.floor % NUMBERS, sender.send(numbers, self._slot)

    def _receive(self, burst, loss):
        if burst and self._rng.random() >= loss:
            floor, frames = burst
            self.receiver.take_floor(floor, self._slot)
            for frame in frames:
                if self._rng.random() >= loss:
                    self.receiver.take(slot_id_of(int(frame)), int(frame))
            self.delivered += self.receiver.release(self._slot).values()


SPELLS = st.tuples(st.integers(1, 120), st.integers(0, 16), st.sampled_from([0, 0.05, 0.3, 0.8, 1]))


@given(st.lists(SPELLS, max_size=6), st.integers())
@example([(4, 1, 0.3), (78, 15, 1), (120, 15, 1)], 1)  # these two outages last until the numbers wrap
@example([(3, 0, 0), (157, 11, 1)], 0)
def test_each_frame_comes_once_and_in_order_or_is_counted(spells, seed):
    hop = Hop(seed)
    for slots, frames, loss in spells:
        hop.run(slots, frames, loss)
    hop.run(2 * LIFE_SLOTS, frames=16, loss=0, is_sending=False)
    assert hop.delivered == sorted(set(hop.delivered))
    assert hop.sender.end - len(hop.delivered) <= hop.drops["unrepaired"] + hop.drops["stale"]

    first = hop.sender.end
    hop.run(10, frames=4, loss=0)
    assert hop.delivered[-32:] == list(range(first, first + 32))


def test_nothing_is_repeated_without_a_loss():
    hop = Hop()
    hop.run(200, frames=16, loss=0)
    assert hop.delivered == list(range(198 * 16)) and not hop.sender.repeats and not hop.drops


def test_only_what_was_lost_is_repeated():
    hop = Hop()
    hop.run(1000, frames=4, loss=0.1)
    assert hop.delivered == list(range(len(hop.delivered))) and not hop.drops
    assert len(hop.delivered) == pytest.approx(4000 * 0.9**2, rel=0.03)


def frame_of(role, number):
    return wire.stamp(wire.build(b"%s %d" % (role.encode(), number)), role, slot_id_of(number))


def downlink_with(**counts):
    downlink = Downlink(Counter())
    for role, count in counts.items():
        for number in range(count):
            downlink.hops[role].add(number, frame_of(role, number), slot=0, wants_repairs=True)
    return downlink


def burst_of(downlink, slot, **receivers_frames):
    return downlink.send(downlink.choose(slot, receivers_frames), slot)


def test_frames_are_paired_for_as_long_as_both_nodes_have_any():
    frames = burst_of(downlink_with(a=3, b=1), slot=1, a=4, b=4)
    assert frames == [wire.xor(frame_of("a", 0), frame_of("b", 0)), frame_of("a", 1), frame_of("a", 2)]


def test_two_nodes_losses_are_repeated_in_one_frame():
    downlink = downlink_with(a=3, b=3)
    burst_of(downlink, slot=1, a=4, b=4)
    downlink.hops["a"].take_ack(Ack(0, (1, 2, 0, 0, 0), heard_slot=1))
    downlink.hops["b"].take_ack(Ack(2, (1, 0, 0, 0, 0), heard_slot=1))
    assert burst_of(downlink, slot=4, a=4, b=4) == [wire.xor(frame_of("a", 0), frame_of("b", 2))]


def test_a_fast_receiver_gets_bursts_of_its_own_but_does_not_starve_the_slow_one():
    downlink = downlink_with(a=200, b=1)
    bursts = [burst_of(downlink, slot, a=1, b=12) for slot in range(1, 6)]
    assert [len(frames) for frames in bursts] == [12, 12, 12, 1, 12] and wire.kind(bursts[3][0]) == "xor"


def test_the_queue_of_crafted_frames_is_bounded():
    drops = Counter()
    downlink = Downlink(drops)
    for _ in range(300):
        downlink.add_loose(frame_of("a", 0))
    assert drops == {"relay_full": 44}


@pytest.mark.parametrize("frames", [1, 4])
def test_crafted_frames_get_half_of_a_busy_downlink(frames):
    downlink, crafted = downlink_with(a=40, b=40), frame_of("a", 99)
    for _ in range(40):
        downlink.add_loose(crafted)
    sent = [frame for slot in range(1, 9) for frame in burst_of(downlink, slot, a=frames, b=frames)]
    assert len(sent) == 8 * frames and sent.count(crafted) == 4 * frames


def test_crafted_frames_do_not_wait_behind_amplified_ones():
    drops = Counter()
    downlink = Downlink(drops)
    downlink.add_loose(frame_of("a", 0))
    downlink.give_up_loose()
    assert drops == {"overtaken": 1} and not downlink.has_frames(0)
