"""`amplify`: the relay's part of analog network coding."""

import numpy as np

from rpnc.errors import InputError
from rpnc.profiles import ADAPTIVE, AdaptiveProfile, get_profile
from rpnc.radio.phy.adaptive import modulator
from rpnc.radio.phy.adaptive.burst import Burst, find_burst
from rpnc.radio.phy.adaptive.header import RelayHeader
from rpnc.radio.phy.arguments import as_samples, as_start
from rpnc.radio.phy.preamble import is_within_reach
from rpnc.radio.phy.spurs import slot_without_spurs
from rpnc.radio.phy.waveform import USED_TONES

_INTERFERED_RATIO = 8  # the relay's own noise is flat, so a tone with so many times the least has a spur on it


def _has_spur(burst: Burst) -> bool:
    by_column, _ = burst.noise
    return by_column[:USED_TONES].max() > _INTERFERED_RATIO * by_column[:USED_TONES].min()


def _clean_burst(samples: np.ndarray, start: int, profile: AdaptiveProfile) -> Burst | None:
    """Once a spur has been sent on, it is no steady tone any more, and a node cannot take it out."""
    if not is_within_reach(samples, start):
        return None
    burst = find_burst(samples, "up", start, profile)
    if burst and not _has_spur(burst):
        return burst
    cleaned = slot_without_spurs(samples, start, profile.grid)
    if cleaned is None:
        return burst
    return find_burst(cleaned.samples, "up", cleaned.start, profile) or burst


def amplify(samples: object, start: int = 0, profile: str = ADAPTIVE) -> np.ndarray:
    """What the relay sends for the uplink burst that begins within 30 samples of index `start`, without decoding it.

    That is its own training and header, and then the tones that it heard: complex64, with an RMS of 0.2. If it heard
    nobody, it sends a burst without frames instead of its noise.
    """
    chosen = get_profile(profile)
    if not isinstance(chosen, AdaptiveProfile):
        raise InputError(f"only profile {ADAPTIVE} can be amplified, not {chosen}")
    burst = _clean_burst(as_samples(samples), as_start(start), chosen)
    if not burst:
        return modulator.burst([], "relay", chosen)
    header = RelayHeader(modulator.plain_control(chosen), frames=None, forwarded=burst.contents)
    return modulator.amplified_burst(burst.rows, header, chosen)
