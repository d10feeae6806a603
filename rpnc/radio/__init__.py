"""The radio: a Scapy socket over it, and the modem by itself."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rpnc.radio.formats.iq.from_packets import write_iq
    from rpnc.radio.phy.modulator import modulate
    from rpnc.radio.phy.receiver import demodulate
    from rpnc.radio.sockets.supersocket import RPNCSocket

__all__ = ["RPNCSocket", "demodulate", "modulate", "write_iq"]

# Loaded on first use: the relay needs no Scapy, and `rpnc --help` no numba.
_MODULES = {
    "RPNCSocket": "sockets.supersocket",
    "demodulate": "phy.receiver",
    "modulate": "phy.modulator",
    "write_iq": "formats.iq.from_packets",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
