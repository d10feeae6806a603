"""The wide ARQ, at up to 16 frames a slot. Run as a module, it prints the table in docs/protocol.md."""

from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scapy.packet import Raw

from rpnc.errors import InputError
from rpnc.layers import RPNC, RPNCWide
from rpnc.link.arq import Arq
from rpnc.link.endpoint import Endpoint
from rpnc.link.packing import Section
from rpnc.link.port import LinkPort
from rpnc.settings import Settings
from tests.link.campaign import campaign
from tests.link.pair import Pair, numbered


def wide_pair(seed=1, **values):
    return Pair(seed, frames=16, wide=True, **values)


def kept_share(trip_slots, loss, by, slots=300, one_way=False):
    """New frames delivered, over what the channel would let through of full slots."""
    pair = wide_pair(sizes=(1516,))
    pair.delay_slots = trip_slots // 2
    pair.offering[1] = not one_way
    if by == "burst":
        pair.burst_loss = loss
    else:
        pair.loss = [loss, loss]
    pair.run(100)
    delivered, on_air, heard = sum(pair.delivered), pair.on_air, pair.heard
    pair.run(slots)
    crossing_share = (pair.heard - heard) / (pair.on_air - on_air)
    return (sum(pair.delivered) - delivered) / (16 * slots * sum(pair.offering) * crossing_share)


@pytest.mark.parametrize(("trip_slots", "loss", "by"), [(8, 0.1, "frame"), (16, 0.03, "burst")])
def test_goodput_is_near_the_bound(trip_slots, loss, by):
    assert kept_share(trip_slots, loss, by) > 0.95


def test_bare_acks_tell_of_more_gaps_than_one_header_holds():
    assert kept_share(8, 0.1, "frame", one_way=True) > 0.95


@settings(max_examples=4)
@given(
    st.integers(0, 9999),
    st.floats(0, 0.3),
    st.floats(0, 0.3),
    st.floats(0, 0.3),
    st.integers(0, 30),
    st.sampled_from([1024, 129, "paper"]),
)
def test_everything_arrives_once_and_in_order_across_wrap(seed, loss, burst_loss, duplication, jitter, window):
    pair = wide_pair(seed, sizes=(1516,), window=window)
    pair.loss, pair.burst_loss, pair.duplication, pair.jitter_slots = [loss, loss], burst_loss, duplication, jitter
    pair.count = lambda side: pair.rng.choice([0, 1, 5, 16, 32])
    pair.offering[1] = False
    while pair.delivered[0] < 4200:
        pair.run(50)
    pair.settle()
    assert not pair.ledgers[0].unaccounted() and not pair.ends[0].counts["sessions_ended"]


@pytest.mark.parametrize("every_slots", [1, 40])
def test_jitter_causes_few_needless_timeouts(every_slots):
    pair = wide_pair()
    pair.delay_slots, pair.jitter_slots = 15, 30
    pair.count = lambda side: 2
    pair.frames = 1  # so that little is offered at a time
    for slot in range(2000 * min(every_slots, 4)):
        pair.offering = [slot % every_slots == 0] * 2
        pair.run(1)
    assert pair.ends[0].counts["timeouts"] < 0.03 * pair.delivered[0]


@pytest.mark.parametrize("fade_slots", [60, 97, 300])
@pytest.mark.parametrize("loss", [[1.0, 1.0], [0.0, 1.0]], ids=["both ways", "only ACKs"])
def test_traffic_flows_within_half_a_second_of_a_fade_though_the_rate_fell(fade_slots, loss):
    pair = wide_pair(sizes=(1516,))
    pair.delay_slots = 8
    pair.run(60)
    pair.loss = loss
    pair.run(fade_slots)
    assert not pair.ends[0].room and pair.ends[0].counts["retransmissions"] < fade_slots
    before = pair.delivered[0]
    pair.loss, pair.count = [0.0, 0.0], lambda side: 2
    pair.run(50)
    assert pair.delivered[0] > before + 20
    pair.run(100)
    assert pair.delivered[0] > before + 210


def new():
    return Arq(0.01, 16, None, Counter(), Counter(), wide=True)


def test_a_timeout_repeats_the_lowest_and_the_newest_and_their_ack_brings_back_the_rest():
    sender, receiver = new(), new()
    for _ in range(1024):
        sender.send(Section(b"x"), 0.0)
    assert (sender.room, sender.due_repairs(0.1), sender.due_repairs(0.5)) == (0, 0, 2)
    probes = list(iter(lambda: sender.retransmission(0.5), None))
    assert [probe.seq for probe in probes] == [0, 1023]
    for probe in probes:
        receiver.receive(probe, 0.55)
    sender.receive(receiver.bare_ack(), 0.6)
    assert sender.due_repairs(0.6) == 1022
    assert [sender.retransmission(0.6).seq for _ in range(3)] == [1, 2, 3]


def test_a_late_sack_block_condemns_nothing_that_is_on_its_way():
    sender = new()
    for now_s in (0.0, 0.0, 0.0, 0.05, 0.05):
        sender.send(Section(b"x"), now_s)
    sender.receive(RPNCWide(sack=[(2, 1)]), 0.1)
    assert [sender.retransmission(0.1).seq for _ in range(2)] == [0, 1]
    sender.receive(RPNCWide(sack=[(1, 2)]), 0.11)
    assert sender.retransmission(0.11) is None


def test_a_narrow_frame_confirms_nothing():
    drops = Counter()
    sender = Arq(0.01, 16, None, Counter(), drops, wide=True)
    sender.send(Section(b"x"), 0.0)
    sender.receive(RPNC(flags="A", ack=1), 0.1)
    assert sender.unconfirmed_frames == 1 and drops == {"narrow_frame": 1}


def test_only_a_wide_link_takes_a_window_over_128():
    link = Settings().updated({"window": 129}).link
    assert Endpoint(link, 0.01, 16, wide=True).status()["window"] == 129
    with pytest.raises(InputError, match="window: 129 needs profile adaptive"):
        Endpoint(link, 0.01, 16)


@pytest.mark.parametrize(
    ("values", "size", "waiting"),
    [
        ({}, 66, 5),
        ({}, 1514, 100),
        ({"packing": False}, 66, 100),
        ({"window": 7}, 1514, 7),
        ({"arq": False}, 1514, 100),
    ],
)
def test_waiting_frames_is_what_a_pull_gives(values, size, waiting):
    pair = wide_pair(**values)
    pair.offering = [False, False]
    port = LinkPort(pair.ends[0], interface=None)
    for _ in range(100):
        port.endpoint.enqueue(Raw(numbered(pair.ledgers[0].offer(), size)))
    assert port.waiting_frames == (0 if port.wants_repairs else waiting)
    pair.count = lambda side: 16 if port.endpoint.state == "connecting" or side else 0
    pair.run(20)
    assert port.waiting_frames == waiting
    assert sum(RPNC(frame).flags.S for frame in port.pull(0, 1000)) == waiting and not port.waiting_frames


def test_due_repairs_wait_and_fill_a_burst():
    pair = wide_pair(sizes=(1516,))
    pair.run(30)
    pair.loss[0] = 1.0
    pair.run(1)
    pair.loss[0] = 0.0
    pair.run(1)
    pair.count, pair.offering = (lambda side: 16 * side), [False, False]
    pair.run(9)
    port = LinkPort(pair.ends[0], interface=None)
    assert port.waiting_frames == 16 and port.fills(16) and not port.fills(17)


@pytest.mark.long
def test_a_short_fault_campaign():
    totals = campaign(50_000, 1, wide=True)
    assert totals["delivered"] > 10_000 and len(totals["faults"]) > 3


if __name__ == "__main__":
    print("| Round trip, slots | 3% of frames lost | 10% | 3% of bursts lost | 10% |\n|---|---|---|---|---|")
    for trip in (8, 16):
        shares = [kept_share(trip, loss, by, slots=800) for by in ("frame", "burst") for loss in (0.03, 0.1)]
        print(f"| {trip} | " + " | ".join(f"{share:.0%}" for share in shares) + " |")
