"""Result tables: plain CSV in which each row names its format's version and the RPNC that measured it."""

import csv
import hashlib
import io
import itertools
import logging
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import rpnc
from rpnc.errors import InputError
from rpnc.host.spool import replacing
from rpnc.lab.spreadsheet import as_cell, read_table

RESULTS_VERSION = 2
_RPNC_OF_VERSION_1 = "0.1.0"  # the only release that wrote it
_DIGEST_DIGITS = 12
_BLOCK_BYTES = 1 << 20
Row = dict[str, Any]
log = logging.getLogger("rpnc")


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:_DIGEST_DIGITS]


def file_digest(path: Path) -> str:
    """As `digest`, without holding the file in memory."""
    hashed = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(_BLOCK_BYTES):
            hashed.update(block)
    return hashed.hexdigest()[:_DIGEST_DIGITS]


def name_rpnc(package: Path) -> str:
    """The version with a digest of the source, since code changes between versions too."""
    sources = sorted(package.rglob("[!.]*.py"))  # an editor's lock files begin with a dot
    return f"{rpnc.__version__}+{digest(b''.join(path.read_bytes() for path in sources))}"


# Taken on import, so that it names the code that a long-lived worker runs, whatever is on its disk later.
THIS_RPNC = name_rpnc(Path(rpnc.__file__).parent)


def _checksum(row: Row, columns: Sequence[str]) -> str:
    """Of the values, however they are spelled. The prefix keeps a spreadsheet from taking it for a number."""
    values = [row[name] for name in columns]
    words = [f"{value:.12g}" if isinstance(value, int | float) else value or "" for value in values]
    return f"crc:{zlib.crc32(repr(words).encode()):08x}"


def require_columns(path: Path, row: Row, columns: Sequence[str]) -> None:
    if missing := [name for name in columns if name not in row]:
        raise InputError(f"{path} lacks the column {' and '.join(missing)}; put it back, or give another -o")


def read_results(path: Path, columns: Sequence[str] = ()) -> list[Row]:
    """A row that this RPNC measured is left out, with a warning, unless its `columns` are as they were written."""
    rows, changed = [], []
    for number, row in read_table(path, "format_version").items():
        version = row.pop("format_version")
        if version == 1:
            row["rpnc"] = _RPNC_OF_VERSION_1
        elif isinstance(version, int | float) and version > RESULTS_VERSION:
            raise InputError(f"{path} is in format version {version:g}, which needs a newer RPNC")
        elif version != RESULTS_VERSION:
            changed.append(number)
            continue
        require_columns(path, row, ["rpnc"])
        if row["rpnc"] == THIS_RPNC and columns:
            require_columns(path, row, [*columns, "checksum"])
            if row.pop("checksum") != _checksum(row, columns):
                changed.append(number)
                continue
        rows.append(row)
    if changed:
        more = f" and {len(changed) - 1} more" if len(changed) > 1 else ""
        log.warning(f"{path}: ignoring row {changed[0]}{more}: not as RPNC wrote it, but edited, rounded or cut short")
    return rows


def _as_csv(rows: Sequence[Row], columns: Sequence[str]) -> bytes:
    names = {name: None for row in rows for name in row if name != "checksum"}
    text = io.StringIO()
    header = ["format_version", *names, "checksum"]
    writer = csv.writer(text)
    writer.writerow(map(as_cell, header))
    for row in rows:
        checksum = _checksum(row, columns) if row["rpnc"] == THIS_RPNC else row.get("checksum")
        values = {"format_version": RESULTS_VERSION, **row, "checksum": checksum}
        writer.writerow(as_cell(values.get(name)) for name in header)
    return text.getvalue().encode(errors="replace")


def _write_whole(path: Path, content: bytes) -> None:
    try:
        with replacing(path) as draft:
            draft.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def write_results(path: Path, rows: Sequence[Row], columns: Sequence[str]) -> None:
    _write_whole(path, _as_csv(rows, columns))


def keep_copy(path: Path, kept: Sequence[Row], columns: Sequence[str]) -> None:
    """Before a file is written again with the rows `kept`: if it holds anything more, save it under a free name."""
    content = path.read_bytes() if path.exists() else b""
    if content in (b"", _as_csv(kept, columns)):
        return
    copies = (path.with_stem(f"{path.stem}.old{number}") for number in itertools.count(1))
    copy = next(copy for copy in copies if not copy.exists() or file_digest(copy) == digest(content))
    _write_whole(copy, content)
    log.warning(f"{path} as it was is kept in {copy}")
