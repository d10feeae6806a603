"""A point's interval against the true mean, with trials drawn from known distributions in place of the radio."""

import random
import statistics

import numpy as np
import pytest

from rpnc.lab import sim
from rpnc.lab.sweep import Method, run_point
from rpnc.settings import Settings
from tests.support import long

FULL_MBIT_S = 1.176
RUNS = 300
FADING = {"channel": "rayleigh", "fading": True, "arq": False}
# Each is settings and a population of frame losses. Real trials under fading at 10 dB lose nothing in half the
# cases, and 0.05 on average with a deviation of 0.09. The first is a little harsher than that.
CASES = {
    "fading": (FADING, [0.0] * 120 + [*np.minimum(np.random.default_rng(1).exponential(0.14, 80), 1)]),
    "rare fades": (FADING, [0.0] * 95 + [0.02, 0.05, 0.1, 0.3, 0.6]),
    "rare good spells": (FADING, [1.0] * 90 + [0.7] * 10),
    "all or nothing": (FADING | {"doppler_hz": 0}, [0.0] * 85 + [1.0] * 15),
    "flat, rare loss": ({}, [*np.random.default_rng(1).binomial(200, 0.002, 500) / 200]),
    "flat, steady loss": ({}, [*np.random.default_rng(1).binomial(200, 0.1, 500) / 200]),
}


@pytest.fixture
def trials(monkeypatch):
    """Gives a function that takes the population, and returns the list of the seeds that trials then use."""

    def draw_from(losses):
        seeds = []

        def simulate(settings, seconds):
            seeds.append(settings.air.seed)
            loss = float(random.Random(settings.air.seed).choice(losses))
            figures = {"goodput_mbit_s": FULL_MBIT_S * (1 - loss), "frame_loss": loss}
            return figures | {"delay_median_ms": 30.0, "arrival_difference_p90_ns": None}

        monkeypatch.setattr(sim, "simulate", simulate)
        return seeds

    return draw_from


def point(method, **changes):
    return run_point((Settings().updated(changes), method))


@pytest.mark.parametrize(
    "method", [Method(), Method(max_trials=3), long(Method(max_trials=40, tolerance=0.08))], ids=str
)
@pytest.mark.parametrize("case", CASES)
def test_the_interval_holds_the_true_mean_in_nine_runs_of_ten(trials, case, method):
    changes, losses = CASES[case]
    trials(losses)
    rows = [point(method, seed=seed, **changes) for seed in range(RUNS)]
    loss = statistics.fmean(losses)
    for name, truth in (("frame_loss", loss), ("goodput_mbit_s", FULL_MBIT_S * (1 - loss))):
        held = [row for row in rows if abs(row[name] - truth) <= row[f"{name}_ci95"]]
        assert len(held) >= 0.9 * RUNS


def test_lucky_trials_end_a_flat_point_but_not_a_fading_one_and_never_give_no_width(trials):
    trials([0.0])
    flat, fading, long = point(Method()), point(Method(), **FADING), point(Method(seconds=1e5))
    assert (flat["trials"], fading["trials"]) == (3, 10)
    assert 0 < long["goodput_mbit_s_ci95"] < flat["goodput_mbit_s_ci95"] < 0.01 < fading["goodput_mbit_s_ci95"] < 0.12
    assert flat["frame_loss_ci95"] > 0 and flat["delay_median_ms_ci95"] > 0


def test_one_trial_gives_no_interval(trials):
    trials([0.0])
    assert point(Method(max_trials=1))["goodput_mbit_s_ci95"] is None


def test_points_on_a_seed_axis_share_no_trials(trials):
    used = trials([0.0])
    seeds = (0, 1, 2, 3, 10**6, 10**6 + 1, 10**9, 2 * 10**9, 2**53)
    rows = [point(Method(), seed=seed, **FADING) for seed in seeds]
    assert len(set(used)) == 10 * len(seeds)
    assert used == [seed for row in rows for seed in range(row["first_seed"], row["last_seed"] + 1)]


def test_adaptive_at_a_low_rate_is_held_to_a_share_of_that_rate(trials):
    trials([0.0, 0.02])
    row = point(Method(max_trials=20), profile="adaptive", snr=-2)
    assert row["trials"] < 20 and 0 < row["goodput_mbit_s_ci95"] <= 0.02 * FULL_MBIT_S


def test_an_adaptive_link_that_is_down_still_has_an_interval(trials):
    trials([1.0])
    assert point(Method(), profile="adaptive", snr=-20)["goodput_mbit_s_ci95"] > 0
