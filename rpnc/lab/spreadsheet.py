"""CSV tables for spreadsheets, which may save them again in their own delimiter, encoding and number format."""

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

from rpnc.errors import InputError
from rpnc.host.pipes import open_in_time

_DELIMITERS = ",;\t|"
_WORKBOOK_MAGICS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # .xlsx and .ods; .xls
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?)\s*(%?)")
_WHOLE = re.compile(r"[+-]?\d{1,18}")
_WORDS = {"": None, "true": True, "false": False, "nan": float("nan"), "inf": float("inf")}
# A table takes over ten times its size in memory. The largest sweep has half of so many cells.
_MAX_BYTES = 64 << 20
_MAX_CELLS = 5_000_000
# A spreadsheet computes a cell that begins like this, but takes one that begins with an apostrophe for text. One that
# is set to another delimiter ignores our quotes, and so also begins a cell after a semicolon, tab or line break.
_CELL_START = r"(?:^|(?<=[;\t\r\n]))"
_FORMULA_AHEAD = r"""(?=['" ]*[-+=@\t\r\n])"""


def as_cell(value: Any) -> Any:
    """The value, with any text in it made safe from being computed. `read_table` undoes that."""
    if not isinstance(value, str) or _NUMBER.fullmatch(value):
        return value
    return re.sub(_CELL_START + _FORMULA_AHEAD, "'", value)


def _as_text(cell: str) -> str:
    return re.sub(_CELL_START + "'" + _FORMULA_AHEAD, "", cell.strip())


def _typed(cell: str, decimal_comma: bool) -> Any:
    text = cell.strip().lower().replace("\N{MINUS SIGN}", "-")
    if decimal_comma:
        text = text.replace(",", ".")
    if _WHOLE.fullmatch(text):
        return int(text)
    if match := _NUMBER.fullmatch(text):
        number, per_cent = match.groups()
        return float(Decimal(number) / 100) if per_cent else float(number)
    return _WORDS.get(text, _as_text(cell))


def _column_names(cells: list[str]) -> list[str]:
    return [re.sub(r"[\s-]+", "_", _as_text(cell).lower()) for cell in cells]


def _lines(text: str, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)


def _read_text(path: Path) -> str:
    with open(path, "rb", opener=open_in_time) as file:
        raw = file.read(_MAX_BYTES + 1)
    if len(raw) > _MAX_BYTES:
        raise InputError(f"{path} is too large for results: the limit is {_MAX_BYTES >> 20} MiB; give another name")
    if raw.startswith(_WORKBOOK_MAGICS):
        raise InputError(f"{path} is a workbook; save it as CSV")
    # This tells UTF-8, -16 and -32 apart. Our own cells are ASCII, so a legacy code page cannot harm them.
    return raw.decode(json.detect_encoding(raw), errors="replace")


def read_table(path: Path, key_column: str) -> dict[int, dict[str, Any]]:
    """The rows under the header that names `key_column`, by the numbers that a spreadsheet gives them.

    Titles above the header, repeated headers, and rows with nothing in that column are left out.
    """
    text = _read_text(path)
    if not text.strip():
        return {}
    try:
        for delimiter in _DELIMITERS:
            lines = enumerate(_lines(text, delimiter), 1)
            if header := next((cells for _, cells in lines if key_column in _column_names(cells)), None):
                return _rows(path, header, lines, key_column, decimal_comma=delimiter != ",")
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as CSV ({error}); give another name") from None
    raise InputError(f"{path} does not hold RPNC's results: it has no column {key_column}; give another name")


def _rows(
    path: Path, header: list[str], lines: Iterator[tuple[int, list[str]]], key_column: str, decimal_comma: bool
) -> dict[int, dict[str, Any]]:
    names = _column_names(header)
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        raise InputError(f"{path} has two columns named {repeated[0]}; rename or remove one")
    rows = {}
    for number, cells in lines:
        if cells == header or not any(cells):
            continue
        padded = cells + [""] * (len(names) - len(cells))
        row = {name: _typed(cell, decimal_comma) for name, cell in zip(names, padded, strict=False) if name}
        if row[key_column] is not None:
            rows[number] = row
        if len(rows) * len(row) > _MAX_CELLS:
            raise InputError(f"{path} is too large for results: the limit is {_MAX_CELLS:,} cells; give another name")
    return rows
