"""A grid of settings in virtual time. Each point depends only on its settings, wherever and whenever it runs."""

import contextlib
import itertools
import json
import logging
import math
import statistics
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from rpnc import units
from rpnc.apps.plotting import literal, new_figure
from rpnc.errors import InputError, RPNCError
from rpnc.lab.intervals import DECIMALS, half_interval, is_settled, outage_s
from rpnc.lab.results import THIS_RPNC, Row, file_digest, keep_copy, read_results, require_columns, write_results
from rpnc.lab.workers import Workers
from rpnc.profiles import AdaptiveProfile
from rpnc.settings import Settings, setting_name

_MAX_POINTS = 100_000
_SEEDS_IN_BLOCK = 1_000_000
# So many blocks keep seeds within a spreadsheet's 15 digits. It is prime, so that round seeds do not wrap together.
_SEED_BLOCKS = 999_999_937
_FIGURES = ("goodput_mbit_s", "frame_loss", "delay_median_ms", "arrival_difference_p90_ns")
COLUMNS = (
    *("trials", "first_seed", "last_seed"),
    *(name + suffix for name in _FIGURES for suffix in ("", "_ci95")),
    *("settings", "seconds", "max_trials", "tolerance", "channel_digest"),
)
Axes = dict[str, list[Any]]
log = logging.getLogger("rpnc")


class Method(NamedTuple):
    """A point stops early once goodput's 95% interval is within `tolerance` of the link's full rate."""

    seconds: float = 1.0
    max_trials: int = 10
    tolerance: float = 0.02


class _Point(NamedTuple):
    place: dict[str, Any]  # on the axes
    settings: Settings
    channel_digest: str | None

    def mismatch(self, row: Row) -> str | None:
        """What a row came from, if that is not what would be measured here."""
        if row["rpnc"] != THIS_RPNC:
            return f"another RPNC ({row['rpnc']}; this is {THIS_RPNC})"
        if row["channel_digest"] != self.channel_digest:
            return f"other contents of {self.settings.air.channel}"
        return None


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
    if len(extra) > 1 or not step or (last - first) / step < 0:
        raise InputError(f"{name}: {text} is not FIRST:LAST:STEP, with a step that leads from the first to the last")
    if (last - first) / step >= _MAX_POINTS:
        raise InputError(f"{name}={text}: the grid has more than {_MAX_POINTS} points")
    return [round(first + i * step, 9) for i in range(int((last - first) / step + 1e-9) + 1)]


def trial_seeds(seed: int, count: int) -> range:
    """Each seed has a block of its own, so that points on a seed axis share no trials. Seed 1's begins at 1."""
    first = (seed - 1) % _SEED_BLOCKS * _SEEDS_IN_BLOCK + 1
    return range(first, first + min(count, _SEEDS_IN_BLOCK))


def _channel_digest(channel: str) -> str | None:
    return f"sha256:{file_digest(Path(channel))}" if _is_file(channel) else None


def _is_file(channel: str) -> bool:
    return channel.lower().endswith(".npy")


def top_mbit_s(settings: Settings) -> float:
    """The goodput of the largest burst in every slot."""
    from rpnc.lab.sim import PAYLOAD_BYTES

    modem = settings.radio.modem
    return 8e-6 * PAYLOAD_BYTES * modem.grid.max_frames / modem.grid.slot_s


def _full_mbit_s(settings: Settings, goodputs: list[float]) -> float:
    """What the link carries when all goes well.

    The top rate of `adaptive` may be ten times what its SNR allows, and a tolerance of that would be far too loose. So
    its full rate is that of its best trial, and at least a frame a slot.
    """
    modem = settings.radio.modem
    if isinstance(modem, AdaptiveProfile):
        return max(top_mbit_s(settings) / modem.grid.max_frames, *goodputs)
    return top_mbit_s(settings)


def run_point(job: tuple[Settings, Method]) -> Row:
    """Trials with consecutive seeds, and so with new oscillators and channels each."""
    from rpnc.lab.sim import simulate

    settings, method = job
    stopped_s = outage_s(settings, method.seconds)
    stopped_share = stopped_s / method.seconds
    seeds = trial_seeds(settings.air.seed, method.max_trials)
    trials: list[Row] = []
    for seed in seeds:
        trials.append(simulate(settings.updated({"seed": seed}), method.seconds))
        goodputs = [trial["goodput_mbit_s"] for trial in trials]
        full_mbit_s = _full_mbit_s(settings, goodputs)
        if is_settled(goodputs, full_mbit_s * stopped_share, method.tolerance * full_mbit_s):
            break
    # How far one outage moves each figure. Only ARQ makes frames wait for its end. Arrival has no such bound.
    surprises = {
        "goodput_mbit_s": full_mbit_s * stopped_share,
        "frame_loss": stopped_share,
        "delay_median_ms": 1e3 * (stopped_s if settings.link.arq else settings.radio.modem.grid.slot_s),
        "arrival_difference_p90_ns": 0.0,
    }
    row: Row = {"trials": len(trials), "first_seed": seeds[0], "last_seed": seed}
    for name in _FIGURES:
        values = [trial[name] for trial in trials if trial[name] is not None]
        row[name] = round(statistics.fmean(values), DECIMALS) if values else None
        row[f"{name}_ci95"] = half_interval(values, surprises[name])
    origin = {"rpnc": THIS_RPNC, "channel_digest": _channel_digest(settings.air.channel)}
    return row | {"settings": _key(settings), **method._asdict(), **origin}


def _key(settings: Settings) -> str:
    return json.dumps(settings.changes(), sort_keys=True)


def _points(base: Settings, axes: Axes) -> dict[str, _Point]:
    """By key. A bad channel file is refused here, before any work and before any stored result is trusted."""
    from rpnc.air.paths import measured_taps

    digests = {}
    for channel in axes.get("channel", [base.air.channel]):
        if _is_file(channel):
            measured_taps(channel)
        digests[channel] = _channel_digest(channel)
    points = {}
    for values in itertools.product(*axes.values()):
        place = dict(zip(axes, values, strict=True))
        settings = base.updated(place)
        points[_key(settings)] = _Point(place, settings, digests[settings.air.channel])
    return points


def _resume(path: Path, points: dict[str, _Point], method: Method) -> dict[str, Row]:
    """The file's rows by key, less the grid's stale ones."""
    rows = {}
    stale: Counter[str] = Counter()
    for row in read_results(path, COLUMNS):
        require_columns(path, row, ["settings"])
        if row["rpnc"] == THIS_RPNC and any(row[name] != value for name, value in method._asdict().items()):
            theirs = ", ".join(f"--{name.replace('_', '-')} {row[name]}" for name in Method._fields)
            raise InputError(f"{path} was measured with {theirs}; use those, or give another -o")
        point = points.get(row["settings"])
        if point and (cause := point.mismatch(row)):
            stale[cause] += 1
        else:
            rows[row["settings"]] = row
    for cause, count in stale.items():
        log.warning(f"{path}: measuring {count} of {len(points)} points again, as they came from {cause}")
    return rows


def run_sweep(
    base: Settings,
    axes: Axes,
    method: Method,
    path: Path,
    workers: Workers,
    advance: Callable[[int], None],
    overwrite: bool = False,
) -> list[Row]:
    """The grid's rows. Those that `path` holds are not run again unless stale, and nothing there is lost."""
    points = _points(base, axes)
    rows = _resume(path, points, method) if path.exists() and not overwrite else {}
    jobs = [(point.settings, method) for key, point in points.items() if key not in rows]
    if jobs and not overwrite:
        keep_copy(path, list(rows.values()), COLUMNS)
    advance(len(points) - len(jobs))
    with contextlib.closing(workers.run(run_point, jobs)) as results:
        for row in results:
            point = points[row["settings"]]
            if cause := point.mismatch(row):
                raise RPNCError(f"a result came from {cause} than this sweep began with; run again to go on")
            rows[row["settings"]] = point.place | row
            ordered = [key for key in rows if key not in points] + [key for key in points if key in rows]
            write_results(path, [rows[key] for key in ordered], COLUMNS)
            advance(1)
    return [point.place | rows[key] | point.place for key, point in points.items()]


def _error_bar(row: Row, name: str) -> tuple[float, float]:
    """Its lengths below and above the mean, cut off at what is possible."""
    most = 1 if name == "frame_loss" else top_mbit_s(Settings().updated(json.loads(row["settings"])))
    half = row[f"{name}_ci95"] or 0
    return min(half, row[name]), min(half, max(most - row[name], 0))


def axis_word(value: Any) -> str:
    """As a user would write it."""
    return "auto" if value is None else str(value)


def _is_numeric_range(values: list[Any]) -> bool:
    return len(values) > 1 and all(type(value) in (int, float) for value in values)


def draw_sweep(rows: list[Row], axes: Axes) -> Any:
    """Along the longest numeric axis, with a line for each mix of the others."""
    along = max(axes, key=lambda name: (_is_numeric_range(axes[name]), len(axes[name])))
    figure, panels = new_figure("Emulated, with 95% confidence intervals", 1, 2)
    lines: dict[str, list[Row]] = {}
    for row in rows:
        label = ", ".join(f"{name}={axis_word(row[name])}" for name in axes if name != along and len(axes[name]) > 1)
        lines.setdefault(literal(label), []).append(row)
    for panel, name, title in zip(
        panels, ("goodput_mbit_s", "frame_loss"), ("Goodput each way (Mbit/s)", "Frame loss"), strict=True
    ):
        for label, line in lines.items():
            places = [
                row[along] if type(row[along]) in (int, float) else literal(axis_word(row[along])) for row in line
            ]
            below, above = zip(*(_error_bar(row, name) for row in line), strict=True)
            panel.errorbar(places, [row[name] for row in line], (below, above), fmt="o-", capsize=3, label=label)
        panel.set(xlabel=along, ylabel=title)
        panel.set_ylim(bottom=0)
    return figure
