"""A frame with what the radio knows about it, and the pseudo-header that carries this in captures."""

import math
import struct
from collections.abc import Iterator
from typing import NamedTuple, Protocol

RADIO_VERSION = 1
RADIO_HEADER = struct.Struct(">BBHQIBBBB6f")  # see "The radio pseudo-header" in docs/files.md
_SLOT_MODULUS = 1 << 32
# In the header, each of these words is its place in its tuple. For a user, that place is a bit.
LINKS = ("up", "down")
USERS = ("a", "b", "relay")
STATUSES = ("ok", "bad_fcs", "bad_slot_id")
# Decoded as sent; taken out of a collision; taken out of an XOR frame; sent by the capturing radio.
ORIGINS = ("heard", "separated", "recovered", "sent")


class Levels(Protocol):
    """What was measured of one sender: a tuple with these fields, such as the modem's `Measurement`."""

    @property
    def snr_db(self) -> float: ...

    @property
    def cfo_hz(self) -> float: ...

    @property
    def timing_samples(self) -> float: ...

    def __iter__(self) -> Iterator[float]: ...

    def __getitem__(self, place: int, /) -> float: ...


class _Unmeasured(NamedTuple):
    snr_db: float = math.nan
    cfo_hz: float = math.nan
    timing_samples: float = math.nan


UNMEASURED: Levels = _Unmeasured()


class RadioFrame(NamedTuple):
    frame: bytes
    link: str
    time_ns: int  # since the Unix epoch
    slot: int
    position: int  # in the slot
    users: tuple[str, ...]  # who was heard
    status: str = "ok"
    origin: str = "heard"
    levels: Levels = UNMEASURED  # the sender's; A's for an XOR on the uplink
    other_levels: Levels = UNMEASURED  # the other user's, in a collision

    def __bytes__(self) -> bytes:
        user_bits = sum(1 << USERS.index(user) for user in self.users)
        header = RADIO_HEADER.pack(
            RADIO_VERSION,
            LINKS.index(self.link),
            RADIO_HEADER.size,
            max(self.time_ns, 0),
            self.slot % _SLOT_MODULUS,
            self.position,
            user_bits,
            STATUSES.index(self.status),
            ORIGINS.index(self.origin),
            *self.levels,
            *self.other_levels,
        )
        return header + self.frame
