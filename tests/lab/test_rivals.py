"""The races of `rivals`, with a model of the link in place of the radio."""

import pytest

from rpnc.apps import plotting
from rpnc.lab import sim
from rpnc.lab.paper import rivals
from rpnc.lab.paper.common import Run, where
from rpnc.lab.settled import run_for_mbit_s, settled_simulation
from rpnc.lab.sweep import top_mbit_s
from rpnc.lab.workers import Workers
from rpnc.profiles import AdaptiveProfile
from rpnc.settings import Settings

TS_TOP_MBIT_S = 9.408


def modelled_mbit_s(settings):
    """QPSK 3/4 looks best from 16 dB in a brief trial, but collapses with ARQ."""
    modem, snr_db = settings.radio.modem, settings.air.snr_db
    if isinstance(modem, AdaptiveProfile):
        return 0.6 * snr_db if settings.radio.scheme == "pnc" else min(0.4 * snr_db, TS_TOP_MBIT_S)
    if snr_db < modem.mode.xor_snr_db - 1:
        return 0.0
    if settings.link.arq and (modem.mode.modulation, modem.mode.code_rate) == ("qpsk", "3/4"):
        return 0.1
    return top_mbit_s(settings) / (1 if settings.radio.scheme == "pnc" else 2)


@pytest.fixture(scope="module")
def measured():
    """The rows, and the settings and length of each raced trial."""
    trials = []

    def simulate(settings, seconds):
        others = dict.fromkeys(["frame_loss", "delay_median_ms", "arrival_difference_p90_ns"])
        return {"goodput_mbit_s": modelled_mbit_s(settings)} | others

    def race(settings, seconds):
        trials.append((settings, seconds))
        return modelled_mbit_s(settings)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sim, "simulate", simulate)
        patch.setattr(rivals, "settled_simulation", lambda settings: settings)
        patch.setattr(rivals, "run_for_mbit_s", race)
        return rivals.measure(Run(Settings(), True, Workers(1))), trials


def test_every_rival_runs_with_arq_for_as_long_on_the_same_seeds(measured):
    _, trials = measured
    seeds = {}
    for settings, _ in trials:
        if settings.air.channel == "rayleigh":
            seeds.setdefault((settings.radio, settings.air.snr_db), []).append(settings.air.seed)
    assert {tuple(used) for used in seeds.values()} == {(1, 2)}
    assert {(settings.link.arq, seconds) for settings, seconds in trials} == {(True, 0.5)}


def test_a_slower_xor_mode_is_raced_only_while_it_might_win(measured):
    rows, _ = measured
    modes = {row["mode"] for row in where(rows, channel="flat", scheme="pnc", snr_db=20)}
    assert {mode for mode in modes if "ARQ" in mode} == {"qpsk 3/4 with ARQ", "qpsk 1/2 with ARQ"}


def test_the_comparison_follows_from_the_rows(measured):
    rows, _ = measured
    found = {what: ours for what, _, ours in rivals.compare(rows)}
    assert found["Adaptive over the fair TS, flat"].startswith("least 1.50")
    assert found["Adaptive over the fair TS, flat"].endswith("mean 1.57")
    assert found["Adaptive does not beat the fair TS +3 dB, flat"] == "at 4 dB"
    assert found["The fair TS is out of modulations, flat"] == "from 23 dB"


@pytest.mark.parametrize("raced", [True, False], ids=["raced", "brief trials alone"])
def test_the_picture_is_drawn_with_or_without_races(measured, tmp_path, raced):
    rows, _ = measured
    if not raced:
        rows = [row for row in rows if row["mode"] != "adaptive" and "ARQ" not in row["mode"]]
    figure = rivals.draw(rows)
    plotting.save(figure, tmp_path / "rivals.png")
    flat = figure.axes[0]
    assert (len(flat.lines), len(flat.texts), len(rivals.compare(rows))) == ((6, 1, 8) if raced else (4, 0, 2))


def test_the_fair_ts_reaches_the_rate_that_counts_as_its_top():
    settled = settled_simulation(Settings().updated({"profile": "adaptive", "scheme": "ts", "snr": 30}))
    assert run_for_mbit_s(settled, 0.2) == pytest.approx(TS_TOP_MBIT_S, rel=0.02)
