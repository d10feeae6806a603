"""SigMF's metadata, from version 0.0.2 on: what it says about a dataset, and how ours is written."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from rpnc import __version__
from rpnc.errors import InputError
from rpnc.host.spool import replacing
from rpnc.profiles import Profile
from rpnc.radio.formats.iq.dates import parse_time_ns
from rpnc.radio.formats.iq.model import Facts, IqFile, Segment
from rpnc.radio.formats.iq.samples import Layout, Number, Request, number_named
from rpnc.radio.formats.iq.source import Source, log
from rpnc.radio.phy.waveform import VERSION

RECORDING_VERSION = 1
WRITTEN_NUMBER = Number("f", 4)
_MAX_COUNT = 1 << 64


class _Capture(NamedTuple):
    start: int
    header_bytes: int
    global_index: int | None
    facts: Facts


def parse_json(name: str, text: bytes, key: str) -> dict[str, Any]:
    """A document that has an object under `key`. A description in another code page does no harm."""
    try:
        document = json.loads(text.decode(json.detect_encoding(text), "replace"), strict=False)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not JSON: {error}") from None
    if not isinstance(document, dict) or not isinstance(document.get(key), dict):
        raise InputError(f'{name} has no "{key}" object, so it is not SigMF')
    return document


def base_name(path: str) -> str:
    """Without folders, also those of Windows. A recording's files lie side by side, and nowhere else."""
    return re.split(r"[/\\]", path)[-1]


def _number(values: dict[str, Any], key: str) -> float | None:
    value = values.get(key)
    if value is None:
        return None
    with suppress(TypeError, ValueError, OverflowError):
        if math.isfinite(float(value)):
            return float(value)
    raise ValueError(f"{key} is {value!r:.40}, not a number")


def _count(values: dict[str, Any], key: str) -> int | None:
    number = _number(values, key)
    if number is None:
        return None
    if not 0 <= number <= _MAX_COUNT or number % 1:
        raise ValueError(f"{key} is {number:g}, not a count")
    return values[key] if isinstance(values[key], int) else int(number)


class Metadata:
    def __init__(self, name: str, text: bytes) -> None:
        self.name = name
        self._document = parse_json(name, text, "global")
        self._about = about = self._document["global"]
        dataset = about.get("core:dataset")  # if it is not the usual .sigmf-data
        self.dataset = base_name(dataset) if isinstance(dataset, str) else ""
        self.only_metadata = about.get("core:metadata_only") is True
        self.profile = str(about.get("rpnc:profile") or "") or None
        self.link = str(about.get("rpnc:link") or "") or None
        with self._checking():
            if re.search(r"[\0-\x1f]", self.dataset):
                raise ValueError(f"core:dataset is {dataset!r:.40}, not a file's name")
            ours = [item["version"] for item in self._extensions() if item.get("name") == "rpnc"]
            recording_version = max((int(str(version).split(".")[0]) for version in ours), default=0)
            if (_count(about, "rpnc:waveform") or 0) > VERSION or recording_version > RECORDING_VERSION:
                raise InputError(f"{name} was recorded by a newer RPNC; upgrade to read it")

    @contextmanager
    def _checking(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (TypeError, ValueError, KeyError, AttributeError) as error:
            raise InputError(f"{self.name} is not valid SigMF: {error}") from None

    def _extensions(self) -> list[dict[str, Any]]:
        """Before 1.0.0 they were an object, which gave each name a version or the word "optional"."""
        listed = self._about.get("core:extensions") or []
        if isinstance(listed, dict):
            return [{"name": name, "version": "0", "optional": told == "optional"} for name, told in listed.items()]
        return [item for item in listed if isinstance(item, dict)]

    def open(self, source: Source, request: Request) -> IqFile:
        """The dataset that this describes."""
        with self._checking():
            layout = self._layout(request)
            captures = sorted(map(self._capture, self._document.get("captures") or [{}]), key=lambda c: c.start)
            trailing_bytes = _count(self._about, "core:trailing_bytes") or 0
            origin = _count(self._about, "core:offset") or 0
        needed = [str(item.get("name")) for item in self._extensions() if item.get("optional") is False]
        if unknown := ", ".join(name for name in needed if name != "rpnc"):
            log.warning(
                "%s requires the extension %s, which RPNC does not know; reading without it", self.name, unknown
            )
        end_byte = None if source.size is None else source.size - trailing_bytes
        # Writers differ on whether sample numbers include the offset, and some count from an offset they do not state.
        if captures[0].start < origin:
            origin = 0
        if end_byte is not None and (captures[0].start - origin) * layout.sample_bytes >= end_byte:
            origin = captures[0].start
        return IqFile(source, layout, _segments(source, captures, origin, layout.sample_bytes, end_byte))

    def _layout(self, request: Request) -> Layout:
        datatype = str(self._about.get("core:datatype")).strip().lower()
        real = datatype.startswith("r")
        number = number_named("c" + datatype[1:] if real else datatype) or request.number
        if not number:
            raise ValueError(f"core:datatype is {datatype:.40}, not a type like cf32_le")
        channels = _count(self._about, "core:num_channels") or 1
        return request.layout(self.name, number, channels if real else 2 * channels)

    def _capture(self, values: dict[str, Any]) -> _Capture:
        if not isinstance(values, dict):
            raise ValueError("captures is not a list of objects")
        time_ns = None
        if date := values.get("core:datetime"):
            time_ns = parse_time_ns(str(date))
            if time_ns is None:
                log.warning("%s has the time %.40r, which is not ISO 8601; leaving it out", self.name, date)
        rate_hz = _number(values, "core:sample_rate") or _number(self._about, "core:sample_rate")
        return _Capture(
            start=_count(values, "core:sample_start") or 0,
            header_bytes=_count(values, "core:header_bytes") or 0,
            global_index=_count(values, "core:global_index"),
            facts=Facts(rate_hz or None, _number(values, "core:frequency"), time_ns),
        )


def _segments(
    source: Source, captures: list[_Capture], origin: int, sample_bytes: int, end_byte: int | None
) -> Iterator[Segment]:
    """`origin` is the number of the dataset's first sample."""
    first = captures[0]
    if lead := first.start - origin:  # no capture describes these samples, so the first one stands in
        yield Segment(0, lead, first.facts, dated_sample=lead)
    at = lead * sample_bytes
    ahead = 0 if first.global_index is None else first.global_index - first.start  # the radio's count, of the file's
    for capture, following in zip(captures, [*captures[1:], None], strict=True):
        at += capture.header_bytes
        lost = None
        if capture.global_index is not None:
            lost = capture.global_index - capture.start - ahead
            ahead += lost
        if not source.reaches(at):
            return
        length = None if end_byte is None else max(end_byte - at, 0) // sample_bytes
        if following:
            stated = following.start - capture.start
            length = stated if length is None else min(length, stated)
        yield Segment(at, length, capture.facts, lost=lost)
        if following:
            at += stated * sample_bytes


def write_meta(path: Path, profile: Profile, link: str, captures: list[dict[str, Any]]) -> None:
    """In one step, and without a checksum, so that it fits the samples whenever the writer stops."""
    from sigmf import SigMFFile

    about = {
        "core:datatype": "cf32_le",
        "core:sample_rate": profile.grid.rate_hz,
        "core:recorder": f"RPNC {__version__}",
        "core:extensions": [{"name": "rpnc", "version": f"{RECORDING_VERSION}.0.0", "optional": True}],
        "rpnc:profile": str(profile),
        "rpnc:link": link,
        "rpnc:waveform": VERSION,
    }
    with replacing(path) as draft:
        draft.write_text(SigMFFile({"global": about, "captures": captures, "annotations": []}).dumps())
