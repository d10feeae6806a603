"""Frames that come late, come again or were crafted leave a session alone."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rpnc.layers import RPNC
from tests.link.pair import Pair
from tests.support import ether

both_widths = pytest.mark.parametrize("wide", [False, True], ids=["narrow", "wide"])


def sessions_ended(pair):
    return sum(end.counts["sessions_ended"] for end in pair.ends)


def record(pair, side, slots):
    """The last frame that a side sends in each slot."""
    frames = []
    for _ in range(slots):
        pair.run(1)
        frames.append(pair.last_sent[side])
    return frames


@both_widths
@pytest.mark.parametrize("busy", [False, True], ids=["idle", "busy"])
def test_stale_acks_are_counted_and_ignored(wide, busy):
    pair = Pair(wide=wide)
    pair.offering = [True, False]
    pair.run(300)  # past the narrow numbers' wrap
    stale = record(pair, 1, 20)
    pair.offering = [busy, False]
    pair.run(20)
    for frame in stale:
        pair.forge(0, frame)
    for _ in range(4):
        pair.forge(0, stale[0])
        pair.run(15 if busy else 100)
    pair.settle()
    assert not sessions_ended(pair) and pair.delivered == pair.offered
    assert +pair.ends[0].drops == {"stale_ack": 24}


@both_widths
def test_a_replay_that_crowds_out_fresh_acks_is_not_taken_for_a_peer_that_is_out_of_step(wide):
    pair = Pair(wide=wide)
    pair.offering = [True, False]
    pair.run(50)
    stale = record(pair, 1, 90)
    pair.run(10)
    pair.loss[1] = 1.0
    for frame in stale:
        pair.forge(0, frame)
        pair.run(1)
    pair.settle()
    assert not sessions_ended(pair) and pair.delivered == pair.offered


def test_a_late_hello_of_the_handshake_does_not_end_the_session():
    pair = Pair()
    hellos = record(pair, 1, 8)
    pair.run(30)
    for hello in hellos:
        pair.forge(0, hello)
    pair.run(30)
    pair.settle()
    assert not sessions_ended(pair) and pair.delivered == pair.offered


@settings(max_examples=12)
@given(wide=st.booleans(), seed=st.integers(0, 99), late_slots=st.integers(1, 25), every=st.integers(2, 30))
def test_bursts_that_are_overtaken_lose_nothing(wide, seed, late_slots, every):
    frames = 8 if wide else 3
    pair = Pair(seed, frames, sizes=(1514, 60, 700), wide=wide)
    pair.loss = [0.05, 0.05]
    transmit, held = pair.ends[0].transmit, {}

    def hold_some_back(count):
        packets = transmit(count)
        if pair.slot % every == 0:
            held[pair.slot + late_slots], packets = packets, []
        return packets + held.pop(pair.slot, [])

    pair.ends[0].transmit = hold_some_back
    pair.run(150)
    pair.settle()
    assert not sessions_ended(pair) and pair.delivered == pair.offered


def craft_for(pair, slots):
    for seq in range(slots):
        pair.ends[1].receive(RPNC(slot_a=1, seq=seq % 256) / ether())
        pair.run(1)


def test_crafted_datagrams_in_every_slot_leave_an_idle_lossy_session_alone():
    pair = Pair()
    pair.offering = [False, False]
    pair.run(50)
    pair.loss = [0.2, 0.2]
    craft_for(pair, 1500)
    assert not sessions_ended(pair) and [end.state for end in pair.ends] == ["up", "up"]


@pytest.mark.parametrize("fade_slots", [150, 400])
def test_a_crafted_datagram_may_be_the_first_frame_after_a_fade(fade_slots):
    pair = Pair()
    pair.run(50)
    pair.loss = [1.0, 1.0]
    pair.run(fade_slots)
    pair.loss = [0.0, 0.0]
    craft_for(pair, 100)
    assert not sessions_ended(pair)


def test_the_acks_of_datagrams_leave_room_for_keep_alives():
    pair = Pair()
    pair.offering = [False, False]
    pair.run(50)
    states = set()
    for _ in range(40):
        craft_for(pair, 10)
        states.add(pair.ends[0]._session.state.name)
    assert states == {"UP"}
