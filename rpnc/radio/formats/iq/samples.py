"""How samples are stored as numbers, and their conversion to and from complex64."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rpnc.errors import InputError

# Other tools' names for SigMF's.
_ALIASES = {
    **dict.fromkeys(("fc32", "cfile"), "cf32"),
    "fc64": "cf64",
    **dict.fromkeys(("sc32", "cs32"), "ci32"),
    **dict.fromkeys(("sc16", "cs16"), "ci16"),
    **dict.fromkeys(("sc8", "cs8"), "ci8"),
}
RAW_FORMATS = "cf32, cf64, sc16, cs8 or cu8, with _be added for big-endian"
_MAX_CHANNELS = 256
# NumPy's default integers have 64 bits but hold a converter's few, which that full scale would make too faint.
_MAX_FULL_SCALE = 2.0**31


class Number(NamedTuple):
    """The type of one I or Q. Unlike numpy's types, it can have three bytes."""

    kind: str  # "f", "i" or "u", as in numpy
    size: int  # in bytes
    order: str = "<"

    def decode(self, data: np.ndarray) -> np.ndarray:
        """Bytes as float32, with an integer's full scale at 1. NaN and infinity, which spoil a burst, become 0."""
        if self.size == 3:
            low_byte = (1, 0) if self.order == "<" else (0, 1)
            return self._replace(size=4).decode(np.pad(data.reshape(-1, 3), ((0, 0), low_byte)).ravel())
        with np.errstate(over="ignore", invalid="ignore"):
            floats = data.view(self.dtype).astype(np.float32, copy=False)
        if self.kind == "f":
            return floats if np.isfinite(floats).all() else np.nan_to_num(floats, posinf=0, neginf=0)
        half = 2.0 ** (8 * self.size - 1)
        if self.kind == "u":
            floats -= half - 0.5
        floats *= 1 / min(half, _MAX_FULL_SCALE)
        return floats

    def encode(self, samples: np.ndarray) -> bytes:
        """complex64 as I and Q in turn. Integers clip at 1."""
        values = samples.view(np.float32)
        if self.kind != "f":
            half = 2.0 ** (8 * self.size - 1)
            middle = half - 0.5 if self.kind == "u" else 0.0
            peak = np.nextafter(half - 1, 0)  # for 64 bits, the float half - 1 is half itself
            values = np.rint(np.clip(values, -1, 1).astype(float) * peak + middle)
        return values.astype(self.dtype, copy=False).tobytes()

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(f"{self.order}{self.kind}{self.size}")


def number_named(name: str) -> Number | None:
    """By a raw format's name or a complex SigMF datatype, such as sc16 or cf32_be."""
    base, _, order = name.lower().lstrip(".").partition("_")
    match = re.fullmatch(r"c([fiu])(8|16|32|64)", _ALIASES.get(base, base))
    if not match or match[0] == "cf8" or order not in ("", "le", "be"):
        return None
    return Number(match[1], int(match[2]) // 8, ">" if order == "be" else "<")


class Layout(NamedTuple):
    """A sample is `width` numbers. Ours are I at `first` and Q after it, or else a single real one."""

    number: Number
    width: int = 2
    first: int = 0
    real: bool = False

    @property
    def sample_bytes(self) -> int:
        return self.number.size * self.width

    def decode(self, data: np.ndarray) -> np.ndarray:
        """Leaves out a last sample that is not whole."""
        rows = self.number.decode(data[: data.size - data.size % self.sample_bytes]).reshape(-1, self.width)
        if self.real:
            return rows[:, self.first].astype(np.complex64)
        return np.ascontiguousarray(rows[:, self.first : self.first + 2]).view(np.complex64).ravel()


class Request(NamedTuple):
    """What the user said about a file."""

    number: Number | None = None
    stream: int | None = None

    def choose(self, name: object, kind: str, labels: Sequence[str]) -> int:
        """Which of several channels or recordings to read."""
        if self.stream is None and len(labels) == 1:
            return 0
        if self.stream is None or self.stream >= len(labels):
            listed = ", ".join(f"{place} for {label}" for place, label in enumerate(labels[:8]))
            raise InputError(f"{name} holds {len(labels)} {kind}; choose one with --stream: {listed}")
        return self.stream

    def layout(self, name: object, number: Number, width: int) -> Layout:
        """For samples of `width` numbers. These pair up as I and Q, unless one would be left over."""
        if not 1 <= width <= _MAX_CHANNELS:
            raise InputError(f"{name} has {width} numbers in each sample; 1 to {_MAX_CHANNELS} can be read")
        if self.number:
            number = self.number
            width = max(width, 2)
        real = width % 2 == 1
        firsts = range(0, width, 1 if real else 2)
        chosen = self.choose(name, "channel(s)", [f"channel {place + 1}" for place in range(len(firsts))])
        return Layout(number, width, firsts[chosen], real)
