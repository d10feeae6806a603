from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.packet import Raw

from rpnc import wire
from rpnc.layers import RPNC, RPNCHello
from rpnc.layers.deferred import deferred
from rpnc.layers.packed import MAX_ETHER_BYTES, Chunk, join_chunks
from rpnc.link.endpoint import Endpoint
from rpnc.link.packing import Packer, Section, Unpacker
from rpnc.settings import LinkSettings
from tests.link.pair import Pair, numbered
from tests.support import ether


def sections(frames, may_split=True, packing=True):
    waiting = iter(frames)
    packer = Packer(lambda: next(waiting, None), packing)
    return list(iter(lambda: packer.section(may_split), None))


@given(st.lists(st.integers(14, MAX_ETHER_BYTES) | st.integers(1490, 1520) | st.integers(14, 100)), st.booleans())
def test_packing_gives_back_every_frame(sizes, may_split):
    frames, drops = [numbered(n, max(size, 20))[:size] for n, size in enumerate(sizes)], Counter()
    packed, unpacker = sections(frames, may_split), Unpacker(drops)
    assert [frame for section in packed for frame in unpacker.frames(section)] == frames and not +drops
    assert all(len(section.data) <= wire.DATA_BYTES for section in packed) and sum(s.frames for s in packed) == len(
        frames
    )


def test_a_lone_frame_is_plain_and_acks_share_a_section():
    assert sections([bytes(1516)]) == [Section(bytes(1516))]
    assert [section.frames for section in sections([bytes(66)] * 30)] == [22, 8]
    assert sections([bytes(66)] * 3, packing=False) == [Section(bytes(66))] * 3


def test_endless_pieces_stop_at_the_cap():
    drops = Counter()
    unpacker = Unpacker(drops)
    pieces = [Chunk(n == 0, n == 99, bytes(1500)) for n in range(100)]
    assert not any(unpacker.frames(Section(join_chunks([piece]), True)) for piece in pieces)
    assert +drops == {"too_long": 1, "orphan_piece": 93}


def test_frames_that_cannot_cross_are_counted():
    end = Endpoint(LinkSettings(packing=False), 0.01, 1)
    for size in (5, 1518):
        end.enqueue(Raw(bytes(size)))
    assert (
        end.receive(Raw(b"runt")) == []
        and end.queue_drops == {"runt": 1, "too_long": 1}
        and end.drops == {"bad_length": 1}
    )


_chunks = st.lists(st.builds(Chunk, st.booleans(), st.booleans(), st.binary(max_size=300)), max_size=5).map(join_chunks)
_byte = st.integers(0, 255) | st.integers(90, 110)
_nonsense = st.builds(
    lambda data, length, **fields: bytes(RPNC(slot_b=1, len=length, **fields) / Raw(data)),
    data=st.binary(max_size=40) | _chunks | st.builds(lambda n: bytes(RPNCHello(nonce=n, pace=n)), _byte),
    length=st.none() | st.integers(0, 2047),
    flags=st.sampled_from([0, 1, 2, 3, 3, 3]),
    packed=st.integers(0, 1),
    seq=_byte,
    ack=_byte,
    sack=st.lists(st.tuples(_byte, _byte), max_size=4),
)


@given(st.lists(_nonsense, max_size=30))
@pytest.mark.long
def test_nonsense_with_a_good_crc_does_no_lasting_harm(frames):
    pair = Pair()
    pair.run(110)
    victim = pair.ends[0]
    for frame in frames:
        assert all(14 <= len(bytes(packet)) <= MAX_ETHER_BYTES for packet in victim.receive(deferred(RPNC, frame)))
        assert all(wire.fcs_ok(bytes(packet)) for packet in victim.transmit(1)) and 0 <= victim.room <= 128
    pair.restart(1)
    pair.frozen[0] = True  # while what the old peer sent leaves the air
    pair.run(10)
    pair.frozen[0], before = False, list(pair.delivered)
    pair.run(200)
    assert all(now > then + 50 for now, then in zip(pair.delivered, before, strict=True))


def test_a_peer_that_stays_away_costs_counted_frames():
    pair = Pair(peer_timeout_s=5)
    pair.run(100)
    pair.loss = [1.0, 1.0]
    pair.run(480)
    assert pair.ends[0].state == "silent" and not pair.ends[0].drops["peer_away"]
    pair.run(40)
    assert (
        pair.ends[0].state == "connecting"
        and pair.ends[0].drops["peer_away"] >= pair.offered[0] - pair.delivered[0] - 1 > 20
    )


def test_without_arq_nothing_is_repeated_or_spliced():
    pair = Pair(arq=False, sizes=(1514, 4000, 60), frames=9)
    pair.loss = [0.2, 0.2]
    pair.run(500)
    assert 0.5 < pair.delivered[0] / pair.offered[0] < 0.8 and not pair.ends[0].counts["retransmissions"]


def test_a_crafted_frame_is_delivered_and_acknowledged():
    end, sent = Endpoint(LinkSettings(), 0.01, 4), RPNC(slot_a=1, seq=255) / ether()
    assert list(map(bytes, end.receive(sent))) == [bytes(ether())]
    assert sum(packet.answers(sent) for packet in end.transmit(4)) == 1


def crafted(seq):
    return RPNC(slot_a=1, seq=seq) / ether()


def acks(packets):
    return [packet.ack for packet in packets if packet.flags == "A"]


def test_each_datagram_gets_an_ack_of_its_own():
    end = Endpoint(LinkSettings(), 0.01, 3)
    for seq in (20, 21, 23, 7, 255):
        end.receive(crafted(seq))
    assert acks(end.transmit(3) + end.transmit(3) + end.transmit(3)) == [21, 22, 24, 8, 0]


def test_acks_that_find_no_room_are_bounded_and_counted():
    end = Endpoint(LinkSettings(), 0.01, 1)
    for seq in range(130):
        end.receive(crafted(seq))
    assert acks(end.transmit(200)) == list(range(3, 131)) and end.drops["unsent_ack"] == 2


def test_a_datagrams_ack_confirms_nothing_in_a_session():
    pair, stranger = Pair(), Endpoint(LinkSettings(), 0.01, 1)
    pair.run(50)
    end, held = pair.ends[0], pair.ends[0].held_frames
    stranger.receive(crafted(pair.last_sent[0].seq))
    end.receive(stranger.transmit(2)[-1])
    assert end.held_frames == held > 4


def test_one_node_without_arq_still_gets_through_and_is_named():
    pair = Pair()
    pair.restart(1, arq=False)
    pair.run(300)
    assert min(pair.delivered) > 100 and all(end.status()["arq_mismatch"] for end in pair.ends)


@pytest.mark.parametrize("frames", [1, 3])
def test_a_crafted_datagram_leaves_a_busy_session_alone(frames):
    pair = Pair(frames=frames, sizes=(1000, 3000))  # in pieces, so that one is unfinished when the datagram comes
    pair.run(50)
    for seq in range(10):
        assert [bytes(packet) for packet in pair.ends[1].receive(crafted(seq))] == [bytes(ether())]
        pair.run(3)
    pair.settle()
    assert pair.delivered == pair.offered and not any(end.counts["sessions_ended"] for end in pair.ends)


def test_a_crafted_datagram_gets_its_ack_in_a_session():
    pair = Pair()
    pair.run(50)
    pair.settle()
    end = pair.ends[1]
    end.receive(crafted(200))
    assert acks(end.transmit(3)) == [201] and end.state == "up"


@pytest.mark.parametrize("wide", [False, True])
def test_a_peer_that_is_heard_but_hears_nothing_is_a_stall(wide):
    pair = Pair(peer_timeout_s=5, wide=wide)
    pair.run(50)
    pair.loss = [1.0, 0.0]
    pair.run(300)
    heard, deaf = pair.ends
    assert (heard.state, heard.status()["stall"], deaf.status()["stall"]) == ("up", "unheard", None)
    pair.run(250)
    assert heard.drops["stalled"] and not heard.drops["peer_away"] + heard.drops["peer_restarted"]
    pair.settle()
    assert not heard.status()["stall"] and not any(ledger.unaccounted() for ledger in pair.ledgers)


def test_a_long_fade_is_no_stall():
    pair = Pair()
    pair.run(50)
    pair.loss = [1.0, 1.0]
    for slot in range(900):
        if slot == 800:
            pair.loss = [0.0, 0.0]
        pair.run(1)
        assert [end.status()["stall"] for end in pair.ends] == [None, None]
