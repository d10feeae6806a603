import numpy as np
import pytest

from rpnc import RPNCError, wire
from rpnc.profiles import PROFILES, get_profile
from rpnc.radio import demodulate, modulate
from rpnc.radio.phy import modulator
from rpnc.radio.phy.burst import Burst
from rpnc.radio.phy.codes.convolutional import repair
from rpnc.radio.phy.control import Control, Correction
from rpnc.radio.phy.decoder import Decoder
from tests.channels import START, Path, frame_loss, random_frame, slot
from tests.sensitivity import CASES, PHASE_CASES, fixed_phase_loss


@pytest.mark.parametrize("name", CASES)
def test_xor_frame_loss_is_at_most_a_tenth(name):
    assert CASES[name](40) <= 0.1


@pytest.mark.parametrize("name", PHASE_CASES)
@pytest.mark.parametrize("degrees", [0, 22.5, 45, 90, 180])
def test_no_fixed_phase_is_unlucky(name, degrees):
    assert fixed_phase_loss(name, degrees, 40) <= 0.1


def test_nothing_is_lost_from_6_db():
    assert frame_loss(6, {"a": Path(), "b": Path()}, slots=200) == 0


@pytest.mark.parametrize("roles", [("a",), ("b",), ("a", "b"), ("relay",)], ids="+".join)
def test_users_and_their_measurements(roles):
    paths = {role: Path(gain_db=3 * n, cfo_hz=900 - 2000 * n, delay=2.4 * n - 1) for n, role in enumerate(roles)}
    got = demodulate(slot(np.random.default_rng(1), 10, paths)[0], "down" if "relay" in roles else "up", START)
    assert got.users == roles and got.frames[0]
    assert got.snr_db == pytest.approx({role: 10 + path.gain_db for role, path in paths.items()}, abs=0.7)
    assert got.cfo_hz == pytest.approx({role: path.cfo_hz for role, path in paths.items()}, abs=5)
    assert got.timing_samples == pytest.approx({role: path.delay for role, path in paths.items()}, abs=0.08)


def test_a_burst_far_off_its_carrier_is_found():
    path = Path(cfo_hz=-290e3, ppm=50)
    assert frame_loss(4, {"a": path, "b": path}, slots=5) == 0


@pytest.mark.parametrize("profile", ["wide", "max"])
def test_nodes_may_send_different_numbers_of_frames(profile):
    samples, sent = slot(np.random.default_rng(1), 33, {"a": Path(), "b": Path()}, profile, {"a": 1, "b": 2})
    got, empty = (
        demodulate(samples, "up", START, profile, separate=True),
        [None] * (PROFILES[profile].mode.frames - 2),
    )
    assert got.frames == [wire.xor(sent["a"][0], sent["b"][0]), sent["b"][1], *empty]
    assert got.separated == {"a": [*sent["a"], None, *empty], "b": [*sent["b"], *empty]}


def test_slot_ids_must_match_the_users_heard():
    assert demodulate(modulate(random_frame(np.random.default_rng(1), "b"), "a")).frames == [None]


def test_the_control_block_outlives_its_frames():
    control, profile = (
        Control(0xBEEF, 2**32 - 1, "ts", 3, Correction(1100.25, 12.5, 7), Correction(-60.0, 0, 255)),
        PROFILES["max"],
    )
    burst = modulator.burst([wire.BEACON] * 2, "relay", profile.mode, control=control)
    noisy = np.pad(burst, 64) + np.random.default_rng(1).normal(0, 0.2 / 2**0.5, (burst.size + 128, 2)) @ [1, 1j]
    decoder = Decoder(Burst(noisy.astype(np.complex64), "down", 64, profile.grid, profile.mode))
    assert decoder.control() == control and not any(decoded.good for decoded in decoder.frames)


def test_the_list_decoder_tries_as_few_frames_as_the_docs_say():
    assert len(repair.CANDIDATES) == 1993 < 2**11


@pytest.mark.parametrize("link", ["up", "down"])
def test_junk_gives_no_frames(link):
    rng, n = np.random.default_rng(1), np.arange(45_000)
    burst = modulate(wire.stamp(wire.BEACON, "a", 1), "a" if link == "up" else "relay")
    junk = [
        n[:0] * 1j,
        n * 0j,
        n * 0 + 1j,
        np.exp(0.3j * n),
        n * np.nan * 1j,
        np.full(n.size, np.inf + 0j),
        burst[:5000],
        np.where(burst, np.inf, burst),
    ]
    junk += [rng.normal(size=(n.size, 2)) @ [1, 1j] for _ in range(200)]
    assert all(demodulate(samples, link).frames == [] for samples in junk)
    for at in rng.integers(0, burst.size, 30):
        assert demodulate(np.where(np.arange(burst.size) == at, np.nan, burst), link).frames in (
            [],
            [None],
            demodulate(burst, link).frames,
        )
    assert all(demodulate(burst, link, start).frames == [] for start in (-(10**12), -33, 41_000, 10**12))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: modulate(b"short"), "1536 bytes, not 5"),
        (lambda: modulate([wire.BEACON] * 2), "holds 1 to 1 frames"),
        (lambda: modulate(wire.BEACON, role="c"), "role"),
        (lambda: demodulate(np.zeros(9)), "complex"),
        (lambda: demodulate([1j], link="sideways"), "link"),
        (lambda: get_profile("fast"), "paper, wide, max"),
        (lambda: get_profile("paper,slot=5ms"), "need a slot of 8.576 ms"),
        (lambda: get_profile("max,slot=20ms"), "more than 16 frames"),
        (lambda: get_profile("wide,code=5/6"), "1/2, 2/3, 3/4"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(RPNCError, match=cause):
        call()


def test_the_fast_profiles_are_93_percent_payload():
    assert [(p.mode.frames, p.mode.payload_samples / p.grid.slot_samples) for p in PROFILES.values()] == [
        (1, 0.8192),
        (3, 0.96),
        (9, 0.9675),
    ]
