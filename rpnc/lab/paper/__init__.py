"""`rpnc sweep paper`: each experiment of the paper's evaluation, on the emulated air."""

import json
import shutil
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from rpnc import units
from rpnc.errors import InputError, RPNCError
from rpnc.lab import plotting
from rpnc.lab.namespaces import NoRightsError
from rpnc.lab.paper import arrival, cpu, latency, rivals, throughput, video
from rpnc.lab.paper.common import Run
from rpnc.lab.results import read_results, write_results
from rpnc.lab.workers import Workers
from rpnc.settings import Settings

# Each module has NEEDS (programs), measure(run) -> rows, draw(rows) -> figure, and compare(rows).
EXPERIMENTS: dict[str, Any] = {
    "arrival": arrival,
    "rivals": rivals,
    "cpu": cpu,
    "throughput": throughput,
    "latency": latency,
    "video": video,
}


def reproduce(
    folder: Path,
    base: Settings,
    quick: bool,
    only: str | None,
    workers: Workers,
    overwrite: bool,
    progress: Callable[[str, None], AbstractContextManager[Any]],
) -> list[dict[str, str]]:
    """An experiment whose numbers are already in the folder is only drawn again."""
    names = [units.choice(name, "only", tuple(EXPERIMENTS)) for name in only.split(",")] if only else list(EXPERIMENTS)
    plotting.new_figure("")  # without matplotlib, say so before any measuring
    folder.mkdir(parents=True, exist_ok=True)
    stamp = {"quick": quick, "seed": base.air.seed}
    stored = {name: read_results(path) for name in names if (path := folder / f"{name}.csv").exists() and not overwrite}
    if any({key: row.get(key) for key in stamp} != stamp for rows in stored.values() for row in rows):
        raise InputError(
            f"{folder} holds results for another mode or seed than {json.dumps(stamp)}; give another -o, or --overwrite"
        )
    summary, skipped = [], []
    for name in names:
        experiment, rows = EXPERIMENTS[name], stored.get(name)
        if not rows and (missing := [program for program in experiment.NEEDS if not shutil.which(program)]):
            skipped.append(f"{name} needs {' and '.join(missing)}")
            continue
        try:
            if not rows:
                with progress(f"Measuring {name}", None):
                    rows = [row | stamp for row in experiment.measure(Run(base, quick, workers))]
                write_results(folder / f"{name}.csv", rows)
        except NoRightsError:
            skipped.append(f"{name} needs root")
            continue
        plotting.save(experiment.draw(rows), folder / f"{name}.png")
        summary += [dict(zip(("what", "paper", "ours"), line, strict=True)) for line in experiment.compare(rows)]
    if skipped:
        raise RPNCError(f"{'; '.join(skipped)}. The rest is in {folder}: mend that and run this again to add them")
    return summary
