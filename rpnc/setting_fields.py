"""How a setting is declared: as a dataclass field that knows how to read and check its value."""

import math
from collections.abc import Callable
from dataclasses import Field, field
from pathlib import Path
from typing import Any

from rpnc import units
from rpnc.errors import InputError

Parser = Callable[[object, str], Any]  # takes what the user gave, and the setting's name for its errors


def one_of(*choices: str) -> Parser:
    return lambda value, name: units.choice(value, name, choices)


def text(value: object, name: str) -> str:
    if not isinstance(value, str | Path) or not str(value).strip() or "\0" in str(value):
        raise InputError(f"{name}: needs a text, not {value!r}")
    return str(value).strip()


_PARSER_OF_TYPE: dict[type, Parser] = {bool: units.boolean, int: units.whole, float: units.number, str: text}


def setting(default: Any, read_as: type | Parser, low: float = -math.inf, high: float = math.inf) -> Any:
    """A dataclass field that users can set. `read_as` is bool, int, float or str, and a number must be in the range.

    A setting whose default is None also takes the word "auto".
    """
    parse = _parser_for(read_as)

    def checked(value: object, name: str) -> Any:
        if default is None and (value is None or is_auto(value)):
            return None
        result = parse(value, name)
        if isinstance(result, int | float):
            units.within(result, name, low, high)
        return result

    return field(default=default, metadata={"parse": checked})


def optional(default: Any, read_as: type | Parser, low: float = -math.inf, high: float = math.inf) -> Any:
    """A `setting` whose default means that something is absent, and which so also takes the word "off"."""
    parse = setting(default, read_as, low, high).metadata["parse"]

    def checked(value: object, name: str) -> Any:
        return default if str(value).strip().lower() in ("off", "none", "no", "false") else parse(value, name)

    return field(default=default, metadata={"parse": checked})


def is_auto(value: object) -> bool:
    return str(value).strip().lower() == "auto"


def _parser_for(read_as: type | Parser) -> Parser:
    if not isinstance(read_as, type):
        return read_as
    if read_as not in _PARSER_OF_TYPE:
        raise TypeError(f"a setting is read as bool, int, float or str, not {read_as.__name__}")
    return _PARSER_OF_TYPE[read_as]


def is_setting(item: Field[Any]) -> bool:
    return "parse" in item.metadata


def read_value(item: Field[Any], value: object) -> Any:
    return item.metadata["parse"](value, item.name)
