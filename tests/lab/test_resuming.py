"""Going on from a result file that is stale, or that a spreadsheet has saved again."""

import contextlib
import csv
import importlib.util
import io
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rpnc import RPNCError
from rpnc.apps import plotting
from rpnc.lab import paper, sim, sweep, workers
from rpnc.lab.results import THIS_RPNC, name_rpnc, read_results
from rpnc.settings import Settings
from tests.support import ROOT, need, rpnc

OTHER_RPNC = "0.1.0+0123456789ab"


@pytest.fixture
def measured(monkeypatch):
    """The SNR of each trial, from a stand-in for the radio."""
    snrs_db = []

    def simulate(settings, seconds):
        snrs_db.append(settings.air.snr_db)
        figures = {"goodput_mbit_s": 1.1172, "frame_loss": 0.0525, "delay_median_ms": 1250.5}
        return figures | {"arrival_difference_p90_ns": None}

    monkeypatch.setattr(sim, "simulate", simulate)
    return snrs_db


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sweep.csv"


def run(path, snrs_db=(-1.5, 9.0), overwrite=False, **changes):
    settings, method = Settings().updated(changes), sweep.Method(max_trials=1)
    return sweep.run_sweep(settings, {"snr_db": snrs_db}, method, path, workers.Workers(1), int, overwrite)


def resave(path, change=lambda lines: lines, delimiter=",", encoding="utf-8", above=""):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(change(list(csv.reader(path.read_text().splitlines()))))
    path.write_bytes((above + text.getvalue()).encode(encoding))
    return path.read_bytes()


def respell(spellings):
    return lambda lines: [[spellings.get(cell, cell) for cell in line] for line in lines]


def without(column):
    return lambda lines: [[cell for head, cell in zip(lines[0], line, strict=True) if head != column] for line in lines]


def with_commas(lines):
    return [[cell if "{" in cell or "+" in cell else cell.replace(".", ",") for cell in line] for line in lines]


def copies(path):
    return [copy.read_bytes() for copy in sorted(path.parent.glob(f"{path.stem}.old*"))]


SPREADSHEETS = {
    "semicolons": {"change": with_commas, "delimiter": ";", "encoding": "utf-8-sig"},
    "unicode text": {"delimiter": "\t", "encoding": "utf-16"},
    "title": {"above": "sep=;\r\nMesures d'\xe9t\xe9;;\r\n\r\n", "delimiter": ";", "encoding": "cp1252"},
    "number formats": {"change": respell({"0.0525": "5.25%", "0.02": "2 %", "9.0": "9", "2": "2.00E+00"})},
    "empty rows": {"change": lambda lines: [lines[0], [], *lines[1:], [""] * len(lines[0])]},
    "empty columns": {"change": lambda lines: [["", *line, "", ""] for line in lines]},
    "totals": {"change": lambda lines: [*lines, ["", "mean", "1.1"]]},
    "reordered": {"change": lambda lines: [line[::-1] for line in (lines[0], *lines[:0:-1])]},
    "headings": {"change": respell({"format_version": "Format Version", "settings": " SETTINGS "})},
}


@pytest.mark.parametrize("case", SPREADSHEETS)
def test_a_resaved_file_resumes(measured, path, case):
    first = run(path)
    content = resave(path, **SPREADSHEETS[case])
    assert run(path) == first and path.read_bytes() == content
    assert run(path, (-1.5, 9.0, 12.0))[:2] == first
    assert measured == [-1.5, 9, 12] and copies(path) == [content]


@pytest.mark.parametrize(("tolerance", "spelling"), [(0.007, "0.7%"), (float("inf"), "inf")])
def test_a_tolerance_is_read_back_exactly(measured, path, tolerance, spelling):
    for _ in range(2):
        sweep.run_sweep(Settings(), {"snr_db": [9.0]}, sweep.Method(1, 1, tolerance), path, workers.Workers(1), int)
        resave(path, respell({str(tolerance): spelling}))
    assert measured == [9]


def test_a_users_own_column_is_kept(measured, path):
    run(path)
    resave(path, lambda lines: [[*lines[0], "note"], [*lines[1], "odd"], lines[2]])
    run(path, [12.0])
    assert [row["note"] for row in read_results(path)] == ["odd", None, None]


@pytest.mark.parametrize("spellings", [{"1.1172": "1.12"}, {"0.0525": "#VALUE!"}, {"0.02": "0.0"}, {"2": "two"}])
def test_changed_numbers_are_named_and_measured_again(measured, path, caplog, spellings):
    first = run(path)
    content = resave(path, lambda lines: [*lines[:2], *respell(spellings)(lines[2:])])
    assert run(path) == first and measured == [-1.5, 9, 9]
    assert "ignoring row 3" in caplog.text and copies(path) == [content]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        *((without(name), f"column {name}") for name in ("format_version", "rpnc", "checksum", *sweep.COLUMNS)),
        (respell({"trials": "settings"}), "two columns named settings"),
        (respell({"2": "3"}), "newer RPNC"),
        (lambda lines: [["PK\x03\x04"]], "is a workbook"),
    ],
)
def test_what_cannot_resume_names_the_cause_and_is_left_alone(measured, path, change, cause):
    run(path)
    content = resave(path, change)
    with pytest.raises(RPNCError, match=cause) as refusal:
        run(path)
    assert "overwrite" not in str(refusal.value) and path.read_bytes() == content


@given(place=st.integers(0, 700), cut=st.integers(0, 30), junk=st.text('",;\n\r\0%.e019x', max_size=4))
def test_a_damaged_file_never_gives_wrong_numbers(measured, path, place, cut, junk):
    first = run(path, overwrite=True)
    content = path.read_bytes()
    path.write_bytes(content[:place] + junk.encode() + content[place + cut :])
    with contextlib.suppress(RPNCError):
        for row, right in zip(run(path), first, strict=True):
            assert row.items() >= right.items()


def test_results_of_another_rpnc_are_measured_again_and_kept(measured, path, caplog):
    run(path)
    content = resave(path, respell({THIS_RPNC: OTHER_RPNC}))
    for _ in range(2):
        run(path, [9.0])
    assert measured == [-1.5, 9, 9] and copies(path) == [content]
    assert caplog.text.count(f"another RPNC ({OTHER_RPNC}") == 1
    assert [row["rpnc"] for row in read_results(path)] == [OTHER_RPNC, THIS_RPNC]


def test_a_file_of_version_1_goes_on_with_every_number(measured, path):
    shutil.copy(ROOT / "tests/stored/sweep-1.csv", path)
    (old,) = read_results(path)
    run(path, [12.0])
    assert read_results(path)[0].items() >= old.items()


def test_a_change_of_code_alone_makes_another_rpnc(tmp_path):
    shutil.copytree(ROOT / "rpnc", tmp_path / "rpnc", ignore=shutil.ignore_patterns("__pycache__"))
    assert name_rpnc(tmp_path / "rpnc") == THIS_RPNC
    with (tmp_path / "rpnc/link/arq.py").open("a") as source:
        source.write("WINDOW = 1\n")
    assert name_rpnc(tmp_path / "rpnc") != THIS_RPNC


def test_a_worker_with_another_rpnc_is_refused(monkeypatch):
    results = workers.Workers(1).run(abs, [-1])
    monkeypatch.setattr(workers, "THIS_RPNC", OTHER_RPNC)
    with pytest.raises(RPNCError, match="restart the workers"):
        next(results)


def test_a_changed_channel_file_is_measured_again(measured, path, caplog):
    room = path.with_name("room.npy")
    for response in (np.ones(64), np.ones(64), np.arange(64.0)):
        np.save(room, response)
        run(path, [9.0], channel=room)
    assert measured == [9, 9] and len(copies(path)) == 1
    assert caplog.text.count(f"other contents of {room}") == 1


def test_a_channel_file_that_changes_during_a_sweep_stops_it(measured, path):
    room = path.with_name("room.npy")
    np.save(room, np.ones(64))

    def advance(done):
        if done:
            np.save(room, np.arange(64.0))

    settings = Settings().updated({"channel": room})
    with pytest.raises(RPNCError, match="other contents"):
        sweep.run_sweep(settings, {"snr_db": [1.0, 2.0]}, sweep.Method(), path, workers.Workers(1), advance)
    assert len(read_results(path)) == 1


@pytest.mark.parametrize("flags", [[], ["--overwrite"]])
def test_a_bad_channel_file_gives_no_stored_result_and_costs_none(measured, path, flags):
    room = path.with_name("room.npy")
    np.save(room, np.ones(64))
    run(path, [9.0], channel=room)
    content = path.read_bytes()
    room.write_text("junk")
    done = rpnc("sweep", "snr=9", "--set", f"channel={room}", "--max-trials", 1, "-o", path, *flags)
    assert done.returncode == 1 and "room.npy" in done.stderr and not done.stdout and path.read_bytes() == content


def test_a_channel_files_name_is_drawn_as_it_is(measured, path):
    need(importlib.util.find_spec("matplotlib"), "matplotlib")
    names = [r"$\nothing$.npy", "flat"]
    rows = [row | {"channel": name} for row in run(path) for name in names]
    for axes in ({"channel": names, "snr_db": [-1.5, 9.0]}, {"channel": names}):  # in the legend; along the axis
        plotting.save(sweep.draw_sweep(rows, axes), path.with_suffix(".svg"))
        assert "nothing" in path.with_suffix(".svg").read_text()


@pytest.fixture
def pings(monkeypatch, tmp_path):
    """The paper's latency experiment without its lab or its picture."""
    need(importlib.util.find_spec("matplotlib"), "matplotlib")
    runs = []

    def measure(run):
        runs.append(run)
        return [{"channel": "flat", "percentile": percent, "rtt_ms": 60.25 + percent} for percent in range(101)]

    def reproduce(quick=True):
        one = workers.Workers(1)
        return paper.reproduce(tmp_path, Settings(), quick, "latency", one, False, lambda *_: contextlib.nullcontext())

    monkeypatch.setattr(paper.latency, "NEEDS", ())
    monkeypatch.setattr(paper.latency, "measure", measure)
    monkeypatch.setattr(plotting, "save", lambda figure, path: None)
    return SimpleNamespace(reproduce=reproduce, first=reproduce(), runs=runs, path=tmp_path / "latency.csv")


def test_the_papers_results_resume_when_sorted_and_resaved(pings):
    resave(pings.path, respell({"True": "TRUE"}))
    resave(pings.path, lambda lines: with_commas([lines[0], *lines[:0:-1]]), ";")
    assert pings.reproduce() == pings.first and len(pings.runs) == 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (respell({THIS_RPNC: OTHER_RPNC}), "another RPNC"),
        (lambda lines: lines[:-1], "rows are missing"),
        (respell({"110.25": "110"}), "ignoring row 52"),
    ],
)
def test_the_papers_stale_or_partial_results_are_measured_again_and_kept(pings, caplog, change, cause):
    content = resave(pings.path, change)
    assert pings.reproduce() == pings.first and len(pings.runs) == 2
    assert cause in caplog.text and copies(pings.path) == [content]


def test_the_papers_results_name_another_mode_or_a_missing_column(pings):
    with pytest.raises(RPNCError, match=r"with --quick and with --seed 1; do the same, or give another -o$"):
        pings.reproduce(quick=False)
    resave(pings.path, without("rtt_ms"))
    with pytest.raises(RPNCError, match="lacks the column rtt_ms"):
        pings.reproduce()
