"""What the modulators of both waveforms are told about a burst's shape and its memory."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Precorrection(NamedTuple):
    """What a node does to its burst, so that it reaches the relay on time and on frequency."""

    delay_samples: float = 0.0  # a fraction of one
    stretch: float = 0.0  # more delay with each sample
    cfo_cycles: float = 0.0  # a sample
    gain: float = 1.0

    def stretched(self, samples: int) -> int:
        """The room that a burst of so many samples needs."""
        return samples + max(round(self.stretch * samples), 0)


AS_IS = Precorrection()
Reserve = Callable[[int], np.ndarray]  # gives the array for a burst of so many samples
fresh_array = functools.partial(np.empty, dtype=np.complex64)
