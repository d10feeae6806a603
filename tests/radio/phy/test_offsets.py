"""Carrier offsets of whole tones, and clocks that drift by whole samples in a burst."""

import numpy as np
import pytest

from rpnc.profiles import PROFILES
from rpnc.radio.phy import modulator, ofdm
from rpnc.radio.phy.burst import Burst
from rpnc.radio.phy.decoder import Decoder
from rpnc.radio.phy.offsets import MAX_OFFSET_TONES, Offsets, pilot_stretch, short_steps, short_symbol_cfos
from rpnc.radio.phy.retuning import burst_at_any_offset
from rpnc.radio.phy.search import search_offsets
from rpnc.radio.phy.waveform import SENDERS, TONES
from tests.channels import START, Path, expected, random_frame, rayleigh, slot

PAPER = PROFILES["paper"]
TONE_HZ = PAPER.grid.rate_hz / 64
LINKS = {"up": ("a", "b"), "down": ("relay",)}


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def receive(rng, link, snr_db, profile="paper", dc=0, **path):
    samples, sent = slot(rng, snr_db, {role: Path(**path) for role in LINKS[link]}, profile)
    return burst_at_any_offset(samples + np.complex64(dc), link, START, PROFILES[profile]), expected(sent)


def frames_of(burst):
    return [decoded.good for decoded in Decoder(burst).frames] if burst.users else []


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("snr_db", [3, 40])
@pytest.mark.parametrize("tones", [0.5, -0.9, 1, -1.1, 1.5, 2, -3, 4.5, MAX_OFFSET_TONES, -MAX_OFFSET_TONES])
def test_the_whole_offset_is_found_with_dc_on_any_tone(rng, link, snr_db, tones):
    for _ in range(3):
        burst, sent = receive(rng, link, snr_db, dc=0.3, cfo_hz=tones * TONE_HZ)
        assert frames_of(burst) == sent
        assert [m.cfo_hz for m in burst.measured.values()] == pytest.approx([tones * TONE_HZ] * len(burst.users), abs=9)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("tones", [7.5, -8, 9, 14, -28])
def test_an_offset_out_of_range_is_not_taken_for_another(rng, link, tones):
    """At 14 and 28 tones, pilots lie on each other's places."""
    assert not any(receive(rng, link, 30, cfo_hz=tones * TONE_HZ)[0].users for _ in range(3))


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize(("profile", "snr_db", "ppm"), [("paper", 3, 50), ("wide", 12, -50), ("max", 33, 50)])
def test_a_drifting_clock_is_measured_and_undone(rng, link, profile, snr_db, ppm):
    burst, sent = receive(rng, link, snr_db, profile, cfo_hz=-2185 * ppm, ppm=ppm)
    assert frames_of(burst) == sent and burst.stretch == pytest.approx(ppm * 1e-6, abs=6e-6)


def test_a_data_tone_at_dc_does_not_spoil_a_16_qam_collision(rng):
    for _ in range(4):
        burst, sent = receive(rng, "up", 33, "max", cfo_hz=20e6 / 64)
        assert frames_of(burst) == sent


def test_a_weak_burst_is_placed_on_its_carrier_through_multipath(rng):
    placed = 0
    for tones in rng.uniform(-MAX_OFFSET_TONES, MAX_OFFSET_TONES, 40):
        samples, _ = slot(rng, 2, {"relay": Path(cfo_hz=tones * TONE_HZ, taps=rayleigh)})
        places = search_offsets(samples, 0, 2000, "down")
        if places and abs(places[0].at - START) < 4 and abs(64 * places[0].cfo_cycles - tones) < 0.5:
            placed += 1
    assert placed >= 38


def plain_short_symbol_cfo(symbol, sent_steps):
    symbol = symbol - symbol.mean()
    fine = np.angle(np.vdot(symbol[:32], symbol[32:])) / (2 * np.pi * 32)
    even = np.fft.fft(symbol * np.exp(-2j * np.pi * fine * np.arange(64)))[::2]
    steps = np.roll(even, -1) * even.conj()
    matches = [abs(np.vdot(sent_steps, np.roll(steps, -shift))) ** 2 for shift in range(-3, 4)]
    return fine + 2 * (np.argmax(matches) - 3) / 64 if max(matches) > 3 * np.vdot(steps, steps).real else np.nan


def test_short_symbol_offsets_match_numpy(rng):
    samples, _ = slot(rng, 0, {"a": Path(cfo_hz=3.3 * TONE_HZ)})
    places, steps = np.arange(0, 4000, 8), short_steps(SENDERS["a"].training)
    plain = [plain_short_symbol_cfo(samples[at + 8 : at + 72].astype(complex), steps) for at in places]
    np.testing.assert_allclose(short_symbol_cfos(samples, places, steps), plain, atol=1e-6)
    assert 64 * plain[START // 8] == pytest.approx(3.3, abs=0.25)
    assert np.isnan(short_symbol_cfos(samples, np.array([-9, samples.size - 71]), steps)).all()


@pytest.mark.parametrize(("ppm", "shown_ppm"), [(0, 0), (-40, -40), (100, 100)])
def test_pilots_show_a_stretch_but_noise_shows_none(rng, ppm, shown_ppm):
    sender, symbols = SENDERS["b"], np.arange(512)[:, None]
    turned = np.exp(1j * symbols * (0.3 - 2 * np.pi * ppm * 1e-6 * 80 / 64 * TONES[:52]))
    for _ in range(20):
        rows = turned * sender.pilot_signs[symbols % 127] + rng.normal(0, 0.5, (512, 52, 2)) @ [1, 1j]
        stretch = pilot_stretch(rows.astype(np.complex64), sender.pilot_columns, 0.5)
        assert stretch * 1e6 == pytest.approx(shown_ppm, rel=0.2)


@pytest.mark.parametrize("stretch", [1e-3, -1e-3])
def test_stretched_spectra_match_numpy(rng, stretch):
    samples = (rng.normal(size=(4000, 2)) @ [1, 1j]).astype(np.complex64)
    symbol = np.arange(40)[:, None]
    late = np.round(stretch * 80 * (symbol // 8 * 8)).astype(int)
    n = 80 * symbol + late + np.arange(64)
    bins = np.fft.fft(samples[7 + n] * np.exp(-2j * np.pi * 0.03 * n))
    plain = bins[:, TONES[:52]] * np.exp(2j * np.pi * (stretch * 80 * symbol - late) * TONES[:52] / 64)
    np.testing.assert_allclose(ofdm.to_spectra(samples, 7, 40, 0j, 0.03, 1.0, stretch), plain, atol=1e-3)


@pytest.mark.parametrize("stretch", [50e-6, -50e-6, 400e-6, -400e-6])
def test_a_stretched_burst_is_clean_to_a_receiver_that_expects_it(rng, stretch):
    """At 400 ppm it drifts by more than a prefix, as the longest bursts do at 25 ppm."""
    frame, cfo_cycles = random_frame(rng, "a"), 0.03
    shape = modulator.Precorrection(0.3, stretch, cfo_cycles)
    sent = modulator.burst([frame], "a", PAPER.mode, shape, reserve=lambda size: np.full(size, np.nan, np.complex64))
    burst = Burst(np.pad(sent, START), "up", START, PAPER.grid, PAPER.mode, Offsets(cfo_cycles, stretch))
    assert np.isfinite(sent).all() and frames_of(burst) == [frame]
    assert np.abs(burst.rows[:, :48] / burst.rows[0, :48]).std() < 0.02
    pilots = burst.rows[:, 48] * SENDERS["a"].pilot_signs[np.arange(512) % 127]
    assert np.angle(pilots[1:] / pilots[:-1]).std() < 0.003
