import pytest

from rpnc import wire
from rpnc.profiles import PROFILES
from rpnc.radio.mac.self_information import SelfInformation, Subtraction

OURS = wire.build(b"from A", flags=wire.FLAG_S)
PEERS = wire.stamp(wire.build(b"from B", flags=wire.FLAG_S), "b", 77)


@pytest.fixture
def own():
    return SelfInformation("a", PROFILES["paper"].grid)


def test_slot_ids_count_frame_positions_and_skip_zero():
    frames = SelfInformation("b", PROFILES["max"].grid).stamp_and_keep([OURS] * 5, slot=28)
    assert [wire.parse_header(frame).slot_b for frame in frames] == [253, 254, 255, 1, 2]


@pytest.mark.parametrize("slot", [101, 108])
def test_an_xor_gives_the_peers_frame(own, slot):
    (sent,) = own.stamp_and_keep([OURS], slot=100)
    assert own.subtract_from(wire.xor(sent, PEERS), slot) == Subtraction(PEERS)


@pytest.mark.parametrize("slot", [100, 109, 101 + 255])
def test_a_frame_that_the_relay_cannot_be_forwarding_is_not_subtracted(own, slot):
    (sent,) = own.stamp_and_keep([OURS], slot=100)
    assert own.subtract_from(wire.xor(sent, PEERS), slot) == Subtraction(None, "no_self_information", True)


def test_another_frame_with_our_slot_id_gives_no_garbage(own):
    own.stamp_and_keep([OURS], slot=100)
    from_our_last_run = wire.stamp(wire.build(b"from before"), "a", 101)
    assert own.subtract_from(wire.xor(from_our_last_run, PEERS), 102) == Subtraction(
        None, "wrong_self_information", False
    )


def test_crafted_frames_may_share_a_slot_id(own):
    crafted = [wire.stamp(wire.build(bytes([number])), "a", 9) for number in range(3)]
    for slot, frame in enumerate(crafted):
        assert own.stamp_and_keep([frame], slot) == [frame]
    assert [own.subtract_from(wire.xor(frame, PEERS), 4).peers_frame for frame in crafted] == [PEERS] * 3


def test_frames_that_are_no_xor(own):
    (sent,) = own.stamp_and_keep([OURS], slot=100)
    assert own.subtract_from(PEERS, 102) == Subtraction(PEERS)
    assert own.subtract_from(wire.BEACON, 102) == own.subtract_from(sent, 102) == Subtraction()
    assert own.subtract_from(wire.stamp(wire.build(b"a twin's"), "a", 101), 102) == Subtraction(foreign=True)
