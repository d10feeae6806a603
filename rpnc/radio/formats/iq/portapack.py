"""The text file in which a PortaPack states a capture's rate and centre: BBD_0001.TXT beside BBD_0001.C16 or .C8."""

from pathlib import Path

from rpnc import units
from rpnc.errors import InputError
from rpnc.host.compression import plain_name
from rpnc.radio.formats.iq.iq_file import Facts
from rpnc.radio.formats.iq.source import Source, log

_CAPTURE_SUFFIXES = (".c16", ".c8")
_MAX_TEXT_BYTES = 4096  # that are looked at. A PortaPack writes five short lines at most.


def text_name(capture: Path) -> str | None:
    """None if the name is not that of a PortaPack's capture."""
    plain = plain_name(capture)
    return f"{plain.stem}.TXT" if plain.suffix.lower() in _CAPTURE_SUFFIXES else None


def read_facts(text: Source) -> Facts:
    """From lines of KEY=VALUE, in any order."""
    values = {}
    for line in text.read(_MAX_TEXT_BYTES).decode("utf-8-sig", "replace").splitlines():
        key, _, value = line.partition("=")
        values[key.strip()] = value
    return Facts(_hertz(text, values, "sample_rate"), _hertz(text, values, "center_frequency"))


def _hertz(text: Source, values: dict[str, str], key: str) -> float | None:
    try:
        return units.hertz(values.get(key, ""), key) or None
    except InputError:
        log.warning("%s gives no number for %s; going on without it", text.name, key)
        return None
