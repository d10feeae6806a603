"""`demodulate`: the live radio's receiver, for one slot of samples."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rpnc import units
from rpnc.errors import InputError
from rpnc.profiles import GUARD_SAMPLES, Profile, get_profile
from rpnc.radio.phy.decoder import Decoder
from rpnc.radio.phy.preamble import LAGS
from rpnc.radio.phy.retuning import burst_at_any_offset
from rpnc.radio.phy.spurs import without_spurs
from rpnc.radio_header import LINKS

_EARLIEST_START = -(LAGS // 2)  # as far before the first sample as a narrow correlation reaches


@dataclass
class Demodulated:
    """What one slot held. The measurements are by user: "a", "b" or "relay"."""

    frames: list[bytes | None] = field(default_factory=list)
    separated: dict[str, list[bytes | None]] | None = None
    users: tuple[str, ...] = ()
    snr_db: dict[str, float] = field(default_factory=dict)
    cfo_hz: dict[str, float] = field(default_factory=dict)
    timing_samples: dict[str, float] = field(default_factory=dict)


class _Attempt(NamedTuple):
    got: Demodulated
    good_frames: int  # with the separated ones
    is_whole: bool  # somebody was heard, and all their frames are good


def as_samples(samples: object) -> np.ndarray:
    """The one array type that the kernels are compiled for."""
    array = np.asarray(samples)
    if array.ndim != 1 or (array.size and array.dtype.kind != "c"):
        raise InputError(f"samples must be a flat array of complex numbers, not {array.dtype} of shape {array.shape}")
    with np.errstate(over="ignore"):
        return np.require(array, np.complex64, ["C_CONTIGUOUS", "ALIGNED", "WRITEABLE", "ENSUREARRAY"])


def _separated(decoder: Decoder, link: str, positions: int) -> dict[str, list[bytes | None]]:
    """Each node's good frames by position. The downlink has none."""
    frames: dict[str, list[bytes | None]] = {"a": [None] * positions, "b": [None] * positions}
    if link == "up":
        for position in range(len(decoder.frames)):
            for own in decoder.separate(position):
                (sender,) = own.senders
                frames[sender][position] = own.good
    return frames


def _silence(separate: bool) -> Demodulated:
    return Demodulated(separated={"a": [], "b": []} if separate else None)


def _receive(samples: np.ndarray, link: str, start: int, profile: Profile, separate: bool) -> _Attempt:
    got = _silence(separate)
    burst = burst_at_any_offset(samples, link, start, profile)
    if not burst.users:
        return _Attempt(got, good_frames=0, is_whole=False)

    got.users = tuple(burst.users)
    for user, measured in burst.measured.items():
        got.snr_db[user] = measured.snr_db
        got.cfo_hz[user] = measured.cfo_hz
        got.timing_samples[user] = measured.timing_samples
    decoder = Decoder(burst)
    unused_positions = profile.mode.frames - len(decoder.frames)
    got.frames = [decoded.good for decoded in decoder.frames] + [None] * unused_positions
    sent_frames = len(decoder.frames)
    given = got.frames
    if separate:
        got.separated = _separated(decoder, link, profile.mode.frames)
        if link == "up":
            sent_frames += sum(user.frames for user in burst.users.values())
            given = given + got.separated["a"] + got.separated["b"]
    good_frames = len(given) - given.count(None)
    return _Attempt(got, good_frames, is_whole=good_frames == sent_frames)


def demodulate(
    samples: object, link: str = "up", start: int = 0, profile: str = "paper", separate: bool = False
) -> Demodulated:
    """Decode the burst that begins within 30 samples of index `start`, up to 6 tones off its carrier. Keeps no state.

    `frames` has an entry for each of the slot's frame positions: the bytes if their CRC is good
    (the XOR, if both nodes sent), else None. It is empty for silence. With `separate`, `separated`
    holds such a list for "a" and for "b", with each node's own frames out of an uplink collision.

    If a frame fails, or nobody is heard, it takes out any interfering tones and tries again.
    """
    chosen = get_profile(profile)
    link = units.choice(link, "link", LINKS)
    try:
        start = int(start)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"start must be a sample index, not {start!r}") from None
    array = as_samples(samples)
    if not _EARLIEST_START <= start < array.size:
        return _silence(separate)
    plain = _receive(array, link, start, chosen, separate)
    if plain.is_whole:
        return plain.got

    low = max(start - GUARD_SAMPLES, 0)
    cleaned = without_spurs(array[low : start + chosen.grid.slot_samples])
    if cleaned is None:
        return plain.got
    again = _receive(cleaned, link, start - low, chosen, separate)
    return again.got if again.good_frames >= plain.good_frames else plain.got
