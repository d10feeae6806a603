"""The pseudo-header that carries radio metadata before a frame, as RadioTap does. It is never on the air."""

import math
from numbers import Real
from typing import Any

from scapy.config import conf
from scapy.fields import (
    ByteEnumField,
    ByteField,
    FlagsField,
    FlagValue,
    IEEEFloatField,
    IntField,
    LongField,
    ShortField,
    StrLenField,
)
from scapy.packet import Packet, bind_layers
from scapy.volatile import RandFloat

from rpnc import radio_header, wire
from rpnc.layers.frame import RPNC, SESSION_MARKS

_SIZE = radio_header.RADIO_HEADER.size
_LEVELS = [prefix + name for prefix in ("", "other_") for name in ("snr_db", "cfo_hz", "timing_samples")]


def _unmeasured(level: Any) -> bool:
    return isinstance(level, Real) and math.isnan(level)


class _LevelField(IEEEFloatField):
    def randval(self) -> RandFloat:
        return RandFloat(-100, 100)


class RPNCRadio(Packet):
    """Later versions may only add fields at the end: `hdrlen` says where the frame begins."""

    name = "RPNC radio"
    fields_desc = [
        ByteField("version", radio_header.RADIO_VERSION),
        ByteEnumField("link", 0, dict(enumerate(radio_header.LINKS))),
        ShortField("hdrlen", _SIZE),
        LongField("time_ns", 0),
        IntField("slot", 0),
        ByteField("position", 0),
        FlagsField("users", 0, 8, list(radio_header.USERS)),
        ByteEnumField("status", 0, dict(enumerate(radio_header.STATUSES))),
        ByteEnumField("origin", 0, dict(enumerate(radio_header.ORIGINS))),
        *(_LevelField(name, math.nan) for name in _LEVELS),
        StrLenField("extra", b"", length_from=lambda pkt: max(pkt.hdrlen - _SIZE, 0)),
    ]

    @classmethod
    def dispatch_hook(cls, _pkt: bytes = b"", *args: Any, **fields: Any) -> type[Packet]:
        return conf.raw_layer if _pkt and len(_pkt) < _SIZE else cls

    def __eq__(self, other: object) -> bool:
        """Two unmeasured levels are equal, though NaN is not."""
        if not isinstance(other, self.__class__):
            return False
        for field in self.fields_desc:
            own, others = self.getfieldval(field.name), other.getfieldval(field.name)
            if own != others and not (_unmeasured(own) and _unmeasured(others)):
                return False
        return self.payload == other.payload

    def hide_defaults(self) -> None:
        for name in _LEVELS:
            if _unmeasured(self.fields.get(name)) and _unmeasured(self.default_fields[name]):
                del self.fields[name]
        super().hide_defaults()

    def _command(self, json: bool = False) -> list[tuple[str, Any]]:
        """Neither JSON nor Python has a literal for NaN or infinity."""
        values = dict(super()._command(json))
        for name in values.keys() & _LEVELS:
            level = self.getfieldval(name)
            if not isinstance(level, Real):
                continue
            if math.isfinite(level):
                values[name] = float(level)  # it may be numpy's
            else:
                values[name] = None if json else f"float('{level}')"
        return list(values.items())

    def __reduce__(self) -> tuple[Any, ...]:
        """Scapy pickles the bytes and the first layer's attributes. A session's marks are on the second."""
        rebuild, data, state = super().__reduce__()
        if isinstance(self.payload, RPNC):
            state["marks"] = {name: getattr(self.payload, name) for name in SESSION_MARKS}
        return rebuild, data, state

    def __setstate__(self, state: dict[str, Any]) -> "RPNCRadio":
        if "marks" in state and isinstance(self.payload, RPNC):
            for name, mark in state["marks"].items():
                setattr(self.payload, name, mark)
        return super().__setstate__(state)

    @property
    def snr_path(self) -> str | None:
        """What `snr_db` covers: "last_hop", or "end_to_end" where the relay amplified. None if it was not measured."""
        if not isinstance(self.snr_db, Real) or _unmeasured(self.snr_db):
            return None
        users = self.getfieldval("users")
        has_a_node = isinstance(users, FlagValue) and (users.a or users.b)
        return radio_header.snr_path(self.sprintf("%link%"), "node" if has_a_node else "relay")

    def answers(self, other: Packet) -> bool:
        return self.payload.answers(other)

    def mysummary(self) -> str:
        words = [self.sprintf("%link%").ljust(4), f"#{self.slot}"]
        if snr_path := self.snr_path:
            words.append(f"{self.snr_db:.1f} dB")
            if words[0] == "down":  # the uplink has only one hop
                words.append(f"({snr_path.replace('_', ' ')})")
        return " ".join(words + [self.sprintf(f"%{name}%") for name in ("origin", "status") if getattr(self, name)])

    def _do_summary(self) -> tuple[int, str, list[type]]:
        inner = self.payload.summary()
        return 1, self.mysummary() + (f" / {inner}" if inner else ""), []


bind_layers(RPNCRadio, RPNC)
conf.l2types.register(wire.LINKTYPE_RADIO, RPNCRadio)
