"""A frame with what the radio knows about it, and the pseudo-header that carries this in captures."""

import math
import struct
from typing import NamedTuple

RADIO_VERSION = 1
RADIO_HEADER = struct.Struct(">BBHQIBBBB6f")
LINKS = ("up", "down")
USERS = ("a", "b", "relay")
STATUSES = ("ok", "bad_fcs", "bad_slot_id")
# Decoded as sent; taken out of a collision; taken out of an XOR frame; sent by the capturing radio.
ORIGINS = ("heard", "separated", "recovered", "sent")

Levels = tuple[float, float, float]  # SNR in dB, CFO in Hz, timing in samples
UNMEASURED: Levels = (math.nan, math.nan, math.nan)


class RadioFrame(NamedTuple):
    frame: bytes
    link: str
    time_ns: int
    slot: int
    position: int
    users: tuple[str, ...]
    status: str = "ok"
    origin: str = "heard"
    levels: Levels = UNMEASURED  # the sender's; A's for an XOR on the uplink
    other_levels: Levels = UNMEASURED  # the other user's, in a collision

    def __bytes__(self) -> bytes:
        users = sum(1 << USERS.index(user) for user in self.users)
        place = (max(self.time_ns, 0), self.slot % (1 << 32), self.position)
        kinds = (users, STATUSES.index(self.status), ORIGINS.index(self.origin))
        start = (RADIO_VERSION, LINKS.index(self.link), RADIO_HEADER.size)
        return RADIO_HEADER.pack(*start, *place, *kinds, *self.levels, *self.other_levels) + self.frame
