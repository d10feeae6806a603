"""Each fast kernel of waveform 2 against a plain version, on noisy input."""

import numpy as np
import py3gpp
import pytest

from rpnc.radio.phy.adaptive import channel, equaliser, modulator, noise, pilots, qam
from rpnc.radio.phy.adaptive.layout import PERIOD, layout_of
from rpnc.radio.phy.waveform import ASCENDING, TONES

LAYOUT = layout_of("b", 12, 589)
SYMBOLS = np.arange(LAYOUT.symbols)
PILOT_COLUMNS = LAYOUT.pilot_columns[SYMBOLS % PERIOD]


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def gaussian(rng, *shape):
    return (rng.normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5).astype(np.complex64)


def columns_of_places():
    """By symbol and place, as docs/adaptive.md words it."""
    columns = np.tile(np.arange(48), (LAYOUT.symbols, 1))
    of_a = layout_of("a", 12, 589).pilot_columns[SYMBOLS % PERIOD]
    for row, taken in zip(columns, np.hstack([of_a, PILOT_COLUMNS]), strict=True):
        row[np.sort(taken[taken < 48])] = sorted({48, 49, 50, 51} - set(taken))
    return columns


def any_channel(rng):
    model = (gaussian(rng, 3, 64), LAYOUT.curves, np.exp(1j * rng.normal(size=LAYOUT.symbols)).astype(np.complex64))
    return model, plain_channel(model)


def plain_channel(model):
    shapes, curves, rotation = model
    return curves[:, : len(shapes)] @ shapes[:, :52] * rotation[:, None]


def at_places(rows):
    return np.take_along_axis(rows, columns_of_places(), axis=1).ravel()


def test_in_a_period_each_node_has_a_pilot_on_every_tone_and_never_on_the_others():
    a, b = (layout_of(node, 0, 589).pilot_columns for node in "ab")
    assert sorted(a.ravel()) == sorted(b.ravel()) == list(range(52))
    assert all(len({*row}) == 4 for row in np.hstack([a, b]))


@pytest.mark.parametrize(("bits", "name"), [(2, "QPSK"), (4, "16QAM"), (6, "64QAM"), (8, "256QAM")])
def test_points_are_those_of_py3gpp(rng, bits, name):
    planes = rng.integers(0, 2, (bits, 1001), np.int8)
    np.testing.assert_allclose(qam.to_points(planes), py3gpp.nrSymbolModulate(planes.T.ravel(), name), atol=1e-6)


@pytest.mark.parametrize("bits", [1, 2, 4, 6, 8])
def test_soft_bits_match_a_search_of_every_point(rng, bits):
    labels = (np.arange(256) >> np.arange(bits)[:, None] & 1).astype(np.int8)
    points, snrs = gaussian(rng, 333), rng.uniform(0.1, 2**bits, 333).astype(np.float32)
    costs = np.abs(points[:, None] - qam.to_points(labels)) ** 2 * snrs[:, None]
    plain = [costs[:, plane == 1].min(axis=1) - costs[:, plane == 0].min(axis=1) for plane in labels]
    np.testing.assert_allclose(qam.to_soft_bits(points, snrs, bits), np.clip(6 * np.array(plain), -127, 127), atol=0.51)


def test_laying_out_matches_numpy(rng):
    points, tones = gaussian(rng, LAYOUT.symbols * 48), gaussian(rng, LAYOUT.symbols, 64)
    modulator.lay_out(tones, points, LAYOUT.pilot_columns, LAYOUT.spare_places, LAYOUT.pilot_values)
    plain = np.zeros_like(tones)
    np.put_along_axis(plain, columns_of_places(), points.reshape(-1, 48), axis=1)
    np.put_along_axis(plain, PILOT_COLUMNS, LAYOUT.pilot_values, axis=1)
    np.testing.assert_array_equal(tones, plain)


def test_forwarding_and_limiting_match_numpy(rng):
    rows, ramp, tones = 3 * gaussian(rng, 100, 52), gaussian(rng, 64), gaussian(rng, 100, 64)
    modulator.copy_at_full_power(tones, rows, ramp)
    plain = np.pad(rows, ((0, 0), (0, 12))) * ramp / np.mean(np.abs(rows) ** 2) ** 0.5
    np.testing.assert_allclose(tones, plain, atol=1e-5)
    samples = gaussian(rng, 800)
    plain = samples * np.minimum(0.99 / np.abs(samples), 1)
    modulator.limit_peaks(samples)
    np.testing.assert_allclose(samples, plain, atol=1e-6)


def test_equalising_and_subtracting_match_numpy(rng):
    rows, sends = gaussian(rng, LAYOUT.symbols, 52), rng.random(LAYOUT.symbols) < 0.5
    (model, h), (rival_model, rival) = any_channel(rng), any_channel(rng)
    by_column, by_symbol = (rng.uniform(1, 2, size).astype(np.float32) for size in (64, LAYOUT.symbols))
    unwanted = np.outer(by_symbol, by_column[:52]) + sends[:, None] * np.abs(rival) ** 2
    span = slice(1001, 2768)
    points, snrs = equaliser.equalise(
        rows, LAYOUT.spare_places, 1001, 1767, model, (by_column, by_symbol), rival_model, sends
    )
    np.testing.assert_allclose(points, at_places(rows / h)[span], rtol=1e-4)
    np.testing.assert_allclose(snrs, at_places(np.abs(h) ** 2 / unwanted)[span], rtol=1e-4)

    kept = rows.copy()
    equaliser.subtract(rows, LAYOUT.spare_places, 1001, points, model)
    np.testing.assert_allclose(at_places(rows)[span], 0, atol=1e-4)
    assert np.count_nonzero(rows != kept) == 1767


@pytest.mark.parametrize(("omega", "drift"), [(0.003, 0), (-1.3, 2e-5), (0.25, -7e-4)])
def test_offsets_are_those_that_made_the_pilots(rng, omega, drift):
    tones = TONES[PILOT_COLUMNS]
    from_middle = (SYMBOLS[:, None] - 299) * (omega + tones * drift)
    heard = np.exp(1j * (from_middle - 2 * np.pi * 6.5 * tones / 64)) + 0.3 * gaussian(rng, *tones.shape)
    rows = gaussian(rng, LAYOUT.symbols, 52)
    np.put_along_axis(rows, PILOT_COLUMNS, heard * LAYOUT.pilot_values, axis=1)
    gathered = pilots.gather_pilots(rows, LAYOUT.pilot_columns, LAYOUT.pilot_values)
    np.testing.assert_allclose(gathered, heard, atol=1e-6)
    assert pilots.measure_offsets(gathered, LAYOUT.pilot_columns) == (
        True,
        pytest.approx(omega, abs=2e-4),
        pytest.approx(drift, abs=1e-5),
        pytest.approx(6.5, abs=0.15),
    )
    assert not pilots.measure_offsets(gaussian(rng, *tones.shape), LAYOUT.pilot_columns)[0]


@pytest.mark.parametrize("step_rad", [0, 0.02, 0.3])
def test_phase_noise_matches_a_plain_search_of_the_memories(rng, step_rad):
    expected = gaussian(rng, 300, 2)
    heard = expected * np.exp(1j * np.cumsum(rng.normal(0, step_rad, 300)))[:, None] + 0.2 * gaussian(rng, 300, 2)
    turns = np.sum(heard * expected.conj(), axis=1)
    distances = np.abs(np.subtract.outer(np.arange(300), np.arange(300)))
    others = [memory**distances @ turns - turns for memory in (1.0, 0.99, 0.97, 0.93, 0.85, 0.7, 0.5, 0.25)]
    best = max(others, key=lambda guess: np.sum((turns * guess.conj()).real / np.abs(guess))) + turns
    ours, wanders = channel.phase_noise(heard.astype(np.complex64), expected)
    np.testing.assert_allclose(ours, best / abs(best), atol=1e-4)
    assert wanders == (step_rad > 0)


@pytest.mark.parametrize(("cycles_a_burst", "most_error"), [(0, 0.01), (0.1, 0.025), (0.5, 0.05)])
def test_a_fitted_channel_errs_by_a_small_share_of_the_noise(rng, cycles_a_burst, most_error):
    taps = gaussian(rng, 4) / 2 * np.exp(2j * np.pi * np.outer(SYMBOLS / 601, cycles_a_burst * rng.uniform(-1, 1, 4)))
    h = taps @ np.exp(-2j * np.pi * np.outer(np.arange(6, 10), TONES[:52]) / 64) * np.exp(0.01j * SYMBOLS[:, None])
    heard = np.take_along_axis(h, PILOT_COLUMNS, axis=1) + 0.1 / 2**0.5 * gaussian(rng, LAYOUT.symbols, 2)
    model, power, errors = channel.fit_channel(
        heard.astype(np.complex64), LAYOUT.pilot_columns, LAYOUT.curves, LAYOUT.fit, 0.01, 7.5
    )
    assert np.mean(np.abs(plain_channel(model) - h) ** 2) < most_error * 0.1**2
    assert power == pytest.approx(np.mean(np.abs(h) ** 2), rel=0.02)
    assert errors.mean() == pytest.approx(0.1**2, rel=0.1)


def test_noise_is_found_by_tone_and_by_period(rng):
    by_tone = np.empty(52)
    by_tone[ASCENDING] = np.linspace(1, 4, 52)
    by_tone[20] = 40
    by_period = np.where(np.arange(23) == 5, 30, 1)
    errors = (np.outer(by_period, by_tone) * rng.exponential(size=(23, 52))).astype(np.float32)
    (by_column, by_symbol), mean = noise.fit_noise(errors, 601)
    assert np.median(by_column[:52] / by_tone) == pytest.approx(1, abs=0.1) and by_column[20] > 25
    np.testing.assert_allclose(by_symbol, by_period[np.minimum(SYMBOLS // PERIOD, 22)], rtol=0.5)
    assert mean == pytest.approx(by_tone.mean(), rel=0.15)
