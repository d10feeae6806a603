"""Packets that keep their bytes, and are dissected only when somebody looks."""

import contextlib
import functools
import os
import threading
from typing import Any

from scapy.packet import Packet

_peek, _poke = object.__getattribute__, object.__setattr__
_NOTES = ("time", "sniffed_on")  # what a sniffer writes on each packet, which need not wake it
_waking = threading.RLock()


def _renew_lock() -> None:
    """A thread that held the lock during a fork does not exist in the child."""
    global _waking
    _waking = threading.RLock()


os.register_at_fork(after_in_child=_renew_lock)


def _wake(packet: Packet, cls: type[Packet]) -> Packet:
    """Other threads stop waiting as soon as the class changes. So dissect aside, and change the class last."""
    with _waking:
        if type(packet) is cls:
            return packet
        dissected = cls(_peek(packet, "original"))
        for name in _NOTES:
            with contextlib.suppress(AttributeError):
                _poke(dissected, name, _peek(packet, name))
        for name in cls.__all_slots__:
            with contextlib.suppress(AttributeError):  # Scapy leaves some slots empty
                _poke(packet, name, _peek(dissected, name))
        dissected.payload.add_underlayer(packet)
        _poke(packet, "__class__", cls)
    return packet


@functools.cache
def _sleeping(cls: type[Packet]) -> type[Packet]:
    class _Deferred(cls):  # type: ignore[valid-type, misc]
        @staticmethod
        def dispatch_hook(*args: Any, **fields: Any) -> type[Packet]:
            """`type(packet)(data)` gives an ordinary packet."""
            return cls.dispatch_hook(*args, **fields)

        def __getattribute__(self, name: str) -> Any:
            return getattr(_wake(self, cls), name)

        def __setattr__(self, name: str, value: Any) -> None:
            if name in _NOTES:
                with _waking:
                    _poke(self, name, value)
            else:
                setattr(_wake(self, cls), name, value)

        def __gt__(self, other: Any) -> Any:
            return _wake(self, cls) > other  # asleep it is a subclass, for which Scapy's `>` would recurse

        def __bytes__(self) -> bytes:
            return _peek(self, "original")

    return _Deferred


def deferred(cls: type[Packet], data: bytes) -> Packet:
    """Like `cls(data)`, at a hundredth of the cost for as long as it is only passed to `bytes`."""
    packet = object.__new__(_sleeping(cls.dispatch_hook(data)))
    _poke(packet, "original", data)
    return packet
