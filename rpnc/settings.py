"""Every setting, with its range. They come from a TOML file, from flags or from keywords. See docs/settings.md."""

import codecs
import difflib
import ipaddress
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from rpnc import units
from rpnc.errors import InputError
from rpnc.profiles import Profile, get_profile

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

CONFIG_VERSION = 1
MAX_CONFIG_BYTES = 1 << 20
UPLINK_HZ, DOWNLINK_HZ = 2.585e9, 2.185e9
MAX_LEAD_SLOTS = 7
ADDRESSES = {"a": "10.86.0.1/24", "b": "10.86.0.2/24"}
Parser = Callable[[object, str], Any]


def _setting(default: Any, parse: Parser, low: float | None = None, high: float = 0) -> Any:
    """A field. One whose default is None also takes the word "auto"."""

    def checked(value: object, name: str) -> Any:
        if default is None and (value is None or str(value).strip().lower() == "auto"):
            return None
        result = parse(value, name)
        if low is not None:
            units.within(result, name, low, high)
        return result

    return field(default=default, metadata={"parse": checked})


def _one_of(*choices: str) -> Parser:
    return lambda value, name: units.choice(value, name, choices)


def _text(value: object, name: str) -> str:
    if not isinstance(value, str | Path) or not str(value).strip() or "\0" in str(value):
        raise InputError(f"{name}: needs a text, not {value!r}")
    return str(value).strip()


def _profile(value: object, name: str) -> str:
    return str(get_profile(str(value)))


def _interface(value: object, name: str) -> str:
    if not re.fullmatch(r"[\w.-]{1,15}", text := _text(value, name), re.ASCII):
        raise InputError(f"{name}: {text!r} is no interface name; use up to 15 letters, digits, dots and dashes")
    return text


def _address(value: object, name: str) -> str:
    text = _text(value, name).lower()
    try:
        return text if text == "none" else str(ipaddress.ip_interface(text if "/" in text else f"{text}/24"))
    except ValueError:
        raise InputError(f"{name}: {value!r} is not an address like 10.86.0.1/24, or none") from None


def _window(value: object, name: str) -> int:
    return 0 if str(value).strip().lower() == "paper" else units.whole(value, name)


def _channel(value: object, name: str) -> str:
    text = _text(value, name)
    return (
        text if text.lower().endswith(".npy") else units.choice(text, name, ("flat", "rayleigh", "rician", "FILE.npy"))
    )


@dataclass(frozen=True)
class RadioSettings:
    device: str | None = _setting(None, _text)
    profile: str | None = _setting(None, _profile)  # "paper", unless a monitor's source names its own
    scheme: str | None = _setting(None, _one_of("pnc", "ts"))
    uplink_hz: float | None = _setting(None, units.hertz, 1e6, 100e9)
    downlink_hz: float | None = _setting(None, units.hertz, 1e6, 100e9)
    # Slots
    lead_slots: int | None = _setting(None, units.whole, 0, MAX_LEAD_SLOTS)
    sync: str = _setting("track", _one_of("track", "paper"))
    sync_window: int = _setting(10, units.whole, 1, 1000)
    reference_gap: int = _setting(4, units.whole, 1, 100)
    forward: bool = _setting(True, units.boolean)
    correlation: str = _setting("narrow", _one_of("narrow", "standard", "exhaustive"))
    realtime: bool = _setting(True, units.boolean)
    # USRPs
    tx_gain_db: float = _setting(0.0, units.decibels, 0, 90)
    rx_gain_db: float = _setting(20.0, units.decibels, 0, 93)
    tx_antenna: str = _setting("TX/RX", _text)
    rx_antenna: str = _setting("RX2", _text)
    clock_source: str = _setting("internal", _one_of("internal", "external", "gpsdo", "mimo"))
    lo_offset_hz: float | None = _setting(None, units.hertz, -100e6, 100e6)
    lead_in_ms: float = _setting(0.05, units.milliseconds, 0, 1)
    # IQ files
    file_format: str | None = _setting(None, _text)
    file_rate_hz: float | None = _setting(None, units.hertz, 1e5, 1e9)
    file_centre_hz: float | None = _setting(None, units.hertz, 0, 100e9)
    file_stream: int | None = _setting(None, units.whole, 0, 10_000)
    swap_iq: bool = _setting(False, units.boolean)

    @property
    def modem(self) -> Profile:
        return get_profile(self.profile or "paper")

    def carrier_hz(self, link: str) -> float:
        return (self.uplink_hz or UPLINK_HZ) if link == "up" else (self.downlink_hz or DOWNLINK_HZ)


@dataclass(frozen=True)
class LinkSettings:
    arq: bool = _setting(True, units.boolean)
    packing: bool = _setting(True, units.boolean)
    window: int | None = _setting(None, _window, 0, 128)  # 0 is the paper's formula
    peer_timeout_s: float = _setting(30.0, units.number, 2, 86400)
    tap: str = _setting("rpnc0", _interface)
    ip: str | None = _setting(None, _address)
    mtu: int = _setting(1500, units.whole, 68, 9000)


@dataclass(frozen=True)
class AirSettings:
    snr_db: float = _setting(20.0, units.decibels, -30, 200)
    seed: int = _setting(1, units.whole, 0, 2**53)
    loss: float = _setting(0.0, units.number, 0, 1)
    # Radios and paths
    ppm: float = _setting(2.5, units.number, 0, 15)
    ppm_a: float | None = _setting(None, units.number, -15, 15)
    ppm_b: float | None = _setting(None, units.number, -15, 15)
    ppm_relay: float | None = _setting(None, units.number, -15, 15)
    delay_a_samples: float = _setting(0.0, units.number, 0, 400)
    delay_b_samples: float = _setting(0.0, units.number, 0, 400)
    gain_a_db: float = _setting(0.0, units.decibels, -100, 40)
    gain_b_db: float = _setting(0.0, units.decibels, -100, 40)
    channel: str = _setting("flat", _channel)
    doppler_hz: float = _setting(0.5, units.hertz, 0, 20)
    rician_k_db: float = _setting(6.0, units.decibels, -30, 40)
    fading: bool = _setting(False, units.boolean)
    # Front ends. Levels are against one user's signal.
    linewidth_hz: float = _setting(0.0, units.hertz, 0, 1e4)
    dc_db: float | None = _setting(None, units.decibels, -100, 40)
    iq_gain_db: float = _setting(0.0, units.decibels, -6, 6)
    iq_phase_deg: float = _setting(0.0, units.number, -45, 45)
    clip_db: float | None = _setting(None, units.decibels, -20, 60)
    adc_bits: int | None = _setting(None, units.whole, 2, 16)
    tone_db: float | None = _setting(None, units.decibels, -100, 40)
    tone_hz: float = _setting(1e6, units.hertz, -50e6, 50e6)


_SECTIONS = {"radio": RadioSettings, "link": LinkSettings, "air": AirSettings}
_FIELDS = {item.name: (section, item) for section, cls in _SECTIONS.items() for item in fields(cls)}
_ALIASES = {"snr": "snr_db", "uplink": "uplink_hz", "downlink": "downlink_hz"}


def setting_name(key: str, among: Iterable[str] = _FIELDS) -> str:
    name = key.strip().lower().replace("-", "_")
    name = _ALIASES.get(name, name)
    if name not in among:
        close = difflib.get_close_matches(name, among, 1)
        hint = f"did you mean {close[0]}?" if close else "docs/settings.md lists them"
        raise InputError(f"unknown setting {key!r}; {hint}")
    return name


def radio_settings(**values: object) -> RadioSettings:
    names = [item.name for item in fields(RadioSettings)]
    return Settings().updated({setting_name(key, names): value for key, value in values.items()}).radio


@dataclass(frozen=True)
class Settings:
    radio: RadioSettings = RadioSettings()
    link: LinkSettings = LinkSettings()
    air: AirSettings = AirSettings()

    def updated(self, values: Mapping[str, object]) -> "Settings":
        result = self
        for key, value in values.items():
            section, item = _FIELDS[setting_name(key)]
            parsed = item.metadata["parse"](value, item.name)
            result = replace(result, **{section: replace(getattr(result, section), **{item.name: parsed})})
        return result

    def __getitem__(self, name: str) -> Any:
        return getattr(getattr(self, _FIELDS[name][0]), name)

    def changes(self) -> dict[str, Any]:
        """The settings that differ from their defaults."""
        return {name: self[name] for name, (_, item) in _FIELDS.items() if self[name] != item.default}


def assignments(words: Iterable[str]) -> dict[str, str]:
    """KEY=VALUE words as a mapping."""
    pairs = [word.partition("=") for word in words]
    for key, sign, _ in pairs:
        if not sign:
            raise InputError(f"{key!r} needs a value, as in {key}=VALUE")
    return {key: value for key, _, value in pairs}


def _parse_toml(raw: bytes) -> dict[str, Any]:
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = re.sub(r"\r\n?", "\n", raw.decode("utf-16" if wide else "utf-8-sig")).replace("\N{NO-BREAK SPACE}", " ")
        return tomllib.loads(text)
    except UnicodeDecodeError as error:
        number = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {number} is not UTF-8; save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        if "\0" in text:
            raise InputError("it looks like UTF-16 without a byte-order mark; save the file as UTF-8") from None
        place = re.search(r"line (\d+)", str(error))
        line = text.rstrip().split("\n")[int(place[1]) - 1 if place else -1 :][:1] or [""]
        hint = '; quote words and units, as in "5M"' if "Invalid value" in str(error) or "newline" in str(error) else ""
        raise InputError(f"not valid TOML: {error} in {line[0][:80]!r}{hint}") from None
    except (RecursionError, ValueError):
        raise InputError("a value is nested too deeply, or has too many digits") from None


def _read_small(path: Path) -> bytes:
    with path.open("rb") as file:
        raw = file.read(MAX_CONFIG_BYTES + 1)
    if len(raw) > MAX_CONFIG_BYTES:
        raise InputError(f"too large for settings: the limit is {MAX_CONFIG_BYTES >> 20} MiB")
    return raw


def read_config(path: Path) -> Settings:
    """A TOML file. A key may stand at the top or in its section."""
    try:
        values: dict[str, object] = {}
        for outer, content in _parse_toml(_read_small(path)).items():
            section = units.choice(outer, "section", tuple(_SECTIONS)) if isinstance(content, dict) else None
            if outer.lower() == "version":
                if units.whole(content, "version") != CONFIG_VERSION:
                    raise InputError(f"version {content} is not {CONFIG_VERSION}; it may need a newer RPNC")
                continue
            for key, value in content.items() if section else [(outer, content)]:
                name = setting_name(key)
                if section not in (None, _FIELDS[name][0]):
                    raise InputError(f"{key} belongs in [{_FIELDS[name][0]}], not [{outer}]")
                if name in values:
                    raise InputError(f"{name} is set twice")
                values[name] = value
        return Settings().updated(values)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:  # an InputError, or a number that is too long even to print
        raise InputError(f"{path}: {error}") from None
