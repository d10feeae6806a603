"""How samples are stored as numbers, and their conversion to and from complex64."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rpnc.errors import InputError

# Other tools' names for SigMF's.
_ALIASES = {
    "fc32": "cf32",
    "cfile": "cf32",
    "fc64": "cf64",
    "sc32": "ci32",
    "cs32": "ci32",
    "sc16": "ci16",
    "cs16": "ci16",
    "sc8": "ci8",
    "cs8": "ci8",
}
RAW_FORMATS = "cf32, cf64, sc16, cs8 or cu8, with _be added for big-endian"
_MAX_CHANNELS = 256
_LISTED_CHOICES = 8  # that an error message names
# NumPy's default integers have 64 bits but hold a converter's few, which that full scale would make too faint.
_MAX_FULL_SCALE = 2.0**31


class Number(NamedTuple):
    """The type of one I or Q. Unlike numpy's types, it can have three bytes."""

    kind: str  # "f", "i" or "u", as in numpy
    size: int  # in bytes
    order: str = "<"
    used_bits: int | None = None  # of a signed integer that fills only the low end of its bytes

    def decode(self, data: np.ndarray) -> np.ndarray:
        """Bytes as float32, with an integer's full scale at 1. NaN and infinity, which spoil a burst, become 0."""
        if self.size == 3:
            return self._replace(size=4).decode(self._widened(data))
        with np.errstate(over="ignore", invalid="ignore"):
            floats = data.view(self.dtype).astype(np.float32, copy=False)
        if self.kind == "f":
            if np.isfinite(floats).all():
                return floats
            return np.nan_to_num(floats, posinf=0, neginf=0)
        if self.kind == "u":
            floats -= self._zero_level
        floats *= 1 / min(self._half_range, _MAX_FULL_SCALE)
        return floats

    def _widened(self, data: np.ndarray) -> np.ndarray:
        """Numbers of three bytes as numbers of four, whose lowest byte is 0."""
        before_and_after = (1, 0) if self.order == "<" else (0, 1)
        return np.pad(data.reshape(-1, 3), ((0, 0), before_and_after)).ravel()

    def encode(self, samples: np.ndarray) -> bytes:
        """complex64 as I and Q in turn. Integers clip at 1."""
        values = samples.view(np.float32)
        if self.kind != "f":
            # For 64 bits, subtracting 1 does not change the float, and the peak would overflow. So take the next below.
            peak = np.nextafter(self._half_range - 1, 0)
            values = np.rint(np.clip(values, -1, 1).astype(float) * peak + self._zero_level)
        return values.astype(self.dtype, copy=False).tobytes()

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(f"{self.order}{self.kind}{self.size}")

    @property
    def _half_range(self) -> float:
        """Of an integer."""
        return 2.0 ** ((self.used_bits or 8 * self.size) - 1)

    @property
    def _zero_level(self) -> float:
        """An unsigned integer's lies between its two middle values."""
        return self._half_range - 0.5 if self.kind == "u" else 0.0


def number_named(name: str) -> Number | None:
    """By a raw format's name or a complex SigMF datatype, such as sc16 or cf32_be."""
    base, _, order = name.lower().lstrip(".").partition("_")
    base = _ALIASES.get(base, base)
    match = re.fullmatch(r"c(?P<kind>[fiu])(?P<bits>8|16|32|64)", base)
    if not match or base == "cf8" or order not in ("", "le", "be"):
        return None
    return Number(match["kind"], int(match["bits"]) // 8, ">" if order == "be" else "<")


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
        whole_bytes = data.size - data.size % self.sample_bytes
        rows = self.number.decode(data[:whole_bytes]).reshape(-1, self.width)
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
            listed = ", ".join(f"{place} for {label}" for place, label in enumerate(labels[:_LISTED_CHOICES]))
            raise InputError(f"{name} holds {len(labels)} {kind}; choose one with --stream: {listed}")
        return self.stream

    def layout(self, name: object, number: Number, width: int) -> Layout:
        """For samples of `width` numbers. These pair up as I and Q, unless one would be left over."""
        if not 1 <= width <= _MAX_CHANNELS:
            raise InputError(f"{name} has {width} numbers in each sample; 1 to {_MAX_CHANNELS} can be read")
        if self.number:  # the user's word overrides the file's, and always names a complex type
            number = self.number
            width = max(width, 2)
        real = width % 2 == 1
        channel_width = 1 if real else 2
        firsts = range(0, width, channel_width)
        chosen = self.choose(name, "channel(s)", [f"channel {place + 1}" for place in range(len(firsts))])
        return Layout(number, width, firsts[chosen], real)
