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
from rpnc.profiles import PROFILE_NAMES, AnyProfile, get_profile
from rpnc.radio.formats.iq import sdriq
from rpnc.radio.formats.iq.dates import parse_time_ns
from rpnc.radio.formats.iq.iq_file import Facts, IqFile, Segment
from rpnc.radio.formats.iq.samples import Layout, Number, Request, number_named
from rpnc.radio.formats.iq.source import Source, log
from rpnc.radio.phy.versions import waveform_version

RECORDING_VERSION = 1
_NEWEST_WAVEFORM = max(waveform_version(get_profile(name)) for name in PROFILE_NAMES)
WRITTEN_NUMBER = Number("f", 4)
_MAX_COUNT = 1 << 64
# SigMF has one rate for a recording. Writers that change it state each capture's under one of these keys.
_CAPTURE_RATE_KEYS = ("sdrangel:sample_rate", "core:sample_rate")


class _Capture(NamedTuple):
    start: int  # its first sample's number in the file
    length: int | None  # in samples. Only early versions state it, and SDRangel.
    header_bytes: int  # that lie before that sample
    global_index: int | None  # that sample's number at the radio, which also counts those that were lost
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
    if not 0 <= number <= _MAX_COUNT or not number.is_integer():
        raise ValueError(f"{key} is {number:g}, not a count")
    if isinstance(values[key], int):  # as a float, a great one has lost its last digits
        return values[key]
    return int(number)


def _text(values: dict[str, Any], key: str) -> str | None:
    value = values.get(key)
    return str(value) if value else None


class Metadata:
    def __init__(self, name: str, text: bytes) -> None:
        self.name = name
        self._document = parse_json(name, text, "global")
        self._about = self._document["global"]
        dataset = self._about.get("core:dataset")  # if it is not the usual .sigmf-data
        self.dataset = base_name(dataset) if isinstance(dataset, str) else ""
        self.only_metadata = self._about.get("core:metadata_only") is True
        self.profile = _text(self._about, "rpnc:profile")
        self.link = _text(self._about, "rpnc:link")
        self._told_of_rates = False
        with self._checking():
            if re.search(r"[\0-\x1f]", self.dataset):
                raise ValueError(f"core:dataset is {dataset!r:.40}, not a file's name")
            if self._is_from_a_newer_rpnc():
                raise InputError(f"{name} was recorded by a newer RPNC; upgrade to read it")

    def _is_from_a_newer_rpnc(self) -> bool:
        versions = [str(item["version"]) for item in self._extensions() if item.get("name") == "rpnc"]
        majors = [int(version.split(".")[0]) for version in versions]
        waveform = _count(self._about, "rpnc:waveform") or 0
        return waveform > _NEWEST_WAVEFORM or max(majors, default=0) > RECORDING_VERSION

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
            captures = [self._capture(values) for values in self._document.get("captures") or [{}]]
            trailing_bytes = _count(self._about, "core:trailing_bytes") or 0
            offset = _count(self._about, "core:offset") or 0
            swapped = (_number(self._about, "core:sample_rate") or 0) < 0  # by SDRangel's convention
        self._warn_of_unknown_extensions()
        captures.sort(key=lambda capture: capture.start)
        end_byte = None if source.size is None else source.size - trailing_bytes
        origin = _origin(offset, captures[0].start, layout.sample_bytes, end_byte)
        file = IqFile(source, layout, _segments(source, captures, origin, layout.sample_bytes, end_byte))
        file.swapped = swapped
        return file

    def _warn_of_unknown_extensions(self) -> None:
        needed = [str(item.get("name")) for item in self._extensions() if item.get("optional") is False]
        unknown = ", ".join(name for name in needed if name != "rpnc")
        if unknown:
            log.warning(
                "%s requires the extension %s, which RPNC does not know; reading without it", self.name, unknown
            )

    def _layout(self, request: Request) -> Layout:
        datatype = str(self._about.get("core:datatype")).strip().lower()
        real = datatype.startswith("r")
        complex_type = "c" + datatype.removeprefix("r") if real else datatype
        number = number_named(complex_type) or request.number
        if not number:
            raise ValueError(f"core:datatype is {datatype:.40}, not a type like cf32_le")
        if "sdrangel:version" in self._about and (number.kind, number.size) == ("i", 4):
            number = number._replace(used_bits=sdriq.WIDE_BITS)
        channels = _count(self._about, "core:num_channels") or 1
        width = channels if real else 2 * channels
        return request.layout(self.name, number, width)

    def _capture(self, values: dict[str, Any]) -> _Capture:
        if not isinstance(values, dict):
            raise ValueError("captures is not a list of objects")
        time_ns = None
        if date := values.get("core:datetime"):
            time_ns = parse_time_ns(str(date))
            if time_ns is None:
                log.warning("%s has the time %.40r, which is not ISO 8601; leaving it out", self.name, date)
        return _Capture(
            start=_count(values, "core:sample_start") or 0,
            length=values["core:length"] if isinstance(values.get("core:length"), int) else None,
            header_bytes=_count(values, "core:header_bytes") or 0,
            global_index=_count(values, "core:global_index"),
            facts=Facts(self._rate_hz(values), _number(values, "core:frequency"), time_ns),
        )

    def _rate_hz(self, capture: dict[str, Any]) -> float | None:
        stated = [_number(capture, key) for key in _CAPTURE_RATE_KEYS] + [_number(self._about, "core:sample_rate")]
        rate_hz = next((abs(rate_hz) for rate_hz in stated if rate_hz), None)
        for key, value in capture.items():
            is_unknown = key.endswith(":sample_rate") and key not in _CAPTURE_RATE_KEYS
            if is_unknown and value != rate_hz and not self._told_of_rates:
                self._told_of_rates = True
                message = "%s gives a capture another rate in %.40r, which RPNC does not know; it may not decode"
                log.warning(message, self.name, key)
        return rate_hz


def _origin(offset: int, first_start: int, sample_bytes: int, end_byte: int | None) -> int:
    """The number of the dataset's first sample. That should be core:offset, but writers differ."""
    # Some leave the offset out of their captures' numbers, so that the first would begin before the file.
    origin = offset if first_start >= offset else 0
    # Others count from an offset that they do not state, so that it would begin after the file's end.
    if end_byte is not None and (first_start - origin) * sample_bytes >= end_byte:
        return first_start
    return origin


def _segments(
    source: Source, captures: list[_Capture], origin: int, sample_bytes: int, end_byte: int | None
) -> Iterator[Segment]:
    """`origin` is the number of the dataset's first sample."""
    first = captures[0]
    lead = first.start - origin
    if lead:  # no capture describes these samples, so the first one stands in
        yield Segment(0, lead, first.facts, dated_sample=lead)
    at_byte = lead * sample_bytes
    # The radio's count runs ahead of the file's. Whatever it gains from one capture to the next was lost between them.
    radio_ahead = 0 if first.global_index is None else first.global_index - first.start
    for capture, following in zip(captures, [*captures[1:], None], strict=True):
        at_byte += capture.header_bytes
        lost = None
        if capture.global_index is not None:
            lost = capture.global_index - capture.start - radio_ahead
            radio_ahead += lost
        if not source.reaches(at_byte):
            return
        remaining = None if end_byte is None else max(end_byte - at_byte, 0) // sample_bytes
        if following is None:
            yield Segment(at_byte, remaining, capture.facts, lost=lost)
            if capture.length and source.position >= at_byte + (capture.length + 1) * sample_bytes:
                # SDRangel describes a capture when it ends, so a kill leaves samples that none describes.
                log.warning("%s goes on after its last capture; the rest was read with the same tuning", source.name)
        else:
            stated = following.start - capture.start
            length = stated if remaining is None else min(remaining, stated)
            yield Segment(at_byte, length, capture.facts, lost=lost)
            at_byte += stated * sample_bytes


def write_meta(path: Path, profile: AnyProfile, link: str, captures: list[dict[str, Any]]) -> None:
    """In one step, and without a checksum, so that it fits the samples whenever the writer stops."""
    from sigmf import SigMFFile

    about = {
        "core:datatype": "cf32_le",
        "core:sample_rate": profile.grid.rate_hz,
        "core:recorder": f"RPNC {__version__}",
        "core:extensions": [{"name": "rpnc", "version": f"{RECORDING_VERSION}.0.0", "optional": True}],
        "rpnc:profile": str(profile),
        "rpnc:link": link,
        "rpnc:waveform": waveform_version(profile),
    }
    with replacing(path) as draft:
        draft.write_text(SigMFFile({"global": about, "captures": captures, "annotations": []}).dumps())
