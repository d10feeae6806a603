"""Finding where bursts begin, without knowing when they come."""

import numpy as np

from rpnc.radio.phy import preamble
from rpnc.radio.phy.waveform import LINK_SENDERS, Training

# A search of every place needs a threshold that noise all but never passes.
_SEARCH_SIGMAS = 8.0
# A tone repeats everywhere. Looking at only so many places in a scan keeps the search in real time.
_MAX_CANDIDATES = 256
# An STS also matches half a symbol early or late, where the true peak may be just out of view. So the search goes on
# this far to each side of a first match.
_NEARBY_SAMPLES = 48


def _standard(samples: np.ndarray, low: int, high: int, trainings: list[Training]) -> list[preamble.Peak | None]:
    """Correlate with the trainings only where the samples repeat as an STS does."""
    matches: set[tuple[int, Training]] = set()
    for sts_at in preamble.repeats(samples, low, high, _MAX_CANDIDATES).tolist():
        for training in trainings:
            peak = preamble.narrow(samples, sts_at - training.sts_offset, training, _SEARCH_SIGMAS)
            if peak:
                matches.add((round(peak.at_samples), training))
    return [
        preamble.exhaustive(samples, at - _NEARBY_SAMPLES, at + _NEARBY_SAMPLES, training, _SEARCH_SIGMAS)
        for at, training in matches
    ]


def search(samples: np.ndarray, low: int, high: int, link: str, exhaustive: bool = False) -> list[int]:
    """Where bursts begin, by their STS from `low` to `high`: by standard correlation, or exhaustive."""
    trainings = [sender.training for sender in LINK_SENDERS[link]]
    if exhaustive:
        peaks = [preamble.exhaustive(samples, low, high, training, _SEARCH_SIGMAS) for training in trainings]
    else:
        peaks = _standard(samples, low, high, trainings)
    return sorted(round(peak.at_samples) for peak in peaks if peak)
