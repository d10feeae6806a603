"""`demodulate`: the live radio's receiver, for one slot of samples."""

from dataclasses import dataclass, field

import numpy as np

from rpnc import units
from rpnc.errors import InputError
from rpnc.profiles import get_profile
from rpnc.radio.phy.burst import Burst
from rpnc.radio.phy.decoder import Decoder
from rpnc.radio_header import LINKS


@dataclass
class Demodulated:
    """What one slot held. The measurements are by user: "a", "b" or "relay"."""

    frames: list[bytes | None] = field(default_factory=list)
    separated: dict[str, list[bytes | None]] | None = None
    users: tuple[str, ...] = ()
    snr_db: dict[str, float] = field(default_factory=dict)
    cfo_hz: dict[str, float] = field(default_factory=dict)
    timing_samples: dict[str, float] = field(default_factory=dict)


def as_samples(samples: object) -> np.ndarray:
    """The one array type that the kernels are compiled for."""
    array = np.asarray(samples)
    if array.ndim != 1 or (array.size and array.dtype.kind != "c"):
        raise InputError(f"samples must be a flat array of complex numbers, not {array.dtype} of shape {array.shape}")
    with np.errstate(over="ignore"):
        return np.require(array, np.complex64, ["C", "A", "W", "E"])


def demodulate(
    samples: object, link: str = "up", start: int = 0, profile: str = "paper", separate: bool = False
) -> Demodulated:
    """Decode the burst that begins within 30 samples of index `start`. Keeps no state.

    `frames` has an entry for each of the slot's frame positions: the bytes if their CRC is good
    (the XOR, if both nodes sent), else None. It is empty for silence. With `separate`, `separated`
    holds such a list for "a" and for "b", with each node's own frames out of an uplink collision.
    """
    chosen, link = get_profile(profile), units.choice(link, "link", LINKS)
    try:
        start = int(start)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"start must be a sample index, not {start!r}") from None
    array = as_samples(samples)
    got = Demodulated(separated={"a": [], "b": []} if separate else None)
    if not -32 <= start < array.size:
        return got
    burst = Burst(array, link, start, chosen.grid, chosen.mode)
    if not burst.users:
        return got

    got.users = tuple(burst.users)
    for user, measured in burst.measured.items():
        got.snr_db[user], got.cfo_hz[user], got.timing_samples[user] = measured
    decoder = Decoder(burst)
    got.frames = [decoded.good for decoded in decoder.frames] + [None] * (chosen.mode.frames - len(decoder.frames))
    if separate:
        got.separated = {role: [None] * chosen.mode.frames for role in "ab"}
        for position in range(len(decoder.frames) if link == "up" else 0):
            for half in decoder.separate(position):
                got.separated[half.senders[0]][position] = half.good
    return got
