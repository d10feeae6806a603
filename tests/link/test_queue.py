import pickle
import random
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.layers.inet import IP, UDP, fragment
from scapy.layers.inet6 import IPv6, IPv6ExtHdrFragment, fragment6
from scapy.layers.l2 import Dot1Q, Ether

from rpnc.link.flows import Flows
from rpnc.link.queue import FairQueue
from tests.support import ether

_STARTS = [bytes(ether(b"", sport)) for sport in range(8)]


def frame(flow, number, size=1500):
    return (_STARTS[flow] + bytes([flow]) + number.to_bytes(4, "big")).ljust(size, b"\0")


def number_of(frame):
    return int.from_bytes(frame[55:59], "big")


def serve(offers, slots, takes=lambda slot: 1, top_frames=1, size=lambda flow: 1500):
    """The link `takes` so many full frames' worth a slot. Gives each (flow, number, slots waited), and the drops."""
    drops, out, born, room_bytes = Counter(), [], [], 0
    queue = FairQueue(0.01, top_frames, drops)
    for slot in range(slots):
        for flow in offers(slot):
            queue.put(frame(flow, len(born), size(flow)), slot * 0.01)
            born.append(slot)
        room_bytes = min(room_bytes, 0) + 1500 * takes(slot)
        while room_bytes > 0 and (got := queue.get(slot * 0.01)):
            room_bytes -= len(got)
            out.append((got[54], number_of(got), slot - born[number_of(got)]))
        assert queue.bytes <= max(top_frames * 151_600, 256 << 10)
    assert len(born) == len(out) + drops.total() + queue.frames
    return out, drops


def longest_wait(out, flow=0):
    return max(wait for own, _, wait in out if own == flow)


def test_short_bursts_lose_nothing():
    rng = random.Random(1)
    out, drops = serve(lambda slot: [rng.randrange(8) for _ in range(12 * (slot % 30 == 0))], 900)
    assert len(out) == 360 and not drops


def test_what_fits_one_radio_frame_keeps_its_order_across_flows():
    rng = random.Random(1)
    out, _ = serve(lambda slot: [rng.randrange(8) for _ in range(10)], 100, size=lambda flow: 60 + 10 * flow)
    assert [number for _, number, _ in out] == list(range(1000))


@pytest.mark.parametrize("bulk_flows", [1, 6])
@pytest.mark.parametrize("takes", [1, 10])
def test_a_call_passes_every_burst_at_once(bulk_flows, takes):
    def offers(slot):
        burst = [1 + number % bulk_flows for number in range(30 * takes)] if slot % 100 == 50 else []
        return burst + [0] * (slot % 2 == 0)

    out, _ = serve(offers, 400, lambda slot: takes, 16, size=lambda flow: 1500 if flow else 214)
    assert sum(flow == 0 for flow, _, _ in out) == 200 and longest_wait(out) == 0


def test_a_flow_that_is_empty_at_each_arrival_gets_no_more_than_its_share():
    out, _ = serve(lambda slot: [0] + [1] * 3, 1000)
    shares = Counter(flow for flow, _, _ in out)
    assert abs(shares[0] - shares[1]) < 10


@pytest.mark.parametrize("load", [1.2, 2, 10])
@pytest.mark.parametrize("period", [1, 2, 4])
def test_an_overloaded_link_far_under_its_top_rate_delays_by_a_second_or_so(load, period):
    """The sender stops, which leaves the last frames the longest wait."""
    rate = load / period

    def offers(slot):
        return [0] * (int((slot + 1) * rate) - int(slot * rate)) * (slot < 800)

    out, _ = serve(offers, 1500, lambda slot: slot % period == 0, top_frames=16)
    assert longest_wait(out) <= (100 if period < 4 else 155)  # so slow a sender is within a burst's size for longer
    assert len(out) >= 800 // period


@pytest.mark.parametrize("stops", [False, True])
def test_the_limit_follows_the_rate_down(stops):
    out, _ = serve(lambda slot: [0] * 20 * (slot < 200 or not stops), 600, lambda slot: 16 if slot < 200 else 1, 16)
    assert longest_wait(out) <= (130 if stops else 60)


def test_the_limit_follows_the_rate_up():
    queue, held = FairQueue(0.01, 16, Counter()), []
    for slot in range(200):
        for _ in range(60):
            queue.put(frame(0, 0), slot * 0.01)
        held.append(queue.frames)
        for _ in range(2 if slot < 100 else 12):
            queue.get(slot * 0.01)
    assert held[99] == pytest.approx(200, abs=1) and held[145] == pytest.approx(1200, abs=1)


def test_a_burst_of_256_kib_finds_room_on_the_slowest_link():
    _, drops = serve(lambda slot: [0] * 174 * (slot == 0), 800, lambda slot: slot % 4 == 0, 16)
    assert not drops["queue_full"]


def test_neither_light_traffic_nor_an_earlier_low_rate_shrinks_the_room_for_a_burst():
    def offers(slot):
        return [0] * 5 * (slot < 100) + [1] * (slot % 10 == 0) + [0] * 1500 * (slot == 400)

    def drops_until(slots):
        return serve(offers, slots, lambda slot: 1 if slot < 300 else 16, 16)[1]["queue_full"]

    assert drops_until(600) == drops_until(400) > 0


def test_a_fade_sheds_nothing_of_a_backlog_that_the_link_can_carry():
    def offers(slot):
        return [0] * (300 if slot == 0 else 0 if 100 <= slot < 400 else 16)

    _, drops = serve(offers, 500, lambda slot: 0 if 100 <= slot < 400 else 16, 16)
    assert not drops["queue_full"]


_BURSTS = st.tuples(st.integers(0, 7), st.sampled_from([60, 214, 800, 1514, 9000]), st.sampled_from([1, 2, 5, 60]))
_SLOTS = st.tuples(st.lists(_BURSTS, max_size=4), st.sampled_from([0, 1, 3, 30]), st.sampled_from([0.01, 0.15, 3.0]))


@given(st.lists(_SLOTS, max_size=25))
def test_no_flow_is_ever_reordered_and_every_frame_leaves_or_is_counted(slots):
    drops, sent, got, now_s = Counter(), [], [], 0.0
    queue = FairQueue(0.01, 1, drops)
    for bursts, takes, gap_s in slots:
        for flow, size, count in bursts:
            for _ in range(count):
                sent.append(frame(flow, len(sent), size))
                queue.put(sent[-1], now_s)
        for _ in range(min(takes, queue.frames)):
            got += filter(None, [queue.get(now_s)])
        now_s += gap_s
    got += iter(lambda: queue.get(now_s), None)
    assert len(got) + drops.total() == len(sent) and queue.frames == queue.bytes == 0
    last = dict.fromkeys(range(8), -1)
    for one in got:
        assert one == sent[number_of(one)] and number_of(one) > last[one[54]]
        last[one[54]] = number_of(one)


def test_under_overload_flows_share_fairly_keep_order_and_a_sparse_one_is_quick():
    out, drops = serve(lambda slot: [0, 0, 0, 1] + [2] * (slot % 20 == 0), 3000)
    shares = Counter(flow for flow, _, _ in out[100:])
    assert abs(shares[0] - shares[1]) < 10 and shares[2] >= 145 and drops["codel"] and drops["queue_full"]
    assert max(wait for flow, _, wait in out[100:] if flow == 2) <= 1
    for flow in shares:
        numbers = [number for own, number, _ in out if own == flow]
        assert numbers == sorted(numbers)


def test_codel_brings_a_standing_queue_down():
    out, _ = serve(lambda slot: [0] * (1 + 60 * (slot == 0)), 1500)
    assert max(wait for _, _, wait in out[-500:]) <= 5


@pytest.mark.parametrize(("is_up", "held_frames"), [(False, 4096), (True, 100)])
def test_a_flood_of_flows_is_bounded_and_counted(is_up, held_frames):
    """When up, the link takes 100 frames a second however small they are, as it does without packing."""
    drops, served = Counter(), 0
    queue = FairQueue(0.01, 1, drops)
    for number in range(10_000):
        queue.put(number.to_bytes(60, "little"), number * 1e-4)
        served += is_up and number % 100 == 0 and queue.get(number * 1e-4) is not None
    assert queue.frames == pytest.approx(held_frames, rel=0.02) and queue.frames <= 4096
    assert served + drops.total() + queue.frames == 10_000


@pytest.mark.parametrize("takes", [0, 1])
def test_flows_that_have_gone_take_no_memory(takes):
    queue = FairQueue(0.01, 1, Counter())
    queue.put(bytes(1500), 0.0)
    for number in range(3000):
        queue.put(number.to_bytes(1400, "little"), number * 0.01)
        for _ in range(takes):
            queue.get(number * 0.01)
    assert len(pickle.dumps(queue)) < 2 * queue.bytes + 30_000


def test_fragments_stay_in_their_flow():
    flows, link = Flows(), Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02") / Dot1Q()
    four, six = IP(src="10.86.0.1", dst="10.86.0.2"), IPv6(src="fd00::1", dst="fd00::2")
    for ip, pieces in (
        (four, fragment(four / UDP() / bytes(4000))),
        (six, fragment6(six / IPv6ExtHdrFragment() / UDP() / bytes(4000), 1280)),
    ):
        keys = {flows.key(bytes(link / piece)) for piece in [ip / UDP(), *pieces]}
        assert len(keys) == 1 and flows.key(bytes(link / ip / UDP(sport=9))) not in keys


@given(st.sampled_from([b"\x08\x00", b"\x86\xdd", b"\x81\x00"]), st.binary(max_size=120))
def test_any_frame_has_a_flow(kind, rest):
    assert Flows().key(bytes(12) + kind + rest)
