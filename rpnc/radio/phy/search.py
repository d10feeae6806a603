"""Finding where bursts begin, without knowing when they come."""

from typing import NamedTuple

import numpy as np

from rpnc.radio.phy import preamble
from rpnc.radio.phy.offsets import TONE_CYCLES, short_steps, short_symbol_cfos
from rpnc.radio.phy.waveform import LINK_SENDERS, Training

# A search of every place needs a threshold that noise all but never passes.
_SEARCH_SIGMAS = 8.0
# A tone repeats everywhere. Looking at only so many places in a scan keeps the search in real time.
_MAX_CANDIDATES = 256
# An STS also matches half a symbol early or late, where the true peak may be just out of view. So the search goes on
# this far to each side of a first match.
_NEARBY_SAMPLES = 48
_SAME_CFO_CYCLES = TONE_CYCLES / 4  # a second correlation this close to the first would gain only 0.2 dB


class Place(NamedTuple):
    at: int  # the sample at which a burst begins
    cfo_cycles: float  # the carrier offset at which its training matched


def _best_match(samples: np.ndarray, start: int, training: Training, cfos_cycles: list[float]) -> Place | None:
    """A strong burst also matches a tone away from its carrier, so the first match would not do."""
    best = None
    best_score = 0.0
    for cfo_cycles in cfos_cycles:
        peak = preamble.narrow(samples, start, training, _SEARCH_SIGMAS, cfo_cycles)
        if peak and peak.score > best_score:
            best = Place(round(peak.at_samples), cfo_cycles)
            best_score = peak.score
    return best


def _standard(samples: np.ndarray, low: int, high: int, link: str, cfo_cycles: float, any_offset: bool) -> list[Place]:
    """Correlate with the trainings only where the samples repeat as an STS does, which it does at any offset."""
    repeats = preamble.repeats(samples, low, high, _MAX_CANDIDATES)
    if not repeats.size:
        return []
    places = []
    for sender in LINK_SENDERS[link]:
        training = sender.training
        if any_offset:
            shown = short_symbol_cfos(samples, repeats, short_steps(training)).tolist()
        else:
            shown = [cfo_cycles] * repeats.size
        matches = set()
        for sts_at, shown_cycles in zip(repeats.tolist(), shown, strict=True):
            cfos_cycles = [cfo_cycles]
            if abs(shown_cycles - cfo_cycles) > _SAME_CFO_CYCLES:  # false for NaN
                cfos_cycles.append(shown_cycles)
            if match := _best_match(samples, sts_at - training.sts_offset, training, cfos_cycles):
                matches.add(match)
        for at, matched_cycles in matches:
            first, last = at - _NEARBY_SAMPLES, at + _NEARBY_SAMPLES
            if peak := preamble.exhaustive(samples, first, last, training, _SEARCH_SIGMAS, matched_cycles):
                places.append(Place(round(peak.at_samples), matched_cycles))
    return sorted(places)


def search_offsets(samples: np.ndarray, low: int, high: int, link: str, likely_cycles: float = 0.0) -> list[Place]:
    """Where bursts begin, by their STS from `low` to `high`: at the likely carrier offset, or at any other."""
    return _standard(samples, low, high, link, likely_cycles, any_offset=True)


def search(
    samples: np.ndarray, low: int, high: int, link: str, exhaustive: bool = False, cfo_cycles: float = 0.0
) -> list[int]:
    """The same for a known carrier offset: by standard correlation, or exhaustive."""
    if not exhaustive:
        return [place.at for place in _standard(samples, low, high, link, cfo_cycles, any_offset=False)]
    trainings = [sender.training for sender in LINK_SENDERS[link]]
    peaks = [preamble.exhaustive(samples, low, high, training, _SEARCH_SIGMAS, cfo_cycles) for training in trainings]
    return sorted(round(peak.at_samples) for peak in peaks if peak)
