"""What every code promises, and a code that is not ours through the real modem."""

import numpy as np
import pytest

from rpnc import profiles, wire
from rpnc.profiles import DATA_TONES, TONE_BITS, BurstMode, fixed_profile
from rpnc.radio import demodulate
from rpnc.radio.phy.burst import Burst
from rpnc.radio.phy.codes import CODES, code_for
from rpnc.radio.phy.codes.base import Code
from rpnc.radio.phy.codes.convolutional.chain import PUNCTURING
from rpnc.radio.phy.decoder import Decoder
from rpnc.radio.phy.scrambler import scrambling
from rpnc.radio.phy.waveform import SENDERS
from tests.channels import START, Path, expected, random_frame, slot

FRAME_BITS = 8 * wire.FRAME_BYTES
SEED_A, SEED_B = SENDERS["a"].seed, SENDERS["b"].seed


class Thrice(Code):
    """Sends the frame three times. It decodes the first copy alone, and its second chance adds up all three."""

    def __init__(self, mode):
        self.shape = (-1, mode.tone_bits, DATA_TONES)

    def encode(self, frames, seed):
        bits = np.unpackbits(np.frombuffer(b"".join(frames), np.uint8)).reshape(len(frames), FRAME_BITS)
        return np.tile(bits ^ scrambling(seed, FRAME_BITS), 3).astype(np.int8).reshape(self.shape)

    def decode(self, soft, seed):
        return self.decide(soft.reshape(3, FRAME_BITS)[0], seed)

    def second_chance(self, soft, seed):
        yield bytes(wire.FRAME_BYTES)  # a wrong FCS
        yield wire.BEACON  # a good FCS, but no node's slot ID
        yield self.decide(soft.reshape(3, FRAME_BITS).sum(axis=0), seed)

    def decide(self, soft, seed):
        return np.packbits((soft > 0) ^ scrambling(seed, FRAME_BITS)).tobytes()


@pytest.fixture(autouse=True)
def thrice(monkeypatch):
    """The two entries that a new code needs."""
    monkeypatch.setitem(profiles.CODE_RATES, "thrice", 1 / 3)
    monkeypatch.setitem(CODES, "thrice", Thrice)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture(params=[(modulation, rate) for modulation in TONE_BITS for rate in [*CODES, "thrice"]], ids=" ".join)
def mode(request):
    return BurstMode(*request.param, frames=2)


def soft_bits(planes, rng, sigma=0.0):
    return np.clip(np.rint(20 * (2 * planes - 1 + rng.normal(0, sigma, planes.shape))), -127, 127).astype(np.int8)


def test_every_code_that_a_profile_can_name_exists():
    assert CODES.keys() == profiles.CODE_RATES.keys()


def test_frames_are_coded_one_by_one_into_the_modes_symbols(mode, rng):
    code = code_for(mode)
    frames = [random_frame(rng, "a"), random_frame(rng, "a")]
    planes = code.encode(frames, SEED_A)
    assert planes.shape == (2 * mode.frame_symbols, mode.tone_bits, DATA_TONES)
    assert planes.dtype == np.int8 and planes.flags.c_contiguous and set(np.unique(planes)) == {0, 1}
    assert (planes == np.concatenate([code.encode([frame], SEED_A) for frame in frames])).all()


def test_a_frame_comes_back_without_its_padding(mode, rng):
    code = code_for(mode)
    frame = random_frame(rng, "a")
    assert code.decode(soft_bits(code.encode([frame], SEED_A), rng, 0.2), SEED_A) == frame


def test_a_code_is_linear_in_frame_and_seed(mode, rng):
    code = code_for(mode)
    a, b = random_frame(rng, "a"), random_frame(rng, "b")
    assert (code.encode([a], SEED_A) ^ code.encode([b], SEED_B) == code.encode([wire.xor(a, b)], SEED_A ^ SEED_B)).all()


def test_zeros_are_scrambled(mode):
    assert code_for(mode).encode([bytes(wire.FRAME_BYTES)], SEED_A).mean() == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("largest", [0, 127])
def test_junk_gives_whole_frames_and_is_left_as_it_was(mode, rng, largest):
    code = code_for(mode)
    junk = rng.integers(-largest, largest + 1, (mode.frame_symbols, mode.tone_bits, DATA_TONES), np.int8)
    soft = junk.copy()
    frames = [code.decode(soft, SEED_A), *code.second_chance(soft, SEED_A)]
    assert all(type(frame) is bytes and len(frame) == wire.FRAME_BYTES for frame in frames)
    assert (soft == junk).all()


@pytest.mark.parametrize("code_rate", PUNCTURING)
def test_the_convolutional_second_chance_finds_a_frame_that_was_narrowly_lost(code_rate, rng):
    code = code_for(BurstMode("qpsk", code_rate, frames=1))
    frame = random_frame(rng, "a")
    planes = code.encode([frame], SEED_A)
    for sigma in np.arange(0.2, 1, 0.005):
        soft = soft_bits(planes, rng, sigma)
        if code.decode(soft, SEED_A) != frame:
            break
    assert code.decode(soft, SEED_A) != frame
    assert frame in code.second_chance(soft, SEED_A)


def thrice_profile(modulation):
    return fixed_profile(5e6, 140_000, BurstMode(modulation, "thrice", frames=2))


@pytest.mark.parametrize("modulation", ["bpsk", "16qam"])
def test_the_relay_can_send_with_another_code(rng, modulation):
    profile = thrice_profile(modulation)
    samples, sent = slot(rng, 30, {"relay": Path()}, profile)
    decoder = Decoder(Burst(samples, "down", START, profile.grid, profile.mode), may_retry=lambda: False)
    assert [decoded.good for decoded in decoder.frames] == sent["relay"]
    assert decoder.control().fingerprint == profile.fingerprint


def test_another_codes_second_chance_saves_a_collision_and_both_its_halves(rng, monkeypatch):
    seeds = []
    second_chance = Thrice.second_chance

    def noted(code, soft, seed):
        seeds.append(seed)
        return second_chance(code, soft, seed)

    monkeypatch.setattr(Thrice, "second_chance", noted)
    profile = thrice_profile("bpsk")
    samples, sent = slot(rng, 5, {"a": Path(), "b": Path(gain_db=6)}, profile)
    hurried = Decoder(Burst(samples, "up", START, profile.grid, profile.mode), may_retry=lambda: False)
    assert [decoded.status for decoded in hurried.frames] == ["bad_fcs", "bad_fcs"]
    got = demodulate(samples, "up", START, profile, separate=True)
    assert got.frames == expected(sent)
    assert got.separated == sent
    assert seeds == [SEED_A ^ SEED_B, SEED_A ^ SEED_B, SEED_A, SEED_A]
