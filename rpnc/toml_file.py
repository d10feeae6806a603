"""Reading a TOML file as people save it, with errors that say what to change."""

import codecs
import re
import sys
from pathlib import Path
from typing import Any

from rpnc.errors import InputError

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

MAX_CONFIG_BYTES = 1 << 20


def read_toml(path: Path) -> dict[str, Any]:
    return _parse_toml(_read_small(path))


def _parse_toml(raw: bytes) -> dict[str, Any]:
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = re.sub(r"\r\n?", "\n", raw.decode("utf-16" if wide else "utf-8-sig")).replace("\N{NO-BREAK SPACE}", " ")
        return tomllib.loads(text)
    except UnicodeDecodeError as error:
        number = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {number} is not UTF-8; save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        if "\0" in text:
            raise InputError("it looks like UTF-16 without a byte-order mark; save the file as UTF-8") from None
        place = re.search(r"line (\d+)", str(error))
        line = text.rstrip().split("\n")[int(place[1]) - 1 if place else -1 :][:1] or [""]
        hint = '; quote words and units, as in "5M"' if "Invalid value" in str(error) or "newline" in str(error) else ""
        raise InputError(f"not valid TOML: {error} in {line[0][:80]!r}{hint}") from None
    except (RecursionError, ValueError):
        raise InputError("a value is nested too deeply, or has too many digits") from None


def _read_small(path: Path) -> bytes:
    with path.open("rb") as file:
        raw = file.read(MAX_CONFIG_BYTES + 1)
    if len(raw) > MAX_CONFIG_BYTES:
        raise InputError(f"too large for settings: the limit is {MAX_CONFIG_BYTES >> 20} MiB")
    return raw
