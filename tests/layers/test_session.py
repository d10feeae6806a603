import itertools

import pytest
from scapy.packet import Raw
from scapy.sendrecv import sniff
from scapy.utils import rdpcap, wrpcap, wrpcapng

from rpnc.layers import RPNC, RPNCChunk, RPNCHello, RPNCPacked, RPNCRadio, RPNCSession
from tests.support import ether

A, B = (RPNC(bytes(RPNC(seq=1, **ids) / ether(text))) for ids, text in [({"slot_a": 5}, b"a"), ({"slot_b": 6}, b"b")])


def through_session(*packets):
    return sniff(offline=[type(packet)(bytes(packet)) for packet in packets], session=RPNCSession)


@pytest.mark.parametrize(("seen", "other"), [(A, B), (B, A)], ids="ab")
def test_either_half_resolves_an_xor(seen, other):
    assert [bytes(packet) for packet in through_session(seen, A ^ B)] == [bytes(seen), bytes(other)]


def test_a_resolved_frame_keeps_its_metadata():
    got = through_session(RPNCRadio() / A, RPNCRadio(link="down", slot=77) / (A ^ B))[1]
    assert (got.slot, got.sprintf("%origin%"), bytes(got[RPNC])) == (77, "recovered", bytes(B))


def test_what_comes_out_of_an_xor_keeps_its_time_and_notes():
    session, coded = RPNCSession(), A ^ B
    coded.time, coded.direction, coded.comment = 7, 1, b"note"
    session.process(A.copy())
    recovered = session.process(coded)
    assert (recovered.kind, recovered.time, recovered.direction, recovered.comment) == ("b", 7, 1, b"note")
    assert [half.time for half in session.process(coded).halves] == [7, 7]


def test_an_xor_stays_when_both_halves_or_the_wrong_one_was_seen():
    assert list(map(bytes, through_session(A, B, A ^ B)[2].halves)) == [bytes(A), bytes(B)]
    last = through_session(RPNC(slot_a=5) / ether(b"another"), A ^ B)[1]
    assert last.kind == "xor" and not last.halves


def test_only_a_repeat_in_a_new_slot_is_a_retransmission():
    again = RPNC(slot_a=9, seq=1) / ether(b"a")
    assert [packet.retransmission for packet in through_session(A, A, again)] == [False, False, True]


def test_neither_wrap_nor_restart_is_a_retransmission():
    wrapping = [RPNC(slot_a=n % 255 + 1, seq=n % 256, flags="S") / Raw(b"same") for n in range(600)]
    hellos = [RPNC(slot_a=1) / RPNCHello(nonce=nonce) for nonce in (1, 2)]
    restarting = [hellos[0], A, hellos[1], RPNC(slot_a=9, seq=1) / ether(b"a")]
    assert not any(packet.retransmission for run in (wrapping, restarting) for packet in through_session(*run))


def spanning(frame, first_seq=255):
    pieces = [frame[:1400], frame[1400:2800], frame[2800:]]
    chunks = [RPNCChunk(first=n == 0, last=n == 2) / Raw(piece) for n, piece in enumerate(pieces)]
    return [
        RPNC(slot_a=n + 1, seq=(first_seq + n) % 256) / RPNCPacked(chunks=[chunk]) for n, chunk in enumerate(chunks)
    ]


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_a_frame_in_pieces_appears_with_its_last_missing_piece(order):
    frame = bytes(ether(bytes(range(256)) * 14))
    got = through_session(*(spanning(frame)[n] for n in order))
    assert [list(map(bytes, packet.frames)) for packet in got] == [[], [], [frame]]


@pytest.mark.parametrize("write", [wrpcap, wrpcapng])
@pytest.mark.parametrize(
    "wrap", [lambda frame: frame, lambda frame: RPNCRadio(snr_db=3.5) / frame], ids=["bare", "radio"]
)
def test_captures_round_trip(tmp_path, write, wrap):
    packets = [wrap(frame) for frame in (A ^ B, A, RPNC(), RPNC(b"runt"))]
    write(str(tmp_path / "capture"), packets)
    back = rdpcap(str(tmp_path / "capture"))
    assert list(map(bytes, back)) == list(map(bytes, packets))
    assert [packet[RPNC].kind for packet in back] == ["xor", "a", "beacon", "malformed"]


def test_a_later_pseudo_header_still_gives_its_frame():
    assert bytes(RPNCRadio(bytes(RPNCRadio(version=2, hdrlen=48, extra=b"more") / A))[RPNC]) == bytes(A)
