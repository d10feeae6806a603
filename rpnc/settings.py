"""Every setting, with its range. They come from a TOML file, from flags or from keywords. See docs/settings.md."""

import difflib
import ipaddress
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from rpnc import units
from rpnc.errors import InputError
from rpnc.profiles import Profile, get_profile
from rpnc.setting_fields import one_of, setting, text
from rpnc.toml_file import read_toml

CONFIG_VERSION = 1
UPLINK_HZ, DOWNLINK_HZ = 2.585e9, 2.185e9
MAX_LEAD_SLOTS = 7
ADDRESSES = {"a": "10.86.0.1/24", "b": "10.86.0.2/24"}


def _profile(value: object, name: str) -> str:
    return str(get_profile(str(value)))


def _interface(value: object, name: str) -> str:
    word = text(value, name)
    if not re.fullmatch(r"[\w.-]{1,15}", word, re.ASCII):
        raise InputError(f"{name}: {word!r} is no interface name; use up to 15 letters, digits, dots and dashes")
    return word


def _address(value: object, name: str) -> str:
    word = text(value, name).lower()
    if word == "none":
        return word
    try:
        return str(ipaddress.ip_interface(word if "/" in word else f"{word}/24"))
    except ValueError:
        raise InputError(f"{name}: {value!r} is not an address like 10.86.0.1/24, or none") from None


def _window(value: object, name: str) -> int:
    return 0 if str(value).strip().lower() == "paper" else units.whole(value, name)


def _channel(value: object, name: str) -> str:
    word = text(value, name)
    if word.lower().endswith(".npy"):
        return word
    return units.choice(word, name, ("flat", "rayleigh", "rician", "FILE.npy"))


@dataclass(frozen=True)
class RadioSettings:
    device: str | None = setting(None, text)
    profile: str | None = setting(None, _profile)  # "paper", unless a monitor's source names its own
    scheme: str | None = setting(None, one_of("pnc", "ts"))
    uplink_hz: float | None = setting(None, units.hertz, 1e6, 100e9)
    downlink_hz: float | None = setting(None, units.hertz, 1e6, 100e9)
    # Slots
    lead_slots: int | None = setting(None, units.whole, 0, MAX_LEAD_SLOTS)
    sync: str = setting("track", one_of("track", "paper"))
    sync_window: int = setting(10, units.whole, 1, 1000)
    reference_gap: int = setting(4, units.whole, 1, 100)
    forward: bool = setting(True, units.boolean)
    correlation: str = setting("narrow", one_of("narrow", "standard", "exhaustive"))
    realtime: bool = setting(True, units.boolean)
    # USRPs
    tx_gain_db: float = setting(0.0, units.decibels, 0, 90)
    rx_gain_db: float = setting(20.0, units.decibels, 0, 93)
    tx_antenna: str = setting("TX/RX", text)
    rx_antenna: str = setting("RX2", text)
    clock_source: str = setting("internal", one_of("internal", "external", "gpsdo", "mimo"))
    lo_offset_hz: float | None = setting(None, units.hertz, -100e6, 100e6)
    lead_in_ms: float = setting(0.05, units.milliseconds, 0, 1)
    # IQ files
    file_format: str | None = setting(None, text)
    file_rate_hz: float | None = setting(None, units.hertz, 1e5, 1e9)
    file_centre_hz: float | None = setting(None, units.hertz, 0, 100e9)
    file_stream: int | None = setting(None, units.whole, 0, 10_000)
    swap_iq: bool = setting(False, units.boolean)

    @property
    def modem(self) -> Profile:
        return get_profile(self.profile or "paper")

    def carrier_hz(self, link: str) -> float:
        return (self.uplink_hz or UPLINK_HZ) if link == "up" else (self.downlink_hz or DOWNLINK_HZ)


@dataclass(frozen=True)
class LinkSettings:
    arq: bool = setting(True, units.boolean)
    packing: bool = setting(True, units.boolean)
    window: int | None = setting(None, _window, 0, 128)  # 0 is the paper's formula
    peer_timeout_s: float = setting(30.0, units.number, 2, 86400)
    tap: str = setting("rpnc0", _interface)
    ip: str | None = setting(None, _address)
    mtu: int = setting(1500, units.whole, 68, 9000)


@dataclass(frozen=True)
class AirSettings:
    snr_db: float = setting(20.0, units.decibels, -30, 200)
    seed: int = setting(1, units.whole, 0, 2**53)
    loss: float = setting(0.0, units.number, 0, 1)
    # Radios and paths
    ppm: float = setting(2.5, units.number, 0, 15)
    ppm_a: float | None = setting(None, units.number, -15, 15)
    ppm_b: float | None = setting(None, units.number, -15, 15)
    ppm_relay: float | None = setting(None, units.number, -15, 15)
    delay_a_samples: float = setting(0.0, units.number, 0, 400)
    delay_b_samples: float = setting(0.0, units.number, 0, 400)
    gain_a_db: float = setting(0.0, units.decibels, -100, 40)
    gain_b_db: float = setting(0.0, units.decibels, -100, 40)
    channel: str = setting("flat", _channel)
    doppler_hz: float = setting(0.5, units.hertz, 0, 20)
    rician_k_db: float = setting(6.0, units.decibels, -30, 40)
    fading: bool = setting(False, units.boolean)
    # Front ends. Levels are against one user's signal.
    linewidth_hz: float = setting(0.0, units.hertz, 0, 1e4)
    dc_db: float | None = setting(None, units.decibels, -100, 40)
    iq_gain_db: float = setting(0.0, units.decibels, -6, 6)
    iq_phase_deg: float = setting(0.0, units.number, -45, 45)
    clip_db: float | None = setting(None, units.decibels, -20, 60)
    adc_bits: int | None = setting(None, units.whole, 2, 16)
    tone_db: float | None = setting(None, units.decibels, -100, 40)
    tone_hz: float = setting(1e6, units.hertz, -50e6, 50e6)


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


def read_config(path: Path) -> Settings:
    """A TOML file. A key may stand at the top or in its section."""
    try:
        values: dict[str, object] = {}
        for outer, content in read_toml(path).items():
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
