"""Result tables: plain CSV whose first column is the format's version."""

import csv
import io
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rpnc.errors import InputError

RESULTS_VERSION = 1
Row = dict[str, Any]


def _typed(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"": None, "True": True, "False": False}.get(text, text)


def read_results(path: Path) -> list[Row]:
    try:
        rows = list(csv.DictReader(io.StringIO(path.read_text("utf-8-sig"))))
    except (UnicodeDecodeError, csv.Error):
        rows = [{}]
    versions = {row.pop("format_version", None) for row in rows}
    if None in versions or (not rows and path.stat().st_size):
        raise InputError(f"{path} does not hold RPNC's results; give another name, or --overwrite")
    if versions - {str(RESULTS_VERSION)}:
        raise InputError(f"{path} is not in format version {RESULTS_VERSION}; it may need a newer RPNC")
    # A row that was cut short is left out, and so is measured again.
    return [{key: _typed(text) for key, text in row.items()} for row in rows if None not in (*row, *row.values())]


def write_results(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """The whole file in one step, so that an interruption leaves the old one or the new."""
    draft = path.with_name(f".{path.name}.new")
    try:
        with draft.open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, ["format_version", *{key: None for row in rows for key in row}])
            writer.writeheader()
            writer.writerows({"format_version": RESULTS_VERSION, **row} for row in rows)
        os.replace(draft, path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)
