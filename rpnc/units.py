"""Quantities as people write them: 5e6, 5M, 2.585GHz, 10 ms."""

import math
import re

from rpnc.errors import InputError

_NUMBER = re.compile(r"([+-]?(?:\d[\d_]*\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*(.*)", re.DOTALL)
_HERTZ = {
    prefix + unit: scale
    for prefix, scale in {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}.items()
    for unit in ("", "hz", "s/s", "sps")
}


def _quantity(value: object, name: str, units: dict[str, float], example: str) -> float:
    match = _NUMBER.fullmatch(str(value).strip().lower().replace("\N{MINUS SIGN}", "-"))
    if match and match[2] in units:
        number = float(match[1].replace("_", "")) * units[match[2]]
        if math.isfinite(number):
            return number
    raise InputError(f"{name}: cannot read {value!r}; write it like {example}")


def hertz(value: object, name: str) -> float:
    """A frequency or sample rate. `m` is mega in either case: nothing here runs at millihertz."""
    return round(_quantity(value, name, _HERTZ, "5e6, 5M or 2.585GHz"), 3)


def milliseconds(value: object, name: str) -> float:
    units = {"": 1.0, "ms": 1.0, "s": 1e3, "us": 1e-3, "\N{MICRO SIGN}s": 1e-3}
    return _quantity(value, name, units, "10 or 10ms")


def decibels(value: object, name: str) -> float:
    return _quantity(value, name, {"": 1.0, "db": 1.0}, "14 or 14dB")


def number(value: object, name: str) -> float:
    return _quantity(value, name, {"": 1.0}, "2 or 0.5")


def whole(value: object, name: str) -> int:
    result = _quantity(value, name, {"": 1.0}, "10")
    if result != int(result):
        raise InputError(f"{name}: {value!r} is not a whole number")
    return int(result)


def boolean(value: object, name: str) -> bool:
    return choice(value, name, ("true", "false", "yes", "no", "on", "off")) in ("true", "yes", "on")


def choice(value: object, name: str, choices: tuple[str, ...]) -> str:
    word = str(value).strip().lower()
    if word not in choices:
        raise InputError(f"{name}: {value!r} is not one of {', '.join(choices)}")
    return word


def within(value: float, name: str, low: float, high: float) -> None:
    if not low <= value <= high:
        raise InputError(f"{name}: {value:g} is outside {low:g} to {high:g}")
