"""What `demodulate` gives, for either waveform."""

from dataclasses import dataclass, field
from typing import NamedTuple

from rpnc.radio_header import Measurement


@dataclass
class Demodulated:
    """What one slot held. The measurements are by user: "a", "b" or "relay"."""

    frames: list[bytes | None] = field(default_factory=list)
    separated: dict[str, list[bytes | None]] | None = None
    users: tuple[str, ...] = ()
    snr_db: dict[str, float] = field(default_factory=dict)
    cfo_hz: dict[str, float] = field(default_factory=dict)
    timing_samples: dict[str, float] = field(default_factory=dict)
    amplified: bool = False


class Attempt(NamedTuple):
    got: Demodulated
    good_frames: int  # with the separated ones
    is_whole: bool  # somebody was heard, and all their frames are good


def without_frames(measured: dict[str, Measurement], separate: bool) -> Demodulated:
    """The result for these users before anything is decoded, which for no users is silence."""
    got = Demodulated(separated={"a": [], "b": []} if separate else None, users=tuple(measured))
    for user, measurement in measured.items():
        got.snr_db[user] = measurement.snr_db
        got.cfo_hz[user] = measurement.cfo_hz
        got.timing_samples[user] = measurement.timing_samples
    return got
