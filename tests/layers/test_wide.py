"""Wide frames, and captures of profile `adaptive`."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.packet import Raw

from rpnc import RPNCError, wire
from rpnc.layers import RPNC, RPNCChunk, RPNCHello, RPNCPacked, RPNCSession, RPNCWide
from tests.layers.test_session import through_session
from tests.support import ether


def test_literal_bytes_in_both_directions():
    raw = bytes(RPNCWide(slot_a=7, seq=0xABC, ack=0xFFE, sack=[(0x200, 63), (0xFFF, 1)]) / ether())
    assert raw[5] & 0x1F == 0b11110 and raw[6:16].hex(" ") == "bc fe 80 bf 00 41 00 00 af ff"
    got = RPNC(raw)[RPNC]
    assert got.fcs_ok and got.frames == [got.payload]
    assert got.summary().startswith("RPNC A slot=7 seq=2748 ack=4094 sack=512+63,4095+1 / Ether")


@given(st.binary(min_size=9, max_size=9), st.integers(0, 3))
def test_any_wide_header_rebuilds_from_its_fields(numbers, flags):
    raw = wire.seal((bytes([1, 0, 0, 0, 0, flags << 3 | 0b110]) + numbers + b"\xff").ljust(1536, b"\0"))
    frame = RPNC(raw)
    frame.clear_cache()
    assert isinstance(frame, RPNCWide) and bytes(frame) == raw


def test_four_blocks_or_a_wrong_nsack_do_not_make_a_frame_wide():
    for frame in (RPNC(flags="A", sack=[(9, 127)] * 4), RPNC(flags="A", nsack=3, sack=[(9, 1)])):
        assert RPNC(bytes(frame)).sack == frame.sack and not isinstance(RPNC(bytes(frame)), RPNCWide)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"seq": 4096}, "seq=4096"),
        ({"sack": [(1, 1)] * 4}, "at most 3"),
        ({"sack": [(1, 64)]}, "count=64"),
        ({"sack": [(1024, 1)]}, "distance from ack=1024"),
    ],
)
def test_what_does_not_fit_is_a_clear_error(fields, cause):
    with pytest.raises(RPNCError, match=cause):
        bytes(RPNCWide(**fields))


@pytest.mark.parametrize(
    ("seq", "reply", "answers"),
    [
        (5, RPNCWide(ack=400), True),
        (261, RPNCWide(ack=6), False),
        (4095, RPNCWide(ack=0), True),
        (1, RPNCWide(ack=3900, sack=[(4094, 4)]), True),
        (2, RPNCWide(ack=3900, sack=[(4094, 4)]), False),
        (5, RPNC(flags="A", ack=6), False),
    ],
    ids=range(6),
)
def test_answers_goes_by_all_twelve_bits(seq, reply, answers):
    assert bool(reply.answers(RPNCWide(slot_a=1, seq=seq) / ether())) == answers


def wide_pieces(frame):
    pieces = [frame[:1400], frame[1400:2800], frame[2800:]]
    chunks = [RPNCChunk(first=n == 0, last=n == 2) / Raw(piece) for n, piece in enumerate(pieces)]
    return [RPNCWide(slot_a=n + 1, seq=(4095 + n) % 4096) / RPNCPacked(chunks=[c]) for n, c in enumerate(chunks)]


def test_pieces_join_once_though_they_come_twice_and_far_apart():
    frame = bytes(ether(bytes(range(256)) * 14))
    head, middle, tail = wide_pieces(frame)
    between = [RPNCWide(slot_a=9, flags="SA", seq=seq) / Raw(b"x") for seq in (100, 200, 255, 256, 500)]
    old, new = (RPNC(slot_a=nonce) / RPNCHello(nonce=nonce) for nonce in (7, 8))
    got = through_session(old, new, head, tail, *between, old, head, middle, middle)
    assert [list(map(bytes, packet.frames)) for packet in got] == [[]] * 11 + [[frame], []]
    assert not any(packet.retransmission for packet in got)


def test_a_retransmission_may_have_the_same_slot_id():
    first, again = (RPNCWide(slot_a=5, seq=300, ack=ack) / ether() for ack in (1, 256))
    assert [packet.retransmission for packet in through_session(first, first, again)] == [False, False, True]


def sent(role, number, wide):
    ids = {f"slot_{role}": number % 255 + 1}
    frame = RPNCWide(flags="SA", seq=number, **ids) if wide else RPNC(flags="S", seq=number % 256, **ids)
    return RPNC(bytes(frame / Raw(f"{role}{number}")))


@pytest.mark.parametrize("wide", [True, False], ids=["session", "datagrams"])
def test_a_half_is_found_after_its_slot_id_came_round_twice(wide):
    session = RPNCSession()
    for number in (0, 1, 255, 256, 510, 511, 255):
        session.process(sent("a", number, wide))
    if not wide:  # the first could be chance
        assert session.process(sent("a", 1, wide) ^ sent("b", 99, wide)).kind == "xor"
    for of_a, of_b in [(0, 7), (0, 8), (256, 262), (510, 9)]:
        partner = sent("b", of_b, wide)
        assert bytes(session.process(sent("a", of_a, wide) ^ partner)) == bytes(partner)
    halves = [sent("a", 1, wide), sent("b", 7, wide)]
    assert list(map(bytes, session.process(halves[0] ^ halves[1]).halves)) == list(map(bytes, halves))
    assert session.process(sent("a", 765, wide) ^ sent("b", 517, wide)).kind == "xor"
