"""What common recorders put in a file's name. Only their own patterns count: "test_5MHz" could mean anything."""

import datetime
import re

from rpnc import units
from rpnc.radio.formats.iq.iq_file import Facts
from rpnc.radio.formats.iq.samples import Number

_DECIMAL = r"\d+(?:\.\d+)?"
_CENTRE = rf"(?P<centre>{_DECIMAL}[kMG]?Hz)"
_GQRX = r"gqrx_(?P<utc>\d{8}_\d{6})_(?P<centre>\d+)_(?P<rate>\d+)_fc"
_PATTERNS = (
    _GQRX,
    rf"baseband_{_CENTRE}(?:_(?P<local>\d\d-\d\d-\d\d_\d\d-\d\d-\d{{4}}))?",  # SDR++
    rf"(?P<utc>\d{{8}}_\d{{6}})Z_{_CENTRE}",  # SDR#, and those that follow it
    rf"SDRSharp_\d{{8}}_\d{{6}}_{_CENTRE}",  # without the Z, the zone is unknown
    rf"(?<![^_-])(?P<centre>{_DECIMAL}(?:M|[kMG]?Hz))_(?P<rate>{_DECIMAL}(?:k|[kMG]?sps))(?![a-z\d])",  # rtl_433
)


def _time_ns(parts: dict[str, str]) -> int | None:
    if not parts.get("utc") and not parts.get("local"):
        return None
    try:
        if parts.get("utc"):
            moment = datetime.datetime.strptime(parts["utc"], "%Y%m%d_%H%M%S").replace(tzinfo=datetime.timezone.utc)
        else:
            moment = datetime.datetime.strptime(parts["local"], "%H-%M-%S_%d-%m-%Y")
        return round(moment.timestamp()) * 10**9
    except (ValueError, OverflowError):
        return None


def facts_in_name(name: str) -> Facts:
    for pattern in _PATTERNS:
        if match := re.search(pattern, name, re.IGNORECASE):
            parts = match.groupdict()
            rate_hz = units.hertz(parts["rate"], name) if "rate" in parts else None
            return Facts(rate_hz, units.hertz(parts["centre"], name), _time_ns(parts))
    return Facts()


def number_in_name(name: str) -> Number | None:
    """gqrx's "fc" is complex floats."""
    return Number("f", 4) if re.search(_GQRX, name, re.IGNORECASE) else None
