"""The settings, with their ranges. They come from a TOML file, from flags or from keywords. See docs/settings.md.

Those of a device are declared with its kind, in rpnc/device_kinds/ or in an outside package.
"""

import difflib
import ipaddress
import re
from collections.abc import Iterable, Mapping
from dataclasses import Field, dataclass, field, fields, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from rpnc import units
from rpnc.device_kinds.base import DeviceKind
from rpnc.device_kinds.registry import BUILT_IN_SETTINGS, Registry
from rpnc.errors import InputError
from rpnc.profiles import AnyProfile, get_profile
from rpnc.setting_fields import is_auto, is_setting, one_of, optional, read_value, setting, text
from rpnc.toml_file import read_toml

CONFIG_VERSION = 1
UPLINK_HZ = 2.585e9
DOWNLINK_HZ = 2.185e9
MAX_LEAD_SLOTS = 7
_UNPACKED_MTU = 1502
ADDRESSES = {"a": "10.86.0.1/24", "b": "10.86.0.2/24"}
# What `hardware` chooses. docs/air.md says which values have a source.
HARDWARE: dict[str, dict[str, float]] = {
    "ideal": {},
    "b210": {
        "buffer_ms": 26.0,
        "restart_ms": 2.0,
        "latency_ms": 0.5,
        "phase_noise_deg": 1.0,
        "wander": 1.0,
        "backoff_db": 9.0,
        "droop_db": 4.6,
        "leakage_db": 3.0,
        "dc_db": -30.0,
        "iq_gain_db": 0.2,
        "iq_phase_deg": 1.5,
        "adc_bits": 12,
    },
}
Section = TypeVar("Section")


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
        usual_prefix_bits = 64 if ":" in word else 24
        return str(ipaddress.ip_interface(word if "/" in word else f"{word}/{usual_prefix_bits}"))
    except ValueError:
        raise InputError(f"{name}: {value!r} is not an address like 10.86.0.1/24 or fd86::1/64, or none") from None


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
    profile: str | None = setting(None, _profile)  # if unset, a relay uses "paper" and the others follow it
    scheme: str | None = setting(None, one_of("pnc", "ts"))
    relaying: str | None = setting(None, one_of("decode", "amplify"))  # pins the choice of an adaptive relay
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
    # Each kind of device declares its own settings. These are the ones that differ from their defaults, as names
    # and values: plain data, so that they can be hashed, and pickled to a process that lacks the device's package.
    device_values: tuple[tuple[str, Any], ...] = ()

    @property
    def modem(self) -> AnyProfile:
        return get_profile(self.profile or "paper")

    def named_carrier_hz(self, link: str) -> float | None:
        return self.uplink_hz if link == "up" else self.downlink_hz

    def carrier_hz(self, link: str) -> float:
        return self.named_carrier_hz(link) or (UPLINK_HZ if link == "up" else DOWNLINK_HZ)

    def device_kind(self) -> DeviceKind:
        """The device with its argument in full, which tells its abilities."""
        return DEVICE_KINDS.parse(self.device)

    def for_device(self, section: type[Section]) -> Section:
        """One kind's own settings, as in `for_device(UsrpSettings)`."""
        names = {item.name for item in fields(section)}  # type: ignore[arg-type]
        return section(**{name: value for name, value in self.device_values if name in names})

    def updated(self, values: Mapping[str, object]) -> "RadioSettings":
        """Like `Settings.updated`, but the other sections' names are unknown here."""
        named = {setting_name(key, "radio"): value for key, value in values.items()}
        return Settings(self).updated(named).radio


@dataclass(frozen=True)
class LinkSettings:
    arq: bool = setting(True, units.boolean)
    packing: bool = setting(True, units.boolean)
    window: int | None = setting(None, _window, 0, 1024)  # 0 is the paper's formula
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
    ppm: float = setting(2.5, units.number, 0, 50)
    ppm_a: float | None = setting(None, units.number, -50, 50)
    ppm_b: float | None = setting(None, units.number, -50, 50)
    ppm_relay: float | None = setting(None, units.number, -50, 50)
    buffer_ms: float = setting(250.0, units.milliseconds, 1, 1000)
    restart_ms: float = optional(0.0, units.milliseconds, 0, 500)
    latency_ms: float = optional(0.0, units.milliseconds, 0, 50)
    delay_a_samples: float = setting(0.0, units.number, 0, 400)
    delay_b_samples: float = setting(0.0, units.number, 0, 400)
    gain_a_db: float = setting(0.0, units.decibels, -100, 40)
    gain_b_db: float = setting(0.0, units.decibels, -100, 40)
    channel: str = setting("flat", _channel)
    doppler_hz: float = setting(0.5, units.hertz, 0, 100)
    rician_k_db: float = setting(6.0, units.decibels, -30, 40)
    fading: bool = setting(False, units.boolean)
    # Front ends. Levels are against one user's signal.
    hardware: str = optional("ideal", one_of(*HARDWARE))
    linewidth_hz: float = optional(0.0, units.hertz, 0, 1e4)
    phase_noise_deg: float = optional(0.0, units.number, 0, 30)
    wander: float = optional(0.0, units.number, 0, 100)
    backoff_db: float | None = optional(None, units.decibels, -10, 60)
    droop_db: float = optional(0.0, units.decibels, 0, 30)
    leakage_db: float = optional(0.0, units.decibels, 0, 60)
    dc_db: float | None = optional(None, units.decibels, -100, 40)
    iq_gain_db: float = optional(0.0, units.decibels, -6, 6)
    iq_phase_deg: float = optional(0.0, units.number, -45, 45)
    clip_db: float | None = optional(None, units.decibels, -20, 60)
    adc_bits: int | None = optional(None, units.whole, 2, 16)
    tone_db: float | None = optional(None, units.decibels, -100, 40)
    tone_hz: float = setting(1e6, units.hertz, -50e6, 50e6)
    # The names that the user has set. `hardware` leaves those alone, even where they have their defaults.
    given: frozenset[str] = field(default=frozenset(), compare=False, repr=False)

    def __post_init__(self) -> None:
        for name, value in HARDWARE[self.hardware].items():
            if name not in self.given and getattr(self, name) == getattr(AirSettings, name):
                object.__setattr__(self, name, value)

    def with_value(self, name: str, value: Any, by_choice: bool) -> "AirSettings":
        """Without `by_choice`, the hardware may put its own value there."""
        given = self.given | {name} if by_choice else self.given - {name}
        values = {name: value}
        if name == "hardware":  # the last one's values must not stay behind
            values |= {other: getattr(AirSettings, other) for other in HARDWARE[self.hardware].keys() - given}
        return replace(self, given=given, **values)


_SECTIONS = {"radio": RadioSettings, "link": LinkSettings, "air": AirSettings}
_ALIASES = {"snr": "snr_db", "uplink": "uplink_hz", "downlink": "downlink_hz"}
# What else stands where a setting may: at the top of a file, or among the keywords of RPNCSocket.
_OTHER_KEYS = ("version", "role", "link", "metadata", "keep_bad")


class _Place(NamedTuple):
    """Where a setting is kept."""

    section: str
    field: Field[Any]
    of_device: bool = False


def _places_of_devices(items: Mapping[str, Field[Any]]) -> dict[str, _Place]:
    return {name: _Place("radio", item, of_device=True) for name, item in items.items()}


_OWN = {
    item.name: _Place(section, item) for section, cls in _SECTIONS.items() for item in fields(cls) if is_setting(item)
}
_BUILT_IN = _OWN | _places_of_devices(BUILT_IN_SETTINGS)
DEVICE_KINDS = Registry(reserved_names=[*_OWN, *_ALIASES, *_OTHER_KEYS])


def _find(key: str, section: str | None = None) -> _Place:
    """A setting by any of its spellings. With `section`, those of the others count as unknown."""
    name = key.strip().lower().replace("-", "_")
    name = _ALIASES.get(name, name)
    if name in _BUILT_IN and section in (None, _BUILT_IN[name].section):
        return _BUILT_IN[name]
    plug_ins = DEVICE_KINDS.plug_ins()
    places = _BUILT_IN | _places_of_devices(plug_ins.settings)
    known = [other for other, place in places.items() if section in (None, place.section)]
    if name in known:
        return places[name]
    close = difflib.get_close_matches(name, known, 1)
    hint = f"did you mean {close[0]}?" if close else "docs/settings.md lists them"
    raise InputError(plug_ins.with_faults(f"unknown setting {key!r}; {hint}"))


def setting_name(key: str, section: str | None = None) -> str:
    return _find(key, section).field.name


def is_of_the_air(key: str) -> bool:
    return _SECTIONS[_find(key).section] is AirSettings


def radio_settings(**values: object) -> RadioSettings:
    return RadioSettings().updated(values)


def _with_device_value(radio: RadioSettings, item: Field[Any], value: Any) -> RadioSettings:
    """Equal settings must compare equal however they were given, so defaults are left out and the order is fixed."""
    values = dict(radio.device_values) | {item.name: value}
    if value == item.default:
        del values[item.name]
    built_in = [name for name in BUILT_IN_SETTINGS if name in values]
    outside = sorted(values.keys() - BUILT_IN_SETTINGS.keys())
    return replace(radio, device_values=tuple((name, values[name]) for name in built_in + outside))


@dataclass(frozen=True)
class Settings:
    radio: RadioSettings = RadioSettings()
    link: LinkSettings = LinkSettings()
    air: AirSettings = AirSettings()

    def updated(self, values: Mapping[str, object]) -> "Settings":
        sections = {name: getattr(self, name) for name in _SECTIONS}
        for key, value in values.items():
            place = _find(key)
            parsed = read_value(place.field, value)
            if place.of_device:
                sections["radio"] = _with_device_value(sections["radio"], place.field, parsed)
            elif _SECTIONS[place.section] is AirSettings:
                sections["air"] = sections["air"].with_value(place.field.name, parsed, by_choice=not is_auto(value))
            else:
                sections[place.section] = replace(sections[place.section], **{place.field.name: parsed})
        return Settings(**sections)

    def with_device_in_full(self) -> "Settings":
        """So that two ways to name one device compare equal."""
        return self.updated({"device": str(self.radio.device_kind())})

    def check_mtu(self) -> None:
        if self.link.mtu > _UNPACKED_MTU and not self.link.packing:
            raise InputError(f"mtu: {self.link.mtu} needs packing; without it a frame holds an MTU of {_UNPACKED_MTU}")

    def __getitem__(self, name: str) -> Any:
        place = _find(name)
        if place.of_device:
            return dict(self.radio.device_values).get(place.field.name, place.field.default)
        return getattr(getattr(self, place.section), place.field.name)

    def changes(self, sections: Iterable[str] = _SECTIONS) -> dict[str, Any]:
        """The settings that differ from their defaults, or from the hardware's. The devices' follow the radio's own."""
        changed = {}
        presets = HARDWARE[self.air.hardware]
        for section in sections:
            for name, place in _OWN.items():
                if place.section == section and self[name] != presets.get(name, place.field.default):
                    changed[name] = self[name]
            if section == "radio":
                changed.update(self.radio.device_values)
        return changed


def node_settings(**values: object) -> Settings:
    """The radio's and the link's, from keywords."""
    for key in values:
        if is_of_the_air(key):
            raise InputError(f"{key} is a setting of the air, not of a node; give it to rpnc air or rpnc lab")
    settings = Settings().updated(values)
    settings.check_mtu()
    return settings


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
        return Settings().updated(_values_by_name(read_toml(path)))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:  # an InputError, or a number that is too long even to print
        raise InputError(f"{path}: {error}") from None


def _values_by_name(document: dict[str, Any]) -> dict[str, object]:
    values: dict[str, object] = {}
    for outer, content in document.items():
        section = units.choice(outer, "section", tuple(_SECTIONS)) if isinstance(content, dict) else None
        if outer.lower() == "version":
            if units.whole(content, "version") != CONFIG_VERSION:
                raise InputError(f"version {content} is not {CONFIG_VERSION}; it may need a newer RPNC")
            continue
        for key, value in content.items() if section else [(outer, content)]:
            place = _find(key)
            if section not in (None, place.section):
                raise InputError(f"{key} belongs in [{place.section}], not [{outer}]")
            if place.field.name in values:
                raise InputError(f"{place.field.name} is set twice")
            values[place.field.name] = value
    return values
