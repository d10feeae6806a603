import pickle
import random
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.fields import RawVal
from scapy.layers.inet import TCP, UDP
from scapy.layers.l2 import Ether
from scapy.packet import Raw, bind_layers, fuzz, split_layers
from scapy.utils import RawPcapReader

from rpnc import RPNCError, wire
from rpnc.layers import RPNC, RPNCChunk, RPNCHello, RPNCPacked, RPNCRadio, RPNCWide
from tests.support import ether, shared


def test_a_bare_frame_is_the_beacon():
    assert bytes(RPNC()) == bytes(1532) + zlib.crc32(bytes(1532)).to_bytes(4, "little")
    assert RPNC(bytes(RPNC())).summary() == "RPNC beacon"


def test_literal_bytes_in_both_directions():
    raw = bytes(RPNC(slot_a=7, flags="SA", seq=3, ack=9, sack=[(11, 2), (20, 1)]) / Raw(b"abc"))
    assert raw[:20].hex(" ") == "07 00 97 ef 00 7a 03 09 0b 02 14 01 00 00 00 00 61 62 63 00"
    assert raw[19:1532] == bytes(1513) and raw[1532:] == zlib.crc32(raw[:1532]).to_bytes(4, "little")
    got = RPNC(raw)
    assert (got.slot_a, got.slot_b, got.len, got.nsack, got.packed, got.seq, got.ack) == (7, 0, 3, 1, 0, 3, 9)
    assert got.flags == "SA" and got.sack == [(11, 2), (20, 1)] and got.load == b"abc" and got.fcs_ok


def test_an_ethernet_payload_sets_s_and_dissects_to_tcp():
    got = RPNC(bytes(RPNC(slot_b=4, seq=8) / ether()))
    assert got[TCP].load == b"hello" and got.frames == [got[Ether]]
    assert got.summary().startswith("RPNC B slot=4 seq=8 / Ether / IP / TCP")


def test_an_xor_is_opaque_and_has_its_own_crc_rule():
    a, b = RPNC(slot_a=1) / ether(b"one"), RPNC(slot_b=2) / ether(b"other")
    coded = a ^ b
    assert coded.kind == "xor" and coded.fcs_ok and coded.summary() == "RPNC XOR slot_a=1 slot_b=2"
    assert coded.fcs == zlib.crc32(bytes(coded)[:1532]) ^ zlib.crc32(bytes(1532))
    assert not hasattr(coded, "seq") and (RPNCRadio() / coded)[RPNC].slot_b == 2
    assert bytes(coded ^ a) == bytes(b)


def test_the_xor_rule_does_not_pass_an_all_zero_frame():
    assert not RPNC(bytes(1536)).fcs_ok


def test_wrong_self_information_passes_the_crc_but_not_check():
    a, wrong, b = (
        bytes(RPNC(**ids) / ether(text))
        for ids, text in [({"slot_a": 1}, b"a"), ({"slot_a": 1}, b"x"), ({"slot_b": 2}, b"b")]
    )
    coded = wire.xor(a, b)
    assert wire.fcs_ok(wire.xor(coded, wrong))
    assert wire.subtract(coded, wrong) is None and wire.subtract(coded, a) == b


def test_given_values_are_kept_even_if_wrong():
    got = RPNC(bytes(RPNC(slot_a=1, len=2000, nsack=3, check=5, fcs=6) / Raw(b"x")))
    assert (got.len, got.nsack, got.check, got.fcs, got.fcs_ok) == (2000, 3, 5, 6, False)


def test_stamping_keeps_a_frame_right_or_wrong():
    assert wire.stamp(bytes(RPNC() / ether()), "b", 9) == bytes(RPNC(slot_b=9) / ether())
    assert not wire.fcs_ok(wire.stamp(bytes(RPNC(fcs=1) / ether()), "a", 9))
    assert wire.stamp(bytes(RPNC(slot_b=3)), "a", 9) == bytes(RPNC(slot_b=3))


@pytest.mark.parametrize(
    ("packet", "cause"),
    [
        (RPNC() / Raw(bytes(1517)), "1517 bytes is too long"),
        (RPNC(sack=[(1, 1)] * 5), "at most 4 SACK"),
        (RPNC(sack=[1, 2]), "pairs"),
        (RPNC(len=2050), "len=2050"),
        (RPNC(seq=256), "seq=256"),
        (RPNC(seq=RawVal(b"xx")), "seq holds 8 bits"),
    ],
    ids=range(6),
)
def test_what_does_not_fit_is_a_clear_error(packet, cause):
    with pytest.raises(RPNCError, match=cause):
        bytes(packet)


@pytest.mark.parametrize(
    ("seq", "reply", "answers"),
    [
        (5, {"ack": 6}, True),
        (5, {"ack": 5}, False),
        (255, {"ack": 0}, True),
        (250, {"ack": 3}, True),
        (3, {"ack": 250}, False),
        (1, {"ack": 250, "sack": [(254, 4)]}, True),
        (2, {"ack": 250, "sack": [(254, 4)]}, False),
        (5, {"ack": 6, "flags": "S"}, False),
    ],
)
def test_an_ack_answers_a_sessions_data_across_wrap_and_through_sack(seq, reply, answers):
    sent, got = RPNC(flags="SA", seq=seq) / ether(), RPNCRadio() / RPNC(**{"slot_b": 1, "flags": "A"} | reply)
    assert got.hashret() == sent.hashret() and bool(got.answers(sent)) == answers


@pytest.mark.parametrize("seq", [0, 5, 255])
def test_only_its_exact_ack_answers_a_datagram(seq):
    sent = RPNC(seq=seq) / ether()
    answering = [ack for ack in range(256) if RPNC(slot_b=1, flags="A", ack=ack, sack=[(seq, 1)]).answers(sent)]
    assert answering == [(seq + 1) % 256]


def test_a_spoilt_frame_neither_gets_nor_gives_an_answer():
    good, ack = RPNC(seq=5) / ether(), RPNC(slot_b=1, flags="A", ack=6)
    assert RPNC(bytes(ack)).answers(RPNC(bytes(good)))
    assert not ack.answers(RPNC(seq=5, fcs=1) / ether()) and not ack.answers(RPNC(seq=261) / ether())
    assert not RPNC(slot_b=1, flags="A", ack=6, fcs=1).answers(good)


def test_packed_sections_and_hellos_have_literal_forms():
    chunks = [RPNCChunk(first=0) / Raw(b"end"), RPNCChunk() / ether(b""), RPNCChunk(last=0) / Raw(b"be")]
    raw = bytes(RPNC(slot_a=1) / RPNCPacked(chunks=chunks))
    assert raw[4:6].hex() == "0831" and raw[16:23] == b"\x40\x03end\xc0\x36" and raw[77:81] == b"\x80\x02be"
    assert [bytes(frame) for frame in RPNC(raw).frames] == [bytes(ether(b""))] and RPNC(raw)[TCP].dport == 2000
    hello = bytes(RPNC(slot_a=1) / RPNCHello(reply=1, nonce=0x0A0B0C0D, echo=2))
    assert hello[16:27].hex() == "0101010a0b0c0d00000002" and RPNC(hello)[RPNCHello].echo == 2


def test_a_users_own_binding_goes_before_ours():
    bind_layers(RPNC, UDP, flags=2, ack=200)
    try:
        assert RPNC(bytes(RPNC() / UDP(chksum=1, dport=9))).layers() == [RPNC, UDP]
        assert TCP in RPNC(bytes(RPNC() / ether()))
    finally:
        split_layers(RPNC, UDP, flags=2, ack=200)


def _survives(cls, raw):
    packet = cls(raw)
    assert bytes(packet) == bytes(packet.copy()) == raw
    assert packet.summary() and packet.show(dump=True) and repr(packet)
    assert packet == packet.copy() == pickle.loads(pickle.dumps(packet)) and packet.build_ps()[0]


@given(st.binary(min_size=1, max_size=1700), st.sampled_from([RPNC, RPNCRadio]), st.booleans())
def test_any_bytes_dissect_and_rebuild(raw, cls, whole):
    _survives(cls, (raw * 1536)[:1536] if whole else raw)


@given(
    st.binary(max_size=200),
    st.integers(0, 31),
    st.sampled_from([b"", bytes(ether())[:14], bytes(ether())[:34]]),
    st.binary(max_size=9),
)
def test_any_data_section_dissects_and_rebuilds(junk, bits, start, pad):
    data = start + junk
    _survives(
        RPNC, (b"\1\0\0\0" + (len(data) << 5 | bits).to_bytes(2, "big") + bytes(10) + data + pad).ljust(1536, b"\0")
    )


def test_real_traffic_rebuilds_exactly():
    import scapy.all  # noqa: F401 (every layer that a user would have)

    frames = [data for path in shared("pcap").glob("*.pcap") for data, _ in RawPcapReader(str(path))]
    assert len(frames) > 100
    for frame in frames:
        packet = RPNC(raw := bytes(RPNC(slot_a=1, flags="S") / Raw(frame)))
        assert bytes(packet) == raw and bytes(packet.frames[0]) == frame


def test_fuzzed_frames_build_and_differ():
    random.seed(1)
    built = {bytes(fuzz(RPNC()) / ether()) for _ in range(50)}
    assert len(built) == 50 and all(wire.fcs_ok(raw) for raw in built)


@pytest.mark.parametrize("layer", [RPNC, RPNCWide])
def test_fuzzing_leaves_the_slot_ids_to_the_sending_node(layer):
    random.seed(1)
    for role in "ab" * 10:
        assert wire.kind(wire.stamp(bytes(fuzz(layer()) / ether()), role, 7)) == role
