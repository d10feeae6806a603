"""Receiving in waveform 1, as a node, the relay and a monitor all do."""

import functools
from collections.abc import Callable

import numpy as np

from rpnc.profiles import Profile
from rpnc.radio.mac.finder import Finder, Found, Sighting
from rpnc.radio.mac.station import HeardBurst, Station
from rpnc.radio.phy.burst import Burst
from rpnc.radio.phy.decoder import Decoded, Decoder
from rpnc.radio.phy.offsets import NO_OFFSETS, Offsets
from rpnc.radio.phy.retuning import burst_from_guess
from rpnc.radio_header import RadioFrame


class FixedStation(Station):
    @functools.cached_property
    def modem(self) -> Profile:
        assert isinstance(self.profile, Profile)
        return self.profile

    def _new_finder(self) -> Finder[Burst]:
        return Finder(self.stream, self.link, self.grid, self._sight)

    def _sight(self, samples: np.ndarray, start: int, guess: Offsets) -> Sighting[Burst] | None:
        burst = burst_from_guess(samples, self.link, start, self.modem, guess)
        if not burst.users:
            return None
        self.heard = HeardBurst(samples, start, guess, len(burst.users))
        symbols = max(user.symbols for user in burst.users.values())
        return Sighting(burst, symbols, list(burst.measured.values()), burst.stretch)

    def _burst_near(self, boundary: int, low: int, high: int, expected: Offsets = NO_OFFSETS) -> Found[Burst]:
        """From the samples of a `_window`. It has no users if nobody sent."""
        samples, origin, at = self._locate(boundary, low, high, expected.cfo_cycles)
        burst = Burst(samples, self.link, at, self.grid, self.modem.mode, expected)
        if burst.users:
            self.heard = HeardBurst(samples, at, expected, len(burst.users))
        return Found(origin + at, burst)

    def _decode(self, burst: Burst, may_retry: Callable[[], bool]) -> Decoder:
        self.bursts_decoded += 1
        self.measured.update(burst.measured)
        return Decoder(burst, may_retry)

    def _frame_offset_samples(self, position: int, frames: int) -> int:
        return position * self.modem.mode.frame_samples

    def _describe(self, decoded: Decoded, burst: Burst, start: int, slot: int, origin: str = "heard") -> RadioFrame:
        users = tuple(name for name, user in burst.users.items() if user.frames > decoded.position)
        frame_start = start + self._frame_offset_samples(decoded.position, burst.mode.frames)
        return self._heard_frame(decoded, users, burst.measured, frame_start, slot, origin)
