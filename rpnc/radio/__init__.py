"""The radio: a Scapy socket over it, the modem by itself, and what it takes to add a device."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rpnc.device_kinds.base import DeviceKind
    from rpnc.radio.devices.base import Device
    from rpnc.radio.formats.iq.from_packets import write_iq
    from rpnc.radio.phy.adaptive.amplifier import amplify
    from rpnc.radio.phy.modulator import modulate
    from rpnc.radio.phy.receiver import demodulate
    from rpnc.radio.sockets.supersocket import RPNCSocket
    from rpnc.setting_fields import setting

__all__ = ["Device", "DeviceKind", "RPNCSocket", "amplify", "demodulate", "modulate", "setting", "write_iq"]

# Loaded on first use: the relay needs no Scapy, and `rpnc --help` no numba.
_MODULES = {
    "Device": "rpnc.radio.devices.base",
    "DeviceKind": "rpnc.device_kinds.base",
    "RPNCSocket": "rpnc.radio.sockets.supersocket",
    "amplify": "rpnc.radio.phy.adaptive.amplifier",
    "demodulate": "rpnc.radio.phy.receiver",
    "modulate": "rpnc.radio.phy.modulator",
    "setting": "rpnc.setting_fields",
    "write_iq": "rpnc.radio.formats.iq.from_packets",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_MODULES[name]), name)
