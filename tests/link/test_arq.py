import itertools
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rpnc.layers import RPNC
from rpnc.link.arq import PAPER_WINDOW, Arq
from rpnc.link.endpoint import Endpoint
from rpnc.link.packing import Section
from rpnc.link.round_trip import RoundTrip
from tests.link.campaign import campaign
from tests.link.pair import Pair
from tests.pins import pinned
from tests.support import long


def new(window=None):
    return Arq(0.01, 1, window, Counter(), Counter())


def test_a_sack_brings_the_lost_frame_back_at_once():
    sender, receiver = new(), new()
    packets = [sender.send(Section(bytes([n])), 0.0) for n in range(5)]
    assert [len(receiver.receive(packets[n], 0.01)) for n in (0, 2, 4)] == [1, 0, 0]
    ack = receiver.bare_ack()
    assert (ack.flags, ack.ack, ack.sack) == ("A", 1, [(4, 1), (2, 1)])
    sender.receive(ack, 0.02)
    repeats = [sender.retransmission(0.02) for _ in range(3)]
    assert [packet.seq for packet in repeats[:2]] == [1, 3] and repeats[2] is None
    assert [section.data for packet in repeats[:2] for section in receiver.receive(packet, 0.03)] == [
        b"\1",
        b"\2",
        b"\3",
        b"\4",
    ]


def test_a_retransmission_has_fresh_ack_fields_and_gives_no_rtt_sample():
    sender, peer = new(), new()
    sender.send(Section(b"x"), 0.0)
    sender.receive(peer.send(Section(b"y"), 0.0), 0.1)
    assert sender.retransmission(0.19) is None
    repeat = sender.retransmission(0.21)
    assert (repeat.seq, repeat.ack) == (0, 1)
    peer.receive(repeat, 0.25)
    sender.receive(peer.bare_ack(), 0.3)
    assert sender.rtt.mean_s is None and sender.unconfirmed_frames == 0


def test_the_estimator_and_the_papers_window():
    rtt = RoundTrip(0.01)
    rtt.sample(0.08)
    rtt.sample(0.16)
    assert (rtt.mean_s, rtt.timeout_s) == pytest.approx((0.09, 0.09 + 4 * 0.0425))
    assert new(PAPER_WINDOW).window == 20


def test_an_ack_of_unsent_frames_is_ignored():
    sender = new()
    sender.send(Section(b"x"), 0.0)
    for fields in ({"ack": 2}, {"ack": 0, "sack": [(1, 9)]}, {"ack": 0, "sack": [(0, 1)]}):
        sender.receive(RPNC(flags="A", **fields), 0.1)
    assert sender.unconfirmed_frames == 1 and sender.retransmission(1.0).seq == 0


@settings(max_examples=30)
@given(
    st.integers(0, 9999),
    st.floats(0, 0.5),
    st.floats(0, 0.3),
    st.integers(0, 8),
    st.sampled_from([1, 3, 16]),
    st.sampled_from([128, 5, "paper"]),
)
def test_everything_arrives_once_and_in_order_across_wrap(seed, loss, duplication, jitter, frames, window):
    pair = Pair(seed, frames, sizes=(1514, 64, 700), window=window)
    pair.loss, pair.duplication, pair.jitter_slots = [loss, loss], duplication, jitter
    while min(pair.offered) < 700:
        pair.run(50)
    pair.settle()
    assert [pair.delivered[side] + pair.ends[side].queue_drops["codel"] for side in range(2)] == pair.offered


def test_reordering_within_the_windows_slack_does_no_harm():
    import random

    rng, sender, receiver, got, flying, sent = random.Random(1), new(64), new(64), [], [], 0
    for tick in range(3000):
        packet = sender.retransmission(tick * 0.01)
        if packet is None and sender.room and sent < 1000:
            packet, sent = sender.send(Section(sent.to_bytes(2, "big")), tick * 0.01), sent + 1
        for target, item in ((receiver, packet), (sender, receiver.bare_ack())):
            flying += [(tick + rng.randint(1, 25), target, item) for _ in range(rng.randrange(3) * (item is not None))]
        for _, target, item in [entry for entry in flying if entry[0] == tick]:
            got += [int.from_bytes(section.data, "big") for section in target.receive(item, tick * 0.01)]
        flying = [entry for entry in flying if entry[0] > tick]
    assert got == list(range(1000))


def goodput(hop_loss, **values):
    pair = Pair(**values)
    pair.loss = [1 - (1 - hop_loss) ** 2] * 2
    pair.run(8000)
    return sum(pair.delivered) / (2 * 8000 * (1 - hop_loss) ** 2)


@pytest.mark.parametrize(("hop_loss", "share"), [(0.01, 0.95), (0.1, 0.92), (0.3, 0.85)])
def test_goodput_is_near_the_bound(hop_loss, share):
    assert goodput(hop_loss) >= share


@pytest.mark.long
def test_the_papers_window_stalls_on_loss():
    assert [goodput(0.1, window="paper"), goodput(0.1)] == pinned([0.674, 0.994])


def test_a_jump_in_the_round_trip_causes_no_storm():
    pair = Pair(frames=3)
    pair.run(300)
    pair.delay_slots = 18
    pair.run(1000)
    assert pair.ends[0].counts["retransmissions"] < 60 and pair.delivered == pinned([3817, 3817])


@pytest.mark.parametrize("seed", [0, long(1), long(2)])
def test_a_short_fault_campaign(seed):
    assert campaign(40_000, seed)["delivered"] > 10_000


@pytest.mark.parametrize("seed", range(3))
def test_the_campaign_notices_one_frame_in_a_thousand_vanishing(seed, monkeypatch):
    receive, numbers = Endpoint.receive, itertools.count(1)
    monkeypatch.setattr(Endpoint, "receive", lambda *call: [p for p in receive(*call) if next(numbers) % 1000])
    with pytest.raises(AssertionError, match="vanished uncounted"):
        campaign(10_000, seed)


@pytest.mark.parametrize("frozen_slots", [0, 60, 127])
@pytest.mark.parametrize("fade_slots", [150, 220, 300])
def test_a_whole_window_that_was_lost_is_repeated_at_full_speed(frozen_slots, fade_slots):
    """A freeze first, since the ACK that ends it looks like a very long round trip."""
    pair = Pair()
    pair.run(40)
    pair.frozen[1] = True
    pair.run(frozen_slots)
    pair.frozen[1], pair.loss[1] = False, 1.0
    pair.run(fade_slots)
    pair.loss[1], offered = 0.0, pair.offered[1]
    pair.run(200)
    assert pair.delivered[1] >= offered
