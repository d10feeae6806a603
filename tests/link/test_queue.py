import random
from collections import Counter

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


def serve(offers, slots):
    """One frame leaves in each slot. Gives (flow, number, slots waited) for each, and the drops."""
    drops, out, born = Counter(), [], []
    queue = FairQueue(0.01, 1, drops)
    for slot in range(slots):
        for flow in offers(slot):
            queue.put(frame(flow, len(born)), slot * 0.01)
            born.append(slot)
        if got := queue.get(slot * 0.01):
            number = int.from_bytes(got[55:59], "big")
            out.append((got[54], number, slot - born[number]))
        assert queue.bytes <= 256 << 10
    assert len(born) == len(out) + drops.total() + queue.frames
    return out, drops


def test_an_uncongested_link_reorders_and_drops_nothing():
    rng = random.Random(1)
    out, drops = serve(lambda slot: [rng.randrange(8) for _ in range(12 * (slot % 30 == 0))], 900)
    assert [number for _, number, _ in out] == list(range(360)) and not drops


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


def test_a_flood_of_flows_is_bounded_and_counted():
    drops, served = Counter(), 0
    queue = FairQueue(0.01, 1, drops)
    for number in range(30_000):
        queue.put(number.to_bytes(60, "little"), number * 1e-4)
        served += number % 100 == 0 and queue.get(number * 1e-4) is not None
    assert 4000 < queue.frames <= 4096 and served + drops.total() + queue.frames == 30_000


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
