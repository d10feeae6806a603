"""What a spreadsheet makes of our CSV files, and the limits on those that are read."""

import csv
import io

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from rpnc import RPNCError
from rpnc.lab import spreadsheet
from rpnc.lab.results import THIS_RPNC, read_results, write_results

FORMULA_STARTS = ("=", "+", "-", "@")


@given(st.text("=+-@'\" ;,\t\nx", max_size=6))
@example("=1+1")
@example("'=1+1")
@example("-room")
def test_text_is_no_formula_at_any_delimiter_and_is_read_back(tmp_path, start):
    text = start.lstrip() + "x.npy"
    rows = [{"channel": text, "=note": "@me", "rpnc": THIS_RPNC}]
    write_results(tmp_path / "x.csv", rows, ["channel"])
    for delimiter in ",;\t":
        lines = csv.reader(io.StringIO((tmp_path / "x.csv").read_text()), delimiter=delimiter)
        assert not [cell for line in lines for cell in line if cell.lstrip().startswith(FORMULA_STARTS)]
    assert read_results(tmp_path / "x.csv", ["channel"]) == rows


def test_negative_numbers_stay_numbers(tmp_path):
    write_results(tmp_path / "x.csv", [{"a": -3, "b": -1.5, "c": -1e-09, "d": "-2", "rpnc": THIS_RPNC}], [])
    assert (tmp_path / "x.csv").read_text().splitlines()[1].startswith("2,-3,-1.5,-1e-09,-2,")


def test_stored_text_without_the_apostrophe_is_read_as_it_is(tmp_path):
    (tmp_path / "x.csv").write_text("format_version,rpnc,channel,note\n2,0.1.0,=1+1.npy,'tis\n")
    assert read_results(tmp_path / "x.csv") == [{"rpnc": "0.1.0", "channel": "=1+1.npy", "note": "'tis"}]


def test_a_vast_table_is_refused_with_the_limit(tmp_path, monkeypatch):
    with open(tmp_path / "x.csv", "wb") as file:
        file.truncate(8 << 30)
    with pytest.raises(RPNCError, match="the limit is 64 MiB"):
        read_results(tmp_path / "x.csv")
    monkeypatch.setattr(spreadsheet, "_MAX_CELLS", 1000)
    (tmp_path / "x.csv").write_text("format_version,rpnc\n" + "2\n" * 501)
    with pytest.raises(RPNCError, match="the limit is 1,000 cells"):
        read_results(tmp_path / "x.csv")
