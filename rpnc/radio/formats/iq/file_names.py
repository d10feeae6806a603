"""What common recorders put in a file's name. Only their own patterns count: "test_5MHz" could mean anything."""

import datetime
import re
from pathlib import Path
from typing import NamedTuple

from rpnc import units
from rpnc.errors import InputError
from rpnc.radio.formats.iq.iq_file import Facts, Hint
from rpnc.radio.formats.iq.samples import Number, number_named

# Recorders' own suffixes for raw files. URH counts the bits of I and Q together, and a PortaPack those of each.
_RECORDERS_TYPES = {
    "complex": "cf32",
    "complex16s": "ci8",
    "complex16u": "cu8",
    "complex32s": "ci16",
    "complex32u": "cu16",
    "coco": "cf32",  # URH's archive of one such file
    "c8": "ci8",
    "c16": "ci16",
}


class _Pattern(NamedTuple):
    text: str  # with the group centre, and perhaps rate and time
    time_format: str = ""
    zone: datetime.timezone | None = None  # None is this host's


_DECIMAL = r"\d+(?:\.\d+)?"
_CENTRE = rf"(?P<centre>{_DECIMAL}[kMG]?Hz)"
_DATE_AND_TIME = r"(?P<time>\d{8}_\d{6})"
_GQRX = _Pattern(rf"gqrx_{_DATE_AND_TIME}_(?P<centre>\d+)_(?P<rate>\d+)_fc", "%Y%m%d_%H%M%S", datetime.timezone.utc)
# URH writes an underscore for the decimal point, and keeps three decimals.
_URH_DECIMAL = r"\d+(?:[_.]\d{1,3})?[kMG]?"
_URH = _Pattern(rf"(?:-{_DATE_AND_TIME})?-(?P<centre>{_URH_DECIMAL}Hz)-(?P<rate>{_URH_DECIMAL}Sps)", "%Y%m%d_%H%M%S")
_URH_GIGAHERTZ_ROUNDING_HZ = 0.5e6
_EXPONENTIAL = r"\d\.\d+e\+\d\d"
_PATTERNS = (
    _GQRX,
    _URH,
    # osmocom_fft
    _Pattern(rf"-f(?P<centre>{_EXPONENTIAL})-s(?P<rate>{_EXPONENTIAL})(?:-t(?P<time>\d{{14}}))?", "%Y%m%d%H%M%S"),
    # SDR++
    _Pattern(rf"baseband_{_CENTRE}(?:_(?P<time>\d\d-\d\d-\d\d_\d\d-\d\d-\d{{4}}))?", "%H-%M-%S_%d-%m-%Y"),
    # SDR#, and those that follow it. Without the Z, the zone is unknown.
    _Pattern(rf"{_DATE_AND_TIME}Z_{_CENTRE}", "%Y%m%d_%H%M%S", datetime.timezone.utc),
    _Pattern(rf"SDRSharp_\d{{8}}_\d{{6}}_{_CENTRE}"),
    # A PortaPack. It does not pad hours, minutes and seconds to two digits, so they cannot be told apart.
    _Pattern(r"_\d{8}T\d{3,6}_ *(?P<centre>\d+Hz)\.C(?:8|16)\b"),
    # rtl_433
    _Pattern(rf"(?<![^_-])(?P<centre>{_DECIMAL}(?:M|[kMG]?Hz))_(?P<rate>{_DECIMAL}(?:k|[kMG]?sps))(?![a-z\d])"),
)


def _time_ns(text: str | None, pattern: _Pattern) -> int | None:
    if not text:
        return None
    try:
        moment = datetime.datetime.strptime(text, pattern.time_format).replace(tzinfo=pattern.zone)
        return round(moment.timestamp()) * 10**9
    except (ValueError, OverflowError):
        return None


def _hertz(text: str | None) -> float | None:
    if not text:
        return None
    try:
        return units.hertz(text.replace("_", "."), "name")
    except InputError:  # it has too many digits for a float
        return None


def facts_in_name(name: str) -> Facts:
    for pattern in _PATTERNS:
        if match := re.search(pattern.text, name, re.IGNORECASE | re.ASCII):
            parts = match.groupdict()
            return Facts(_hertz(parts.get("rate")), _hertz(parts["centre"]), _time_ns(parts.get("time"), pattern))
    return Facts()


def hint_in_name(name: str) -> Hint:
    urh = re.search(_URH.text, name, re.IGNORECASE)
    is_coarse = urh and urh["centre"].lower().endswith("ghz")
    return Hint("its name", facts_in_name(name), _URH_GIGAHERTZ_ROUNDING_HZ if is_coarse else 0.0)


def number_to_read(word: str) -> Number | None:
    """By a suffix or a format's name. Those of recorders count too, although nothing is written under them."""
    word = word.lower().lstrip(".")
    return number_named(_RECORDERS_TYPES.get(word, word))


def number_in_name(path: Path) -> Number | None:
    """`path` has no suffix of compression. gqrx's "fc" is complex floats."""
    if number := number_to_read(path.suffix):
        return number
    return Number("f", 4) if re.search(_GQRX.text, path.name, re.IGNORECASE) else None
