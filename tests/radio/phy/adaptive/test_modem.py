"""`modulate`, `demodulate` and `amplify` in profile `adaptive`, as a user calls them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rpnc import RPNCError, wire
from rpnc.layers import RPNC
from rpnc.profiles import GUARD_SAMPLES, get_profile
from rpnc.radio import amplify, demodulate, modulate
from rpnc.radio.phy.adaptive import header
from rpnc.radio.phy.adaptive.layout import pseudo_random
from rpnc.radio.phy.control import Control, Correction
from tests.adaptive_channels import amplified_loss, decoded_loss, hop, send
from tests.channels import START, noise, random_frame


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def relayed(rng, counts, snr_db=25):
    """What a node hears of an amplified collision, and the frames sent."""
    up, sent = send(rng, counts, snr_db)
    return hop(rng, [amplify(up, START, "adaptive")], snr_db, [{}]), sent


def at_node(samples, role, own, **options):
    return demodulate(samples, link="down", start=START, profile="adaptive", role=role, own=own, **options)


def rms(samples):
    return np.sqrt(np.mean(np.abs(samples) ** 2))


@pytest.mark.parametrize("count", range(1, 17))
def test_any_burst_fills_its_slot_inside_a_dacs_range_and_comes_back_without_a_channel(count):
    for role, link, symbols in (("a", "up", 605), ("b", "up", 605), ("relay", "down", 618)):
        frames = [wire.BEACON] * count  # nearly all zeros
        burst = modulate(frames, role, "adaptive")
        assert (burst.dtype, burst.size) == (np.complex64, 80 * symbols)
        assert rms(burst) == pytest.approx(0.2, rel=0.03) and np.abs(burst).max() < 0.95
        got = demodulate(burst, link, 0, "adaptive")
        assert (got.frames, got.users, got.amplified) == (frames, (role,), False)


def test_frames_crafted_to_undo_the_scrambling_stay_inside_a_dacs_range():
    frames = [pseudo_random("a frames", wire.FRAME_BYTES).tobytes()]
    assert np.abs(modulate(frames, "a", "adaptive")).max() == pytest.approx(0.99, abs=1e-4)


def test_a_collision_gives_the_xor_and_each_nodes_frames_and_measurements(rng):
    paths = {"a": {"cfo_hz": 150, "delay": 1.25}, "b": {"cfo_hz": -900, "delay": -3, "gain_db": 2}}
    samples, sent = send(rng, {"a": 3, "b": 1}, 10, paths)
    kept = samples.copy()
    got = demodulate(samples, link="up", start=START, profile="adaptive", separate=True)
    assert got.separated == sent and got.frames == [wire.xor(sent["a"][0], sent["b"][0]), *sent["a"][1:]]
    assert got.snr_db == pytest.approx({"a": 10, "b": 12}, abs=0.4)
    assert got.cfo_hz == pytest.approx({"a": 150, "b": -900}, abs=3)
    assert got.timing_samples == pytest.approx({"a": 1.25, "b": -3}, abs=0.15)
    assert (samples == kept).all()


@pytest.mark.parametrize(("profile", "count"), [("adaptive", 1), ("adaptive,slot=30ms", 1), ("adaptive,slot=30ms", 3)])
@pytest.mark.parametrize("turn", [1, 1j, -1])
def test_equal_rates_come_apart_at_equal_powers_and_any_phase(rng, profile, count, turn):
    sent = {role: [random_frame(rng, role) for _ in range(count)] for role in "ab"}
    samples = modulate(sent["a"], "a", profile) + turn * modulate(sent["b"], "b", profile)
    assert demodulate(samples, "up", 0, profile, separate=True).separated == sent


def test_headers_are_read_in_a_collision_that_cannot_be_decoded(rng):
    for _ in range(10):
        got = demodulate(send(rng, {"a": 16, "b": 11}, -2.5)[0], "up", START, "adaptive", separate=True)
        assert got.separated == {"a": [None] * 16, "b": [None] * 11} and got.frames == [None] * 16


def test_a_node_whose_header_is_lost_is_only_noise_to_the_other(rng):
    sent = {"a": [random_frame(rng, "a")], "b": [random_frame(rng, "b")] * 4}
    a, b = (modulate(frames, role, "adaptive") for role, frames in sent.items())
    b[4 * 80 : 16 * 80] = 0
    got = demodulate(hop(rng, [a, b], 10, [{}, {}]), "up", START, "adaptive", separate=True)
    assert (got.users, got.separated) == (("a", "b"), {"a": sent["a"], "b": []})


def test_a_frame_with_a_wrong_crc_is_withheld_but_still_cancelled(rng):
    crafted, frames = RPNC(slot_a=1, fcs=1) / b"x", [random_frame(rng, "b") for _ in range(8)]
    bursts = [modulate(crafted, "a", "adaptive"), modulate(frames, "b", "adaptive")]
    got = demodulate(hop(rng, bursts, 15, [{}, {}]), "up", START, "adaptive", separate=True)
    assert got.separated == {"a": [None], "b": frames}


def test_an_amplified_collision_gives_each_node_the_others_frames(rng):
    samples, sent = relayed(rng, {"a": 9, "b": 5})
    for role, peer in ("ab", "ba"):
        got = at_node(samples, role, [RPNC(frame) for frame in sent[role]], separate=True)
        assert (got.frames, got.separated, got.amplified, got.users) == (sent[peer], sent, True, ("relay", "a", "b"))
        assert got.snr_db["relay"] == pytest.approx(25, abs=1.5)
        assert got.snr_db[peer] == pytest.approx(25 - 4.8, abs=0.5)


def test_a_listener_without_own_frames_gets_only_what_cancelling_gives(rng):
    samples, sent = relayed(rng, {"a": 8, "b": 8})
    got = demodulate(samples, "down", START, "adaptive")
    assert (got.frames, got.amplified, at_node(samples, "a", None).frames) == ([None] * 8, True, [None] * 8)
    samples, sent = relayed(rng, {"a": 1, "b": 8})
    assert demodulate(samples, "down", START, "adaptive", separate=True).separated == sent


@pytest.mark.parametrize("peers_frames", [1, 8])
def test_a_wrong_own_gives_no_frame(rng, peers_frames):
    samples, sent = relayed(rng, {"a": 8, "b": peers_frames})
    own = sent["a"]
    one_bit_off = [*own[:7], own[7][:-1] + bytes([own[7][-1] ^ 1])]
    for wrong in ([random_frame(rng, "a") for _ in own], own[::-1], own[:7], [], sent["b"], one_bit_off):
        assert at_node(samples, "a", wrong).frames == [None] * peers_frames
    assert at_node(samples, "a", own).frames == sent["b"]


def test_a_wrong_own_that_passes_the_digest_gives_no_frame_either(rng, monkeypatch):
    monkeypatch.setattr("rpnc.radio.phy.adaptive.modulator.contents_of", lambda own: (len(own), bytes(2)))
    monkeypatch.setattr("rpnc.radio.phy.adaptive.receiver.contents_of", lambda own: (len(own), bytes(2)))
    samples, sent = relayed(rng, {"a": 8, "b": 8})
    assert at_node(samples, "a", [random_frame(rng, "a") for _ in range(8)]).frames == [None] * 8
    assert at_node(samples, "a", sent["a"]).frames == sent["b"]


def test_one_sender_alone_can_be_amplified(rng):
    samples, sent = relayed(rng, {"b": 12}, 21)
    assert at_node(samples, "a", None).frames == at_node(samples, "a", []).frames == sent["b"]
    assert at_node(samples, "b", sent["b"]).frames == []


def test_a_node_gets_decoded_frames_as_the_relay_sent_them(rng):
    samples, sent = send(rng, {"relay": 4}, 10)
    got = at_node(samples, "a", [random_frame(rng, "a")])
    assert (got.frames, got.amplified) == (sent["relay"], False)


@pytest.mark.parametrize("level", [1e-4, 1, 1e3])
def test_the_relay_sends_at_its_usual_power_inside_a_dacs_range(rng, level):
    samples = send(rng, {"a": 4, "b": 4}, 12)[0] * level
    down = amplify(samples, START)
    assert (down.dtype, down.size) == (np.complex64, 618 * 80) and rms(down) == pytest.approx(0.2, rel=0.01)
    samples[30_000:30_003] = 20 * level
    assert np.abs(amplify(samples, START)).max() == pytest.approx(0.99, abs=1e-4)


def test_what_is_no_burst_gives_no_users_and_is_not_sent_on(rng):
    burst = send(rng, {"a": 4, "b": 4}, 20)[0]
    spoilt = [np.where(np.arange(burst.size) == 20_000, value, burst) for value in (np.nan, 1e20)]
    others = [np.pad(modulate(wire.BEACON, role), START) for role in ("a", "relay")]
    nothing = [np.zeros(0, complex), np.zeros(60_000, complex), burst[:600], np.full(60_000, np.inf + 0j)]
    quiet = amplify([], START)
    for samples in nothing + spoilt + others + [noise(rng, 50_000, 0) for _ in range(30)]:
        for link in ("up", "down"):
            got = demodulate(samples, link, START, "adaptive", separate=True)
            assert (got.frames, got.users, got.separated) == ([], (), {"a": [], "b": []})
        assert (amplify(samples, START) == quiet).all()
    got = at_node(hop(rng, [quiet], 0, [{}]), "a", None)
    assert (got.users, got.frames, got.amplified) == (("relay",), [], False)
    assert demodulate(burst, "up", START, "paper").users == ()


@pytest.mark.parametrize("start", [-40, -20, 49_000, 10**9])
def test_a_start_far_from_the_burst_gives_nothing(rng, start):
    samples = send(rng, {"a": 4}, 20)[0]
    assert demodulate(samples, "up", start, "adaptive").users == ()
    assert (amplify(samples, start) == amplify([])).all()


@pytest.mark.parametrize(
    ("text", "most_frames", "tone_bits"),
    [
        ("adaptive,rate=10M,slot=5ms", 16, (2, 8)),
        ("adaptive,rate=2M", 5, (2, 8)),
        ("adaptive,slot=1.824ms", 2, (6, 8)),
        ("adaptive,rate=20M", 16, (1, 4)),
    ],
)
def test_rate_and_slot_change_the_grid(text, most_frames, tone_bits):
    profile = get_profile(text)
    assert get_profile(str(profile)) == profile and profile.grid.max_frames == most_frames
    assert (profile.tone_bits(1), profile.tone_bits(most_frames)) == tone_bits
    assert modulate(wire.BEACON, "a", text).size <= profile.grid.slot_samples - GUARD_SAMPLES
    assert decoded_loss({"a": 1}, 15, 1, profile=text) == 0
    assert amplified_loss({"a": most_frames, "b": 1}, 32, 1, profile=text) == 0


def test_a_burst_of_a_longer_slot_gives_no_frames(rng):
    for role, link in (("a", "up"), ("relay", "down")):
        got = demodulate(send(rng, {role: 16}, 30)[0], link, START, "adaptive,slot=4ms")
        assert (got.users, got.frames) == ((role,), [])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: modulate([], "a", "adaptive"), "profile adaptive holds 1 to 16 frames, not 0"),
        (lambda: modulate([wire.BEACON] * 17, "a", "adaptive"), "1 to 16 frames, not 17"),
        (lambda: modulate(wire.BEACON, "a", "adaptive,code=1/2"), "'code' is not one of rate, slot"),
        (lambda: modulate(wire.BEACON, "a", "adaptive,slot=1ms"), "needs a slot of 1.824 ms, not 1"),
        (lambda: amplify([], profile="wide"), "only profile adaptive can be amplified, not wide"),
        (lambda: amplify([1.0, 2.0]), "complex numbers"),
        (lambda: amplify([], start="soon"), "start must be a sample index"),
        (lambda: at_node([], None, [wire.BEACON]), "own needs a role"),
        (lambda: at_node([], "relay", None), "'relay' is not one of a, b"),
        (lambda: at_node([], "a", [b"short"]), "1536 bytes, not 5"),
        (lambda: at_node([], "a", [wire.BEACON] * 17), "holds 16 frames, not 17"),
        (lambda: demodulate([], "up", 0, "adaptive", role="a"), "not for link up"),
        (lambda: demodulate([], "down", role="a", own=[]), "of profile paper"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(RPNCError, match=cause):
        call()


contents = st.builds(header.Contents, st.integers(0, 16), st.binary(min_size=2, max_size=2))
reports = st.binary(min_size=header.REPORT_BYTES, max_size=header.REPORT_BYTES)


def through_tones(packed, sender):
    points = header.encode_header(packed, sender)
    return header.decode_header(points, np.ones(points.size, np.float32), sender)


@given(contents, reports, st.none() | st.integers(0, 16), st.dictionaries(st.sampled_from("ab"), contents))
def test_headers_keep_their_fields(own, report, frames, forwarded):
    of_node = header.NodeHeader(own, report)
    assert header.unpack_node_header(through_tones(header.pack_node_header(of_node), "b")) == of_node
    if frames is not None:
        forwarded, report = {}, report.rjust(header.LONG_REPORT_BYTES, b"\xff")
    of_relay = header.RelayHeader(Control(7, 1234, a=Correction(2.5, 3, 1), version=2), frames, forwarded, report)
    assert header.unpack_relay_header(through_tones(header.pack_relay_header(of_relay), "relay")) == of_relay


@given(st.binary(min_size=35, max_size=35))
def test_any_bytes_unpack_as_a_header(packed):
    assert packed.endswith(header.unpack_relay_header(packed).report)
    assert header.unpack_node_header(packed[:14]).report == packed[3:14]
