"""A grid of settings in virtual time. Each point depends only on its settings, wherever and whenever it runs."""

import itertools
import json
import math
import statistics
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from rpnc import units
from rpnc.errors import InputError
from rpnc.lab.plotting import new_figure
from rpnc.lab.results import Row, read_results, write_results
from rpnc.lab.workers import Workers
from rpnc.settings import Settings, setting_name

_MAX_POINTS = 100_000
_LEAST_TRIALS = 3
Axes = dict[str, list[Any]]


class Method(NamedTuple):
    """A point stops early once goodput's 95% interval is within `tolerance` of the link's full rate."""

    seconds: float = 1.0
    max_trials: int = 10
    tolerance: float = 0.02


def parse_axes(words: Iterable[str]) -> Axes:
    """KEY=A,B,C or KEY=FIRST:LAST:STEP. Values that hold commas are parted by semicolons."""
    axes: Axes = {}
    for word in words:
        key, sign, text = word.partition("=")
        if not sign:
            raise InputError(f"{word!r} is no axis; write one like snr=0:10:2 or scheme=pnc,ts, or the word paper")
        name = setting_name(key)
        for part in text.split(";" if ";" in text or "=" in text else ","):
            values = [Settings().updated({name: value})[name] for value in _span(part, name)]
            axes[name] = list(dict.fromkeys([*axes.get(name, []), *values]))
    if math.prod(map(len, axes.values())) > _MAX_POINTS:
        raise InputError(f"the grid has more than {_MAX_POINTS} points")
    return axes


def _span(text: str, name: str) -> list[Any]:
    if ":" not in text:
        return [text]
    first, last, step, *extra = (units.number(word, name) for word in [*text.split(":"), "1"])
    if len(extra) > 1 or not step or not 0 <= (last - first) / step < _MAX_POINTS:
        raise InputError(f"{name}: {text} is not FIRST:LAST:STEP, with a step that leads from the first to the last")
    return [round(first + i * step, 9) for i in range(int((last - first) / step + 1e-9) + 1)]


def _half_interval(values: list[float]) -> float | None:
    from scipy.special import stdtrit

    if len(values) < 2:
        return None
    return round(float(stdtrit(len(values) - 1, 0.975)) * statistics.stdev(values) / math.sqrt(len(values)), 4)


def run_point(job: tuple[Settings, Method]) -> Row:
    """Trials with consecutive seeds, and so with new oscillators and channels each."""
    from rpnc.lab.sim import PAYLOAD_BYTES, simulate

    settings, method = job
    modem = settings.radio.modem
    wanted = method.tolerance * 8e-6 * PAYLOAD_BYTES * modem.frames / modem.slot_s
    trials: list[Row] = []
    for seed in range(settings.air.seed, settings.air.seed + method.max_trials):
        trials.append(simulate(settings.updated({"seed": seed}), method.seconds))
        if len(trials) >= _LEAST_TRIALS and (_half_interval([t["goodput_mbit_s"] for t in trials]) or 0) <= wanted:
            break
    row: Row = {"trials": len(trials), "first_seed": settings.air.seed, "last_seed": seed}
    for name in ("goodput_mbit_s", "frame_loss", "delay_median_ms", "arrival_difference_p90_ns"):
        values = [trial[name] for trial in trials if trial[name] is not None]
        row |= {name: round(statistics.fmean(values), 4) if values else None, f"{name}_ci95": _half_interval(values)}
    return row | {"settings": _key(settings), **method._asdict()}


def _key(settings: Settings) -> str:
    return json.dumps(settings.changes(), sort_keys=True)


def run_sweep(
    base: Settings, axes: Axes, method: Method, path: Path, workers: Workers, advance: Callable[[int], None]
) -> list[Row]:
    """The grid's rows. Those that `path` already holds are not run again, and no row there is ever dropped."""
    points = {}
    for values in itertools.product(*axes.values()):
        place = dict(zip(axes, values, strict=True))
        points[_key(base.updated(place))] = (place, base.updated(place))
    stored = read_results(path) if path.exists() else []
    for row in stored:
        if (used := tuple(row.get(name) for name in Method._fields)) != method:
            theirs = ", ".join(
                f"--{name.replace('_', '-')} {value}" for name, value in zip(Method._fields, used, strict=True)
            )
            raise InputError(f"{path} was measured with {theirs}; use those, another name, or --overwrite")
    rows = {row["settings"]: row for row in stored}
    advance(sum(key in rows for key in points))
    for row in workers.run(run_point, [(settings, method) for key, (_, settings) in points.items() if key not in rows]):
        rows[row["settings"]] = points[row["settings"]][0] | row
        ordered = [key for key in rows if key not in points] + [key for key in points if key in rows]
        write_results(path, [rows[key] for key in ordered])
        advance(1)
    return [place | rows[key] | place for key, (place, _) in points.items()]


def draw_sweep(rows: list[Row], axes: Axes) -> Any:
    """Along the longest numeric axis, with a line for each mix of the others."""
    along = max(axes, key=lambda name: (all(type(value) in (int, float) for value in axes[name]), len(axes[name])))
    figure, panels = new_figure("Emulated, with 95% confidence intervals", 1, 2)
    lines: dict[str, list[Row]] = {}
    for row in rows:
        label = ", ".join(f"{name}={row[name]}" for name in axes if name != along and len(axes[name]) > 1)
        lines.setdefault(label, []).append(row)
    for panel, name, title in zip(
        panels, ("goodput_mbit_s", "frame_loss"), ("Goodput each way (Mbit/s)", "Frame loss"), strict=True
    ):
        for label, line in lines.items():
            places = [row[along] if type(row[along]) in (int, float) else str(row[along]) for row in line]
            values = [math.nan if row[name] is None else row[name] for row in line]
            panel.errorbar(places, values, [row[f"{name}_ci95"] or 0 for row in line], fmt="o-", capsize=3, label=label)
        panel.set(xlabel=along, ylabel=title)
        panel.set_ylim(bottom=0)
    return figure
