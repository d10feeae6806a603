"""Interfering tones that are harsher than the air's perfect one, in plain numpy."""

from dataclasses import dataclass

import numpy as np

from rpnc.lab.sim import Simulation
from rpnc.settings import Settings


@dataclass
class Tone:
    """Its level is against one user's, as the air's is."""

    hz: float
    db: float = 10.0
    drift_hz_s: float = 0.0
    linewidth_hz: float = 0.0
    swing: float = 0.0  # of the amplitude, as a share of it
    swing_hz: float = 3.0


class Source:
    """Gives the next samples of `tones`, which may be replaced at any time."""

    def __init__(self, tones, rate_hz, seed=1):
        self.tones, self._rate_hz, self._rng = tones, rate_hz, np.random.default_rng(seed)
        self._given, self._phases = 0, {}

    def take(self, count):
        at_s = (self._given + np.arange(count)) / self._rate_hz
        self._given += count
        out = np.zeros(count, np.complex64)
        for index, tone in enumerate(self.tones if count else []):
            steps = 2 * np.pi * (tone.hz + tone.drift_hz_s * at_s) / self._rate_hz
            if tone.linewidth_hz:
                steps += self._rng.standard_normal(count) * np.sqrt(2 * np.pi * tone.linewidth_hz / self._rate_hz)
            phase = self._phases.get(index, index) + np.cumsum(steps)
            self._phases[index] = phase[-1] % (2 * np.pi)
            phase = (phase - 2 * np.pi * np.rint(phase / (2 * np.pi))).astype(np.float32)
            size = 0.2 * 10 ** (tone.db / 20)
            if tone.swing:
                size = size * (1 + tone.swing * np.sin(2 * np.pi * tone.swing_hz * at_s))
            out.real += size * np.cos(phase)
            out.imag += size * np.sin(phase)
        return out


class SpurredSimulation(Simulation):
    """Each station hears `tones`, through a front end that clips I and Q at `limit`. ARQ is off."""

    def __init__(self, tones, limit=np.inf, **values):
        super().__init__(Settings().updated({"snr": 14, "arq": False} | values))
        self.tones = list(tones)
        for seed, device in enumerate(self.devices.values()):
            device.borrow = self._spurred(device.borrow, Source(self.tones, self.grid.rate_hz, seed), limit)

    @staticmethod
    def _spurred(borrow, source, limit):
        def spurred(count):
            time, samples = borrow(count)
            samples = np.clip((samples + source.take(samples.size)).view(np.float32), -limit, limit).view(np.complex64)
            return time, samples

        return spurred

    def delivered_share(self, slots):
        """Over the next slots, of what they can carry."""
        before = sum(len(traffic.numbers) for traffic in self.traffic.values())
        self.run(slots * self.grid.slot_s)
        delivered = sum(len(traffic.numbers) for traffic in self.traffic.values()) - before
        return delivered / (2 * slots * self.grid.max_frames)
