"""How a setting is declared: as a dataclass field that knows how to read and check its value."""

from collections.abc import Callable
from dataclasses import field
from pathlib import Path
from typing import Any

from rpnc import units
from rpnc.errors import InputError

Parser = Callable[[object, str], Any]


def setting(default: Any, parse: Parser, low: float | None = None, high: float = 0) -> Any:
    """A field. One whose default is None also takes the word "auto"."""

    def checked(value: object, name: str) -> Any:
        if default is None and (value is None or str(value).strip().lower() == "auto"):
            return None
        result = parse(value, name)
        if low is not None:
            units.within(result, name, low, high)
        return result

    return field(default=default, metadata={"parse": checked})


def one_of(*choices: str) -> Parser:
    return lambda value, name: units.choice(value, name, choices)


def text(value: object, name: str) -> str:
    if not isinstance(value, str | Path) or not str(value).strip() or "\0" in str(value):
        raise InputError(f"{name}: needs a text, not {value!r}")
    return str(value).strip()
