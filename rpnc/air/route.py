"""The path from one radio to another, in one direction: its gain, delay, multipath and lost bursts."""

import cmath
import math

import numpy as np

from rpnc.air.levels import amplitude, seeded
from rpnc.air.paths import Multipath
from rpnc.settings import AirSettings

_MULTIPATH_SETTINGS = ("channel", "doppler_hz", "rician_k_db", "fading")


class Route:
    """It lasts for as long as the seed does, so that a change of another setting replays no draw."""

    def __init__(self, settings: AirSettings, sender: str, receiver: str) -> None:
        self.settings = settings
        self._names = (sender, receiver)
        self._nodes = {sender, receiver} & {"a", "b"}
        self._rng = seeded(settings, sender, receiver)  # draws the phase, then the multipath, then each loss
        self._phase = self._rng.uniform(0, math.tau)
        self.multipath = Multipath(settings, self._rng)
        self._last_burst_s = 0.0
        self._take_gain_and_delay()

    def change(self, settings: AirSettings) -> None:
        earlier = self.settings
        self.settings = settings
        self._take_gain_and_delay()
        if any(getattr(settings, name) != getattr(earlier, name) for name in _MULTIPATH_SETTINGS):
            rng = seeded(settings, *self._names)  # so the waves are those that this seed always gives
            rng.uniform()  # the phase
            multipath = Multipath(settings, rng)
            multipath.go_on_from(self.multipath, self._last_burst_s)
            self.multipath = multipath

    def _take_gain_and_delay(self) -> None:
        gain_db = sum(getattr(self.settings, f"gain_{node}_db") for node in self._nodes)
        self.gain = cmath.rect(amplitude(gain_db), self._phase)
        self.delay_samples: float = sum(getattr(self.settings, f"delay_{node}_samples") for node in self._nodes)

    def loses_burst(self) -> bool:
        """Draws for the next one."""
        return self.settings.loss > 0 and self._rng.random() < self.settings.loss

    def echo(self, padded: np.ndarray, at_s: float, rate_hz: float) -> np.ndarray:
        """A padded burst that begins at `at_s`, through the multipath."""
        self._last_burst_s = at_s
        return padded if self.settings.channel == "flat" else self.multipath.echo(padded, at_s, rate_hz)
