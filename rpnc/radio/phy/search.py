"""Finding where bursts begin, without knowing when they come."""

import numpy as np

from rpnc.radio.phy import preamble
from rpnc.radio.phy.waveform import LINK_SENDERS

# A search of every place needs a threshold that noise all but never passes.
_SEARCH_SIGMAS = 8.0
# A tone repeats everywhere. Looking at only so many places in a scan keeps the search in real time.
_MAX_CANDIDATES = 256


def search(samples: np.ndarray, low: int, high: int, link: str, exhaustive: bool = False) -> list[int]:
    """Where bursts begin, by their STS from `low` to `high`: by standard correlation, or exhaustive."""
    trainings = [sender.training for sender in LINK_SENDERS[link]]
    if exhaustive:
        peaks = [preamble.exhaustive(samples, low, high, training, _SEARCH_SIGMAS) for training in trainings]
    else:
        places = preamble.repeats(samples, low, high, _MAX_CANDIDATES).tolist()
        rough = [
            (preamble.narrow(samples, at - t.sts_offset, t, _SEARCH_SIGMAS), t) for at in places for t in trainings
        ]
        # An STS also matches half a symbol early or late, where the true peak may be just out of view.
        near = {(round(peak.at_samples), training) for peak, training in rough if peak}
        peaks = [preamble.exhaustive(samples, at - 48, at + 48, training, _SEARCH_SIGMAS) for at, training in near]
    return sorted(round(peak.at_samples) for peak in peaks if peak)
