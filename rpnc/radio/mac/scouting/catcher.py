"""Catching one whole burst from a station's stream, which holds only what the station's own profile needs."""

import numpy as np

from rpnc.radio.mac.finder import MARGIN_SAMPLES
from rpnc.radio.mac.scouting.reading import Sample
from rpnc.radio.phy import preamble
from rpnc.radio.phy.offsets import Offsets
from rpnc.radio.phy.search import Place, search_offsets

_EDGE_SAMPLES = preamble.SPAN_SAMPLES + 2 * MARGIN_SAMPLES  # a search needs so many on each side of its stretch


class Catcher:
    """Give it unbroken samples, piece by piece. It searches them for a training, and then keeps `wanted_samples`."""

    def __init__(self, link: str, wanted_samples: int) -> None:
        self._link = link
        self._wanted_samples = wanted_samples + MARGIN_SAMPLES
        self._pieces: list[np.ndarray] = []
        self._place: Place | None = None  # in the pieces

    @property
    def has_training(self) -> bool:
        return self._place is not None

    def add(self, samples: np.ndarray) -> Sample | None:
        """Gives the burst once it is whole. Its samples end where these do."""
        self._pieces.append(samples.copy())
        if not self._place:
            self._search()
        if not self._place or sum(piece.size for piece in self._pieces) < self._place.at + self._wanted_samples:
            return None
        return Sample(np.concatenate(self._pieces), self._place.at, Offsets(self._place.cfo_cycles))

    def _search(self) -> None:
        held = np.concatenate(self._pieces)
        if held.size <= 2 * _EDGE_SAMPLES:
            return
        places = search_offsets(held, _EDGE_SAMPLES, held.size - _EDGE_SAMPLES, self._link)
        self._place = places[0] if places else None
        # The next stretch overlaps this one, so that a training on the seam is whole in one of them.
        self._pieces = [held if places else held[-2 * _EDGE_SAMPLES - MARGIN_SAMPLES :]]
