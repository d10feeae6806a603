import importlib.util
import math
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rpnc import units
from rpnc.cli import common as c
from rpnc.errors import InputError


def sweep(
    grid: Annotated[list[str] | None, Argument(metavar="[paper | KEY=VALUES...]", show_default=False)] = None,
    output: Annotated[Path | None, Option("-o", "--output", help="Default: sweep.csv, or the folder paper.")] = None,
    quick: Annotated[bool, Option("--quick", help="For paper: fewer and shorter runs, in five minutes.")] = False,
    only: Annotated[str | None, Option(help="For paper: these experiments, parted by commas.")] = None,
    seconds: Annotated[float, Option(help="The virtual time of one trial.")] = 1.0,
    max_trials: Annotated[int, Option(min=1, help="At most so many trials a point.")] = 10,
    tolerance: Annotated[float, Option(min=0, help="Stop a point at this interval, as a share of full rate.")] = 0.02,
    jobs: Annotated[int | None, Option(min=1, help="Local processes. Default: one for each core.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    profile: c.Profile = None,
    scheme: c.Scheme = None,
    snr: c.Snr = None,
    loss: c.Loss = None,
    seed: c.Seed = None,
    arq: c.Arq = None,
    overwrite: c.Overwrite = False,
    config: c.Config = None,
    assigned: c.Set = None,
    as_json: c.Json = False,
) -> None:
    """Run a grid of settings in virtual time, or redraw the paper.

    An axis is any setting, as in: rpnc sweep snr=-1:4:0.5 scheme=pnc,ts channel=flat,rayleigh.
    The same command again goes on where it stopped.
    """
    from rpnc.apps import plotting
    from rpnc.lab import sweep as sweeps
    from rpnc.lab.workers import Workers

    workers, flags = (Workers(jobs, scheduler), {"snr": snr, "scheme": scheme, "profile": profile, "loss": loss})
    base = c.gather(config, assigned, seed=seed, arq=arq)
    if grid == ["paper"]:
        from rpnc.lab.paper import reproduce

        if any(flags.values()) or base.changes().keys() - {"seed"}:
            raise InputError("sweep paper chooses its own settings; of these it takes only --seed")
        folder = output or Path("paper")
        summary = reproduce(folder, base, quick, only, workers, overwrite, c.progress)
        if as_json:
            c.print_json({"emulated": True, "folder": str(folder), "figures": summary})
        else:
            print(c.table([("What", "Paper (over the air)", "Ours (emulated)"), *([*row.values()] for row in summary)]))
            print("\nOurs are on a flat channel unless the line names another.")
            print("TS has fixed turns unless it is the fair TS, and the CPU figures are from unlike PCs.")
            print(f"The pictures and their numbers are in {folder}.")
        return

    axes = sweeps.parse_axes([*(grid or []), *(f"{key}={value}" for key, value in flags.items() if value)])
    if not axes or quick or only:
        raise InputError("give axes, as in: rpnc sweep snr=0:4:1 scheme=pnc,ts; or: rpnc sweep paper [--quick]")
    units.within(seconds, "seconds", 0.01, 1e5)
    units.within(tolerance, "tolerance", 0, math.inf)
    output = output or Path("sweep.csv")
    if output.is_dir() or not output.parent.is_dir() or output.suffix.lower() == ".png":
        raise InputError(f"cannot write {output}: name a CSV file in a folder that exists")
    method = sweeps.Method(seconds, max_trials, tolerance)
    with c.progress("Sweeping", math.prod(map(len, axes.values()))) as advance:
        rows = sweeps.run_sweep(base, axes, method, output, workers, advance, overwrite)
    if as_json:
        c.print_json({"emulated": True, "rows": rows})
    else:
        shown = ("goodput_mbit_s", "goodput_mbit_s_ci95", "frame_loss", "trials")
        heads = (*axes, "Mbit/s (emulated)", "±95%", "frame loss", "trials")
        lines = ([*(sweeps.axis_word(row[name]) for name in axes), *(row[name] for name in shown)] for row in rows)
        print(c.table([heads, *lines]))
    if importlib.util.find_spec("matplotlib"):
        plotting.save(sweeps.draw_sweep(rows, axes), output.with_suffix(".png"))
        print(f"Wrote {output} and {output.with_suffix('.png')}", file=sys.stderr)
    else:
        print(f"Wrote {output}. For a plot, pip install matplotlib and run this again.", file=sys.stderr)
