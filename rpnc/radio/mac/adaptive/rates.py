"""How many frames a slot carries at an SNR. Here an SNR is that on a tone, which is 0.9 dB over a path's."""

import functools

import numpy as np

from rpnc.profiles import AdaptiveProfile
from rpnc.radio.phy.waveform import ASCENDING, USED_TONES

BANDS = 13  # of neighbouring tones. Echoes of a few samples change little within one.
# By the coded bits on a tone: how far over Shannon's limit the modem loses a tenth of its frames on a flat channel.
_GAP_DB = {1: 1.3, 2: 1.0, 4: 1.5, 6: 1.85, 8: 2.25}
# A tone carries no more than its constellation holds, however good it is. Frames lost under multipath are predicted
# best if a constellation counts as so much smaller than it is.
_USEFUL_POINTS = 0.7
_TINY = 1e-9  # keeps a logarithm finite


def to_bands(tone_snrs: np.ndarray) -> np.ndarray:
    """From the columns of a burst. Neither is in dB."""
    return tone_snrs[ASCENDING].reshape(BANDS, -1).sum(axis=1) * (BANDS / USED_TONES)


def effective_db(snrs: np.ndarray, tone_bits: np.ndarray | int) -> np.ndarray:
    """The SNR at which a flat channel carries as much in this constellation as these bands, which are the last axis.

    A tone's share is the logarithm of (1 + snr) / (1 + snr / points): Shannon's limit, flattening out at the top.
    """
    points = _USEFUL_POINTS * 2.0**tone_bits
    mean = np.exp(np.log((1 + snrs) / (1 + snrs / np.expand_dims(points, -1))).sum(axis=-1) / BANDS)
    return 10 * np.log10(np.maximum(mean - 1, _TINY) / np.maximum(1 - mean / points, _TINY))


@functools.cache
def _constellations(profile: AdaptiveProfile) -> tuple[np.ndarray, list[float]]:
    """The bits on a tone of each that the profile uses, from the sparsest up, and the SNR that its top rate needs."""
    tops_db = {
        profile.tone_bits(frames): needed_db(profile)[frames] for frames in range(1, profile.grid.max_frames + 1)
    }
    return np.array(list(tops_db)), list(tops_db.values())


def usable_db(snrs: np.ndarray, margin_db: float, profile: AdaptiveProfile) -> np.ndarray:
    """The effective SNR less the margin, in the sparsest constellation that these bands cannot fill to its top rate.

    A sender may use fewer frames than it is granted, so each lower rate must work too.
    """
    tone_bits, tops_db = _constellations(profile)
    each_db = effective_db(snrs[..., None, :], tone_bits) - margin_db
    chosen_db = each_db[..., -1]
    for index in reversed(range(len(tops_db) - 1)):
        chosen_db = np.where(each_db[..., index] < tops_db[index], each_db[..., index], chosen_db)
    return chosen_db


@functools.cache
def needed_db(profile: AdaptiveProfile) -> np.ndarray:
    """By the number of frames in a burst, from 0 up."""
    needed = [-np.inf]
    for frames in range(1, profile.grid.max_frames + 1):
        needed.append(10 * np.log10(2 ** profile.data_bits(frames) - 1) + _GAP_DB[profile.tone_bits(frames)])
    return np.array(needed)


def frames_at(snr_db: np.ndarray | float, profile: AdaptiveProfile) -> np.ndarray:
    return np.searchsorted(needed_db(profile), snr_db, side="right") - 1
