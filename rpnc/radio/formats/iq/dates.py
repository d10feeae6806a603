"""ISO 8601 times to the nanosecond. Python reads only microseconds, and before 3.11 only one spelling."""

import datetime
import re
from fractions import Fraction

_ISO = re.compile(
    r"""
    \+?(?P<year>\d{4})
    (?: -?W(?P<week>\d\d) (?:-?(?P<weekday>\d))?
      | -?(?P<month>\d\d) -?(?P<day>\d\d)
      | -?(?P<ordinal>\d{3})
      | -(?P<only_month>\d\d)
    )?
    (?: [T\s] (?P<hour>[01]\d|2[0-4]) (?::?(?P<minute>[0-5]\d) (?::?(?P<second>[0-5]\d|60))?)?
        (?:[.,](?P<fraction>\d{1,99}))?
    )?
    \s? (?: (?P<sign>[-+\u2212]) (?P<zone_hour>[01]\d|2[0-3]) (?::?(?P<zone_minute>[0-5]\d))? )? (?:Z|UTC)?
    """,
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_EPOCH = datetime.date(1970, 1, 1)
_DAY_S = 86400
_UNITS_S = {"hour": 3600, "minute": 60, "second": 1}


def _date(match: re.Match[str]) -> datetime.date:
    year = int(match["year"])
    if match["week"]:
        return datetime.date.fromisocalendar(year, int(match["week"]), int(match["weekday"] or 1))
    if match["ordinal"]:
        date = datetime.date(year, 1, 1) + datetime.timedelta(int(match["ordinal"]) - 1)
        if date.year != year:
            raise ValueError("no such day")
        return date
    return datetime.date(year, int(match["month"] or match["only_month"] or 1), int(match["day"] or 1))


def _time_of_day_s(match: re.Match[str]) -> Fraction:
    """A fraction belongs to the last part that is given: 12:30.5 is 12:30:30."""
    seconds = 0
    last_unit_s = 0
    for part, unit_s in _UNITS_S.items():
        if match[part]:
            seconds += int(match[part]) * unit_s
            last_unit_s = unit_s
    return seconds + Fraction(f"0.{match['fraction'] or 0}") * last_unit_s


def _ahead_of_utc_s(match: re.Match[str]) -> int:
    zone_s = int(match["zone_hour"] or 0) * _UNITS_S["hour"] + int(match["zone_minute"] or 0) * _UNITS_S["minute"]
    return zone_s if match["sign"] == "+" else -zone_s


def parse_time_ns(text: str) -> int | None:
    """Since the Unix epoch, or None if it is no time. Without a zone, it is in UTC."""
    match = _ISO.fullmatch(text.strip())
    if not match:
        return None
    try:
        days = (_date(match) - _EPOCH).days
    except (ValueError, OverflowError):
        return None
    seconds = days * _DAY_S + _time_of_day_s(match) - _ahead_of_utc_s(match)
    return int(seconds * 10**9)


def format_time(time_ns: int) -> str:
    """To the microsecond, as SigMF spells it."""
    moment = datetime.datetime(1970, 1, 1) + datetime.timedelta(microseconds=time_ns // 1000)
    return f"{moment:%Y-%m-%dT%H:%M:%S.%f}Z"
