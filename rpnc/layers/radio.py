"""The pseudo-header that carries radio metadata before a frame, as RadioTap does. It is never on the air."""

import math
from typing import Any

from scapy.config import conf
from scapy.fields import (
    ByteEnumField,
    ByteField,
    FlagsField,
    IEEEFloatField,
    IntField,
    LongField,
    ShortField,
    StrLenField,
)
from scapy.packet import Packet, bind_layers
from scapy.volatile import RandFloat

from rpnc import heard, wire
from rpnc.layers.frame import RPNC

_SIZE = heard.RADIO_HEADER.size
_LEVELS = ("snr_db", "cfo_hz", "timing_samples")


class _LevelField(IEEEFloatField):
    def randval(self) -> RandFloat:
        return RandFloat(-100, 100)


class RPNCRadio(Packet):
    """Later versions may only add fields at the end: `hdrlen` says where the frame begins."""

    name = "RPNC radio"
    fields_desc = [
        ByteField("version", heard.RADIO_VERSION),
        ByteEnumField("link", 0, dict(enumerate(heard.LINKS))),
        ShortField("hdrlen", _SIZE),
        LongField("time_ns", 0),
        IntField("slot", 0),
        ByteField("position", 0),
        FlagsField("users", 0, 8, list(heard.USERS)),
        ByteEnumField("status", 0, dict(enumerate(heard.STATUSES))),
        ByteEnumField("origin", 0, dict(enumerate(heard.ORIGINS))),
        *(_LevelField(prefix + name, math.nan) for prefix in ("", "other_") for name in _LEVELS),
        StrLenField("extra", b"", length_from=lambda pkt: max(pkt.hdrlen - _SIZE, 0)),
    ]

    @classmethod
    def dispatch_hook(cls, _pkt: bytes = b"", *args: Any, **fields: Any) -> type[Packet]:
        return conf.raw_layer if _pkt and len(_pkt) < _SIZE else cls

    def hashret(self) -> bytes:
        return self.payload.hashret()

    def answers(self, other: Packet) -> bool:
        return self.payload.answers(other)

    def mysummary(self) -> str:
        words = [self.sprintf("%link%").ljust(4), f"#{self.slot}"]
        words += [] if math.isnan(self.snr_db) else [f"{self.snr_db:.1f} dB"]
        return " ".join(words + [self.sprintf(f"%{name}%") for name in ("origin", "status") if getattr(self, name)])

    def _do_summary(self) -> tuple[int, str, list[type]]:
        return 1, f"{self.mysummary()} / {self.payload.summary()}", []


bind_layers(RPNCRadio, RPNC)
conf.l2types.register(wire.LINKTYPE_RADIO, RPNCRadio)
