"""Packets that keep their bytes, and are dissected only when somebody looks."""

import functools
from typing import Any

from scapy.packet import Packet

_peek, _poke = object.__getattribute__, object.__setattr__
_NOTES = ("time", "sniffed_on")  # what a sniffer writes on each packet, which need not wake it


def _wake(packet: Packet) -> Packet:
    cls: Any = type(packet).__base__
    data, notes = _peek(packet, "original"), _peek(packet, "fields")
    _poke(packet, "__class__", cls)
    cls.__init__(packet, data)
    for name, value in notes.items():
        setattr(packet, name, value)
    return packet


@functools.cache
def _sleeping(cls: type[Packet]) -> type[Packet]:
    class _Deferred(cls):  # type: ignore[valid-type, misc]
        def __getattribute__(self, name: str) -> Any:
            return getattr(_wake(self), name)

        def __setattr__(self, name: str, value: Any) -> None:
            if name in _NOTES:
                _peek(self, "fields")[name] = value
            else:
                setattr(_wake(self), name, value)

        def __bytes__(self) -> bytes:
            return _peek(self, "original")

    return _Deferred


def deferred(cls: type[Packet], data: bytes) -> Packet:
    """Like `cls(data)`, at a hundredth of the cost for as long as it is only passed to `bytes`."""
    packet = object.__new__(_sleeping(cls.dispatch_hook(data)))
    _poke(packet, "original", data)
    _poke(packet, "fields", {})
    return packet
