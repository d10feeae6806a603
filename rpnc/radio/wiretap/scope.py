"""One viewer's look at a station's samples. The station only keeps copies; the viewer decodes and draws them."""

import threading
import time

import numpy as np

from rpnc.radio.mac.finder import MARGIN_SAMPLES
from rpnc.radio.mac.station import HeardBurst
from rpnc.radio.wiretap.protocol import Glimpse, SeenBurst


class Scope:
    """Between two glimpses it keeps the loudest slot, and the latest of the bursts with the most senders."""

    def __init__(self, slot_samples: int) -> None:
        self._lock = threading.Lock()  # only ever held for a few assignments
        self._loudest_energy = 0.0
        self.resize(slot_samples)

    def resize(self, slot_samples: int) -> None:
        """For another profile. What it has kept is dropped."""
        self._slot_samples = slot_samples
        self._filling = np.empty(slot_samples, np.complex64)
        self._filled = 0
        self._kept = Glimpse()

    def take_samples(self, samples: np.ndarray) -> None:
        """As the radio gave them, in pieces of any size."""
        while samples.size:
            piece, samples = np.split(samples, [self._slot_samples - self._filled])
            self._filling[self._filled : self._filled + piece.size] = piece
            self._filled += piece.size
            if self._filled == self._slot_samples:
                self._filled = 0
                self._keep_if_loudest()

    def _keep_if_loudest(self) -> None:
        parts = self._filling.view(np.float32)
        energy = float(np.einsum("i,i", parts, parts))  # unlike `dot`, this wakes no threads of BLAS
        with self._lock:
            kept = self._kept.loudest
            if kept is None or energy > self._loudest_energy:
                self._kept.loudest, self._loudest_energy = self._filling, energy
                self._filling = np.empty_like(self._filling) if kept is None else kept

    def take_burst(self, heard: HeardBurst) -> None:
        kept = self._kept.burst
        if kept and heard.senders < kept.senders:
            return
        first = max(heard.start - MARGIN_SAMPLES, 0)
        samples = heard.samples[first : heard.start + self._slot_samples + MARGIN_SAMPLES].copy()
        burst = SeenBurst(samples, heard.start - first, *heard.expected, heard.senders, time.time(), heard.own_frames)
        with self._lock:
            self._kept.burst = burst

    def glimpse(self) -> Glimpse:
        """For the viewer's thread."""
        with self._lock:
            kept, self._kept = self._kept, Glimpse()
        return kept
