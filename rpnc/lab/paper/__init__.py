"""`rpnc sweep paper`: each experiment of the paper's evaluation, on the emulated air."""

import logging
import shutil
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from rpnc import units
from rpnc.apps import plotting
from rpnc.errors import InputError, RPNCError
from rpnc.host.namespaces import NoRightsError
from rpnc.lab.paper import arrival, cpu, latency, rivals, throughput, video
from rpnc.lab.paper.common import Run
from rpnc.lab.results import THIS_RPNC, Row, keep_copy, read_results, write_results
from rpnc.lab.workers import Workers
from rpnc.settings import Settings

# Each module has NEEDS (programs), COLUMNS, measure(run) -> rows, draw(rows) -> figure, and compare(rows).
EXPERIMENTS: dict[str, Any] = {
    "arrival": arrival,
    "rivals": rivals,
    "cpu": cpu,
    "throughput": throughput,
    "latency": latency,
    "video": video,
}
log = logging.getLogger("rpnc")


def _columns(name: str) -> tuple[str, ...]:
    return (*EXPERIMENTS[name].COLUMNS, "quick", "seed", "row", "rows")


def _stored(path: Path, columns: tuple[str, ...], stamp: Row) -> list[Row]:
    """An experiment's rows in their first order; or none, with a warning, if they are stale or not all there."""
    rows = read_results(path, columns)
    if others := [row["rpnc"] for row in rows if row["rpnc"] != THIS_RPNC]:
        log.warning(f"{path}: measuring it again, as it came from another RPNC ({others[0]}; this is {THIS_RPNC})")
        return []
    for row in rows:
        if any(row[key] != value for key, value in stamp.items()):
            theirs = f"{'with' if row['quick'] else 'without'} --quick and with --seed {row['seed']}"
            raise InputError(f"{path} was measured {theirs}; do the same, or give another -o")
    numbered = {row["row"]: row for row in rows}
    if not rows or len(numbered) != rows[0]["rows"]:
        log.warning(f"{path}: measuring it again, as rows are missing")
        return []
    return [numbered[number] for number in sorted(numbered)]


def reproduce(
    folder: Path,
    base: Settings,
    quick: bool,
    only: str | None,
    workers: Workers,
    overwrite: bool,
    progress: Callable[[str, None], AbstractContextManager[Any]],
) -> list[dict[str, str]]:
    """An experiment whose numbers this RPNC has already put in the folder is only drawn again."""
    names = [units.choice(name, "only", tuple(EXPERIMENTS)) for name in only.split(",")] if only else list(EXPERIMENTS)
    plotting.new_figure("")  # without matplotlib, say so before any measuring
    folder.mkdir(parents=True, exist_ok=True)
    stamp = {"quick": quick, "seed": base.air.seed}
    paths = {name: folder / f"{name}.csv" for name in names}
    stored = {
        name: _stored(path, _columns(name), stamp) for name, path in paths.items() if path.exists() and not overwrite
    }
    summary, skipped = [], []
    for name in names:
        experiment, rows = EXPERIMENTS[name], stored.get(name)
        if not rows and (missing := [program for program in experiment.NEEDS if not shutil.which(program)]):
            skipped.append(f"{name} needs {' and '.join(missing)}")
            continue
        try:
            if not rows:
                with progress(f"Measuring {name}", None):
                    measured = experiment.measure(Run(base, quick, workers))
                origin = stamp | {"rows": len(measured), "rpnc": THIS_RPNC}
                rows = [row | {"row": number} | origin for number, row in enumerate(measured, 1)]
                if not overwrite:
                    keep_copy(paths[name], [], _columns(name))
                write_results(paths[name], rows, _columns(name))
        except NoRightsError:
            skipped.append(f"{name} needs root")
            continue
        plotting.save(experiment.draw(rows), folder / f"{name}.png")
        summary += [dict(zip(("what", "paper", "ours"), line, strict=True)) for line in experiment.compare(rows)]
    if skipped:
        raise RPNCError(f"{'; '.join(skipped)}. The rest is in {folder}: mend that and run this again to add them")
    return summary
