import csv
import json
import signal
import subprocess
import sys

import pytest

from rpnc import RPNCError
from rpnc.lab import sweep
from rpnc.lab.results import read_results
from rpnc.lab.workers import Workers
from rpnc.settings import Settings
from tests.support import eventually, need, rpnc, started

GRID = ("sweep", "snr=0.5:3:1.25", "scheme=pnc,ts", "--seconds", 0.3, "--max-trials", 4, "--tolerance", 0.03)


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    assert rpnc(*GRID, cwd=folder).returncode == 0
    return folder / "sweep.csv"


def test_axes():
    axes = sweep.parse_axes(["SNR=-1:0:0.5,7", "profile=paper;wide,code=2/3", "arq=on,off"])
    assert axes["snr_db"] == [-1, -0.5, 0, 7] and len(axes["profile"]) == 2 and axes["arq"] == [True, False]
    with pytest.raises(RPNCError, match="more than 100000 points"):
        sweep.parse_axes(["seed=1:1e9"])


@pytest.mark.xdist_group("sweep")  # so that one process makes the reference
def test_rows_hold_their_settings_seeds_and_intervals(reference):
    rows = list(csv.DictReader(reference.read_text().splitlines()))
    assert (
        len(rows) == 6 and {row["format_version"] for row in rows} == {"2"} and reference.with_suffix(".png").exists()
    )
    doubtful, *_, clear = (row for row in rows if row["scheme"] == "pnc")
    assert json.loads(clear["settings"]) == {"scheme": "pnc", "snr_db": 3} and clear["goodput_mbit_s"] == "1.176"
    assert (clear["trials"], doubtful["trials"], doubtful["last_seed"]) == ("3", "4", "4") and float(
        doubtful["goodput_mbit_s_ci95"]
    ) > 0


@pytest.mark.long
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_sweep_resumes_to_the_same_file(reference, tmp_path, how):
    with started(*GRID, cwd=tmp_path, stderr=subprocess.PIPE) as first:
        eventually((tmp_path / "sweep.csv").exists)
        first.send_signal(how)
        assert "Traceback" not in first.communicate()[1]
    assert 0 < len(read_results(tmp_path / "sweep.csv")) < 6
    rpnc(*GRID, "--jobs", 1, cwd=tmp_path)
    assert (tmp_path / "sweep.csv").read_text() == reference.read_text()


@pytest.mark.xdist_group("sweep")
def test_a_file_of_another_method_or_of_other_data_is_left_alone(reference, tmp_path):
    (tmp_path / "mine.csv").write_text("a,b\n1,2\n")
    for path, cause in ((reference, "--seconds 0.3"), (tmp_path / "mine.csv", "does not hold RPNC's results")):
        before = path.read_text()
        with pytest.raises(RPNCError, match=cause) as refusal:
            sweep.run_sweep(Settings(), {"snr_db": [9]}, sweep.Method(), path, Workers(1), lambda done: None)
        assert path.read_text() == before and "--overwrite" not in str(refusal.value)


@pytest.mark.long
def test_a_dask_cluster_gives_identical_numbers_though_a_worker_is_killed(reference, tmp_path):
    need(subprocess.run([sys.executable, "-c", "import distributed"]).returncode == 0, "Dask")
    dask, local = (
        [sys.executable, "-m", "dask"],
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    quiet, card = {"stderr": subprocess.DEVNULL, "cwd": tmp_path}, tmp_path / "scheduler.json"
    cluster = [subprocess.Popen([*dask, "scheduler", *local, "--port", "0", "--scheduler-file", card], **quiet)]
    try:
        address = json.loads(eventually(lambda: card.exists() and card.read_text().strip()))["address"]
        cluster += [
            subprocess.Popen([*dask, "worker", address, *local, "--nthreads", "1", "--no-nanny"], **quiet)
            for _ in range(2)
        ]
        with started(*GRID, "--scheduler", address, cwd=tmp_path) as run:
            eventually((tmp_path / "sweep.csv").exists, 120)
            cluster[1].kill()
            assert len(read_results(tmp_path / "sweep.csv")) < 6 and run.wait(200) == 0
    finally:
        for process in cluster:
            process.kill(), process.wait()
    assert (tmp_path / "sweep.csv").read_text() == reference.read_text()


def test_relaying_is_an_axis_in_adaptive(tmp_path):
    axes = sweep.parse_axes(["snr=12", "profile=adaptive", "relaying=auto,amplify"])
    rows = sweep.run_sweep(Settings(), axes, sweep.Method(0.2, 1), tmp_path / "r.csv", Workers(1), lambda done: None)
    assert len({row["goodput_mbit_s"] for row in rows}) == 2
    panel = sweep.draw_sweep(rows, axes).axes[0]
    assert [label.get_text() for label in panel.get_xticklabels()] == ["auto", "amplify"]
