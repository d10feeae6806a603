"""How far apart A and B arrive at the relay, by the slope of their channels' phase, as the paper measures it."""

from typing import Any

from rpnc.apps.plotting import new_figure
from rpnc.lab.paper.common import CHANNELS, PAPER_MARK, Comparison, Run, column, distinct, quantiles, where
from rpnc.lab.results import Row
from rpnc.lab.sweep import trial_seeds
from rpnc.radio_header import RadioFrame
from rpnc.settings import Settings

NEEDS = ()
COLUMNS = ("channel", "varied", "rule", "value", "percentile", "samples")
_PAPER_P90_SAMPLES = {"window": 1.5, "gap": 1.8}  # both at 10
_SAMPLE_NS = 200


def _differences(job: tuple[Row, Settings, float, int]) -> list[Row]:
    from rpnc.lab.sim import Simulation

    label, settings, seconds, seeds = job
    found: list[float] = []

    def note(frame: RadioFrame) -> None:
        if frame.users == ("a", "b"):
            found.append(abs(frame.levels.timing_samples - frame.other_levels.timing_samples))

    for seed in trial_seeds(settings.air.seed, seeds):
        sim = Simulation(settings.updated({"seed": seed}))
        sim.start()
        sim.stations["relay"].observers.append(note)
        sim.run(seconds)
    return [label | row for row in quantiles(found, "samples")]


def measure(run: Run) -> list[Row]:
    jobs = []
    for channel in CHANNELS:
        cases = [("window", "paper", value) for value in run.pick((10, 50), (1, 10, 20, 50, 100))]
        cases += [("window", "track", 0)]
        cases += [("gap", rule, value) for rule in ("paper", "track") for value in run.pick((10,), (1, 10, 20, 50))]
        for varied, rule, value in cases:
            changes = {"channel": channel, "sync": rule, "snr": 14, "arq": False, "forward": varied == "window"}
            changes |= {"reference_gap": value} if varied == "gap" else {"sync_window": max(value, 1)}
            label = {"channel": channel, "varied": varied, "rule": rule, "value": value}
            jobs.append((label, run.base.updated(changes), *run.pick((1.5, 2), (5.0, 6))))
    return sorted(
        (row for rows in run.workers.run(_differences, jobs) for row in rows), key=lambda row: [*row.values()]
    )


def draw(rows: list[Row]) -> Any:
    figure, panels = new_figure("Arrival difference of A and B at the relay (emulated, 14 dB)", 2, 2)
    for panel, (channel, varied) in zip(panels, ((c, v) for c in CHANNELS for v in _PAPER_P90_SAMPLES), strict=True):
        name = "W" if varied == "window" else "TxGap"
        for rule, style in (("paper", "--"), ("track", "-")):
            chosen = where(rows, channel=channel, varied=varied, rule=rule)
            for value in distinct(chosen, "value"):
                line = where(chosen, value=value)
                label = ("the paper's rule" if rule == "paper" else "our rule") + (f", {name}={value}" if value else "")
                panel.semilogx(column(line, "samples"), column(line, "percentile"), style, label=label)
        panel.plot(_PAPER_P90_SAMPLES[varied], 90, **PAPER_MARK, label=f"stated in the paper, {name}=10")
        panel.set(
            title=f"Over {name}, {channel} channel",
            xlabel="Samples of 200 ns",
            ylabel="Percent of slots",
            xlim=(1e-3, 1000),
        )
        panel.legend(fontsize="x-small", loc="lower right")
    return figure


def compare(rows: list[Row]) -> list[Comparison]:
    lines = []
    for channel, remark in zip(CHANNELS, ("", ", multipath"), strict=True):
        for varied, name, ours in (("window", "W=10", 0), ("gap", "TxGap=10", 10)):
            chosen = where(rows, channel=channel, varied=varied, percentile=90)
            by_its_ns, by_ours_ns = (
                where(chosen, rule=rule, value=value)[0]["samples"] * _SAMPLE_NS
                for rule, value in (("paper", 10), ("track", ours))
            )
            stated = f"{_PAPER_P90_SAMPLES[varied] * _SAMPLE_NS:.0f} ns"
            found = f"{by_its_ns:.0f} ns by its rule, {by_ours_ns:.0f} ns by ours"
            lines.append((f"Arrival difference, 90%, {name}{remark}", stated, found))
    return lines
