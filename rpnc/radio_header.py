"""A frame with what the radio knows about it, and the pseudo-header that carries this in captures."""

import math
import struct
from typing import NamedTuple

RADIO_VERSION = 1
RADIO_HEADER = struct.Struct(">BBHQIBBBB6f")  # see "The radio pseudo-header" in docs/files.md
_SLOT_MODULUS = 1 << 32
# In the header, each of these words is its place in its tuple. For a user, that place is a bit.
LINKS = ("up", "down")
USERS = ("a", "b", "relay")
STATUSES = ("ok", "bad_fcs", "bad_slot_id")
# Decoded as sent; taken out of a collision; taken out of an XOR frame; sent by the capturing radio.
ORIGINS = ("heard", "separated", "recovered", "sent")


def snr_path(link: str, sender: str) -> str:
    """What an SNR covers. A node's own signal is on the downlink only where the relay has amplified it."""
    return "end_to_end" if link == "down" and sender != "relay" else "last_hop"


class Measurement(NamedTuple):
    """Of one sender in one burst."""

    snr_db: float
    cfo_hz: float
    timing_samples: float  # after the expected boundary


UNMEASURED = Measurement(math.nan, math.nan, math.nan)


class RadioFrame(NamedTuple):
    frame: bytes
    link: str
    time_ns: int  # since the Unix epoch
    slot: int
    position: int  # in the slot
    users: tuple[str, ...]  # who was heard
    status: str = "ok"
    origin: str = "heard"
    levels: Measurement = UNMEASURED  # the sender's; A's for an XOR on the uplink
    other_levels: Measurement = UNMEASURED  # the other user's, in a collision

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

    @classmethod
    def from_bytes(cls, data: bytes) -> "RadioFrame":
        """Of what `bytes` gave."""
        _, link, size, time_ns, slot, position, user_bits, status, origin, *levels = RADIO_HEADER.unpack_from(data)
        users = tuple(user for place, user in enumerate(USERS) if user_bits >> place & 1)
        measured = Measurement(*levels[:3]), Measurement(*levels[3:])
        return cls(
            data[size:], LINKS[link], time_ns, slot, position, users, STATUSES[status], ORIGINS[origin], *measured
        )
