"""Reading a CSV table that a spreadsheet may have saved again, in its own delimiter, encoding and number format."""

import csv
import io
import json
import re
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

from rpnc.errors import InputError

_DELIMITERS = ",;\t|"
_WORKBOOK_MAGICS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # .xlsx and .ods; .xls
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?)\s*(%?)")
_WHOLE = re.compile(r"[+-]?\d{1,18}")
_WORDS = {"": None, "true": True, "false": False, "nan": float("nan"), "inf": float("inf")}


def _typed(cell: str, decimal_comma: bool) -> Any:
    text = cell.strip().lower().replace("\N{MINUS SIGN}", "-")
    if decimal_comma:
        text = text.replace(",", ".")
    if _WHOLE.fullmatch(text):
        return int(text)
    if match := _NUMBER.fullmatch(text):
        number, per_cent = match.groups()
        return float(Decimal(number) / 100) if per_cent else float(number)
    return _WORDS.get(text, cell.strip())


def _column_names(cells: list[str]) -> list[str]:
    return [re.sub(r"[\s-]+", "_", cell.strip().lower()) for cell in cells]


def _lines(text: str, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)


def read_table(path: Path, key_column: str) -> dict[int, dict[str, Any]]:
    """The rows under the header that names `key_column`, by the numbers that a spreadsheet gives them.

    Titles above the header, repeated headers, and rows with nothing in that column are left out.
    """
    raw = path.read_bytes()
    if raw.startswith(_WORKBOOK_MAGICS):
        raise InputError(f"{path} is a workbook; save it as CSV")
    # This tells UTF-8, -16 and -32 apart. Our own cells are ASCII, so a legacy code page cannot harm them.
    text = raw.decode(json.detect_encoding(raw), errors="replace")
    if not text.strip():
        return {}
    for delimiter in _DELIMITERS:
        lines = enumerate(_lines(text, delimiter), 1)
        try:
            header = next((cells for _, cells in lines if key_column in _column_names(cells)), None)
            body = [(number, cells) for number, cells in lines if cells != header]
        except csv.Error as error:
            raise InputError(f"{path} cannot be read as CSV ({error}); give another name") from None
        if header:
            break
    else:
        raise InputError(f"{path} does not hold RPNC's results: it has no column {key_column}; give another name")

    names = _column_names(header)
    if repeated := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f"{path} has two columns named {repeated[0]}; rename or remove one")
    rows = {}
    for number, cells in body:
        padded = cells + [""] * (len(names) - len(cells))
        row = {name: _typed(cell, delimiter != ",") for name, cell in zip(names, padded, strict=False) if name}
        if row[key_column] is not None:
            rows[number] = row
    return rows
