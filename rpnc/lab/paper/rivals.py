"""The sceptic's comparison: `adaptive` against the fair TS and the best XOR mode, beside the cut-set bound.

A row's `mode` is "adaptive"; a fixed mode that ran in the same way, such as "qpsk 1/2 with ARQ"; or one from the brief
trials of `fixed_modes`, such as "qpsk 1/2".
"""

import statistics
from typing import Any, NamedTuple

import numpy as np

from rpnc.apps.plotting import new_figure
from rpnc.lab.paper import fixed_modes
from rpnc.lab.paper.common import CHANNELS, Comparison, Run, where
from rpnc.lab.paper.fixed_modes import RATE_HZ, Curve, best_curve
from rpnc.lab.results import Row
from rpnc.lab.settled import run_for_mbit_s, settled_simulation
from rpnc.lab.sweep import top_mbit_s, trial_seeds
from rpnc.profiles import ADAPTIVE, MAX_FRAMES
from rpnc.settings import Settings

NEEDS = ()
COLUMNS = ("channel", "scheme", "mode", "snr_db", "goodput_mbit_s")
_WITH_ARQ = " with ARQ"
_BOOST_DB = 3  # a TS node sends half the time, so twice the power would cost it no more energy
_LEGEND_SHARE = 0.11  # of the picture's height


# Measuring


class _Race(NamedTuple):
    """One rival at one point."""

    settings: Settings
    modes: dict[str, float]  # those to try, each with the most Mbit/s that it may give
    seeds: range
    seconds: float


def _race(race: _Race) -> list[Row]:
    """The most promising mode first, and then any that might yet beat it."""
    settings = race.settings
    place = {"channel": settings.air.channel, "scheme": settings.radio.scheme}
    rows = []
    best_mbit_s = 0.0
    for mode in sorted(race.modes, key=race.modes.__getitem__, reverse=True):
        if race.modes[mode] <= best_mbit_s:
            break
        name = mode if mode == ADAPTIVE else mode + _WITH_ARQ
        profile = mode if mode == ADAPTIVE else fixed_modes.profile_of(*mode.split())
        sims = (settled_simulation(settings.updated({"profile": profile, "seed": seed})) for seed in race.seeds)
        mbit_s = round(statistics.fmean(run_for_mbit_s(sim, race.seconds) for sim in sims), 4)
        rows.append(place | {"mode": name, "snr_db": round(settings.air.snr_db), "goodput_mbit_s": mbit_s})
        best_mbit_s = max(best_mbit_s, mbit_s)
    return rows


def _races(run: Run, channel: str, snrs_db: list[int], brief_rows: list[Row]) -> list[_Race]:
    """All have ARQ, and the same seeds and length."""
    seeds = trial_seeds(run.base.air.seed, 1 if channel == "flat" else run.pick(2, 5))

    def race(scheme: str, snr_db: int, modes: dict[str, float]) -> _Race:
        settings = run.base.updated({"channel": channel, "scheme": scheme, "snr": snr_db, "arq": True})
        return _Race(settings, modes, seeds, run.pick(0.5, 1.25))

    races = []
    for snr_db in snrs_db:
        xor_rows = where(brief_rows, channel=channel, scheme="pnc", snr_db=snr_db)
        races += [
            race("pnc", snr_db, {ADAPTIVE: np.inf}),
            race("ts", snr_db, {ADAPTIVE: np.inf}),
            race("ts", snr_db + _BOOST_DB, {ADAPTIVE: np.inf}),
            race("pnc", snr_db, {row["mode"]: row["goodput_mbit_s"] for row in xor_rows}),
        ]
    return races


def measure(run: Run) -> list[Row]:
    snrs_db = list(run.pick(range(4, 29, 8), range(0, 33, 4)))
    brief_rows = fixed_modes.measure(run, snrs_db)
    races = [race for channel in CHANNELS for race in _races(run, channel, snrs_db, brief_rows)]
    raced_rows = [row for rows in run.workers.run(_race, races) for row in rows]
    return sorted(brief_rows + raced_rows, key=lambda row: [*row.values()])


# Reading the rows


class _Curves(NamedTuple):
    adaptive: Curve
    fair_ts: Curve
    boosted_ts: Curve
    xor: Curve
    ts_tops_out_db: int | None  # the least SNR from which the fair TS fills its slots


def _brief_rows(rows: list[Row]) -> list[Row]:
    return [row for row in rows if row["mode"] != ADAPTIVE and not row["mode"].endswith(_WITH_ARQ)]


def _tops_out_db(ts: Curve) -> int | None:
    """TS gives each way half the slots. They count as full once they are within half a frame of it."""
    full_mbit_s = top_mbit_s(Settings().updated({"profile": ADAPTIVE})) / 2 * (MAX_FRAMES - 0.5) / MAX_FRAMES
    return next((snr_db for snr_db, mbit_s in ts.items() if mbit_s >= full_mbit_s), None)


def _curves(rows: list[Row], channel: str) -> _Curves:
    rows = where(rows, channel=channel)
    adaptive = best_curve(where(rows, scheme="pnc", mode=ADAPTIVE))
    ts = best_curve(where(rows, scheme="ts", mode=ADAPTIVE))
    xor = best_curve([row for row in rows if row["mode"].endswith(_WITH_ARQ)])
    return _Curves(
        adaptive=adaptive,
        fair_ts={snr_db: ts[snr_db] for snr_db in adaptive},
        boosted_ts={snr_db: ts[snr_db + _BOOST_DB] for snr_db in adaptive},
        xor={snr_db: xor.get(snr_db, 0.0) for snr_db in adaptive},
        ts_tops_out_db=_tops_out_db(ts),
    )


# Drawing


def _plot(panel: Any, curve: Curve, style: str, label: str, **options: Any) -> None:
    panel.plot(list(curve), list(curve.values()), style, label=label, **options)


def _draw_races(panel: Any, curves: _Curves) -> None:
    _plot(panel, curves.adaptive, "o-", "adaptive network coding", color="tab:blue", linewidth=3, zorder=4)
    _plot(panel, curves.xor, "^-", "best fixed XOR mode", color="tab:green", markersize=5)
    _plot(panel, curves.fair_ts, "s-", "fair TS: same code and ARQ", color="tab:orange", linewidth=2, zorder=3)
    _plot(panel, curves.boosted_ts, "--", f"fair TS with {_BOOST_DB} dB more power", color="tab:orange")
    last_db = max(curves.adaptive)
    if curves.ts_tops_out_db is not None and curves.ts_tops_out_db <= last_db:
        panel.axvspan(curves.ts_tops_out_db, last_db + 1, color="tab:orange", alpha=0.1, linewidth=0)
        words = f"TS is out of\nmodulations\nfrom {curves.ts_tops_out_db} dB"
        panel.text(last_db + 0.5, 0.5, words, color="saddlebrown", ha="right", va="bottom")


def _draw_brief_trials(panel: Any, rows: list[Row]) -> None:
    """For results that hold nothing else."""
    for scheme, style in (("pnc", "o-"), ("ts", "s-")):
        _plot(panel, best_curve(where(rows, scheme=scheme)), style, f"best fixed {scheme.upper()}, no ARQ")


def _draw_bounds(panel: Any) -> None:
    snrs_db = np.linspace(*panel.get_xlim())
    bound_mbit_s = RATE_HZ / 1e6 * np.log2(1 + 10 ** (snrs_db / 10))
    style = {"color": "dimgray", "linewidth": 1, "scalex": False}
    panel.plot(snrs_db, bound_mbit_s, "-", label="cut-set bound, flat channel", **style)
    panel.plot(snrs_db, bound_mbit_s / 2, ":", label="its half, which bounds TS", **style)


def _share_legend(figure: Any, panels: list[Any]) -> None:
    figure.get_layout_engine().set(rect=(0, _LEGEND_SHARE, 1, 1 - _LEGEND_SHARE))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="lower center", ncols=3, frameon=False)
    for panel in panels:
        panel.legend([], []).set_visible(False)  # or saving would give each a legend of its own


def draw(rows: list[Row]) -> Any:
    figure, panels = new_figure("Network coding against traditional scheduling (TS): emulated, 5 MS/s", 1, 2)
    figure.set_size_inches(8.8, 4.8)  # its words stay readable when it is 800 pixels wide
    highest_mbit_s = 1.1 * max(row["goodput_mbit_s"] for row in rows)
    titles = {"flat": "Flat channel", "rayleigh": "Rayleigh multipath"}
    for panel, channel in zip(panels, CHANNELS, strict=True):
        curves = _curves(rows, channel)
        if curves.adaptive:
            _draw_races(panel, curves)
            panel.set_xlim(min(curves.adaptive) - 1, max(curves.adaptive) + 1)
            panel.set_xticks(list(curves.adaptive))
        else:
            _draw_brief_trials(panel, where(rows, channel=channel))
        _draw_bounds(panel)
        panel.set(title=titles[channel], xlabel="SNR (dB)", ylim=(0, highest_mbit_s))
        panel.locator_params(axis="y", steps=[1, 2, 5, 10], nbins=6)
    panels[0].set_ylabel("Goodput each way (Mbit/s)")
    _share_legend(figure, panels)
    return figure


# Comparing


def _gain_words(curves: _Curves) -> str:
    gains = {snr_db: curves.adaptive[snr_db] / mbit_s for snr_db, mbit_s in curves.fair_ts.items() if mbit_s}
    if not gains:
        return "TS carried nothing"
    worst_db = min(gains, key=gains.__getitem__)
    return f"least {gains[worst_db]:.2f} (at {worst_db} dB), mean {statistics.fmean(gains.values()):.2f}"


def _compare_races(curves: _Curves, channel: str) -> list[Comparison]:
    behind = ", ".join(str(snr_db) for snr_db, mbit_s in curves.boosted_ts.items() if curves.adaptive[snr_db] <= mbit_s)
    tops_out = "at no SNR tried" if curves.ts_tops_out_db is None else f"from {curves.ts_tops_out_db} dB"
    found = {
        "Adaptive over the fair TS": _gain_words(curves),
        f"Adaptive does not beat the fair TS +{_BOOST_DB} dB": f"at {behind} dB" if behind else "nowhere",
        "The fair TS is out of modulations": tops_out,
    }
    return [(f"{what}, {channel}", "not studied", ours) for what, ours in found.items()]


def compare(rows: list[Row]) -> list[Comparison]:
    lines = []
    for channel in CHANNELS:
        curves = _curves(rows, channel)
        if curves.adaptive:
            lines += _compare_races(curves, channel)
        lines.append(fixed_modes.compare(_brief_rows(rows), channel))
    return lines
