"""Reading a TOML file as people save it, with errors that say what to change."""

import codecs
import re
import sys
from pathlib import Path
from typing import Any

from rpnc.errors import InputError
from rpnc.host.pipes import open_in_time

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

MAX_CONFIG_BYTES = 1 << 20
_SHOWN_CHARACTERS = 80  # of a faulty line


def read_toml(path: Path) -> dict[str, Any]:
    text = _decode(_read_small(path))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(str(error), text)) from None
    except (RecursionError, ValueError):
        raise InputError("a value is nested too deeply, or has too many digits") from None


def _read_small(path: Path) -> bytes:
    with open(path, "rb", opener=open_in_time) as file:
        raw = file.read(MAX_CONFIG_BYTES + 1)
    if len(raw) > MAX_CONFIG_BYTES:
        raise InputError(f"too large for settings: the limit is {MAX_CONFIG_BYTES >> 20} MiB")
    return raw


def _decode(raw: bytes) -> str:
    """Editors and web pages bring byte-order marks, other line ends and no-break spaces, which TOML refuses."""
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        number = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {number} is not UTF-8; save the file as UTF-8") from None
    return re.sub(r"\r\n?", "\n", text).replace("\N{NO-BREAK SPACE}", " ")


def _explain(complaint: str, text: str) -> str:
    """The parser's complaint, with the line that it is about. One that names no line is about the end."""
    if "\0" in text:
        return "it looks like UTF-16 without a byte-order mark; save the file as UTF-8"
    lines = text.rstrip().split("\n")
    place = re.search(r"line (\d+)", complaint)
    number = int(place[1]) if place else len(lines)
    line = lines[number - 1] if 0 < number <= len(lines) else ""
    message = f"not valid TOML: {complaint} in {line[:_SHOWN_CHARACTERS]!r}"
    if "Invalid value" in complaint or "newline" in complaint:
        message += '; quote words and units, as in "5M"'
    return message
