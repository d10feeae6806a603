"""Receiving in waveform 2, as a node, the relay and a monitor all do."""

import functools

import numpy as np

from rpnc.profiles import SYMBOL_SAMPLES, AdaptiveProfile
from rpnc.radio.mac.adaptive.grants import NODES, Grants
from rpnc.radio.mac.adaptive.host_limit import HostLimit
from rpnc.radio.mac.finder import Finder, Found, Sighting
from rpnc.radio.mac.station import HeardBurst, Station
from rpnc.radio.phy.adaptive.burst import Burst, find_burst
from rpnc.radio.phy.burst import burst_samples
from rpnc.radio.phy.decoder import Decoded
from rpnc.radio.phy.offsets import NO_OFFSETS, Offsets
from rpnc.radio.phy.waveform import LINK_SENDERS
from rpnc.radio_header import RadioFrame
from rpnc.wire import DATA_BYTES

_MBIT_IN_FRAME = 8e-6 * DATA_BYTES


class AdaptiveStation(Station):
    _TOLERATED_BACKLOG_FRAMES = 64  # its ARQ's window is eight times as wide
    _SLOW_HOST_ADVICE = "try a lower sample rate on every station, as in adaptive,rate=2.5M"

    @functools.cached_property
    def modem(self) -> AdaptiveProfile:
        assert isinstance(self.profile, AdaptiveProfile)
        return self.profile

    @functools.cached_property
    def host_limit(self) -> HostLimit:
        """The relay decodes two bursts in a slot, and a node one."""
        return HostLimit(len(LINK_SENDERS[self.link]) * self.grid.max_frames)

    def _note_work(self, busy_s: float, lost_s: float, late_slots: float) -> None:
        super()._note_work(busy_s, lost_s, late_slots)
        shed_s = self.grid.slot_s if self._has_shed else 0.0
        self.host_limit.observe(self.grid.slot_s, busy_s, lost_s + shed_s, late_slots)

    def _new_finder(self) -> Finder[Burst]:
        return Finder(self.stream, self.link, self.grid, self._sight)

    def _sight(self, samples: np.ndarray, start: int, guess: Offsets) -> Sighting[Burst] | None:
        burst = find_burst(samples, self.link, start, self.modem, guess)
        if not burst:
            return None
        self._note_heard(burst, samples, start, guess)
        measured = [burst.measured[sender.name] for sender in LINK_SENDERS[self.link] if sender.name in burst.measured]
        return Sighting(burst, burst_samples(self.link, self.grid) // SYMBOL_SAMPLES, measured, burst.stretch)

    def _burst_near(self, boundary: int, low: int, high: int, expected: Offsets = NO_OFFSETS) -> Found[Burst] | None:
        """From the samples of a `_window`."""
        samples, origin, at = self._locate(boundary, low, high, expected.cfo_cycles)
        burst = find_burst(samples, self.link, at, self.modem, expected)
        if not burst:
            return None
        self._note_heard(burst, samples, at, expected)
        self.bursts_decoded += 1
        self.measured.update(burst.measured)
        return Found(origin + at, burst)

    def _note_heard(self, burst: Burst, samples: np.ndarray, start: int, expected: Offsets) -> None:
        self.heard = HeardBurst(samples, start, expected, senders=sum(map(bool, burst.frames.values())))

    def _count_decoded(self, frames: int) -> None:
        self.frames_decoded += frames
        self.host_limit.note_frames(frames)

    def _frame_offset_samples(self, position: int, frames: int) -> int:
        return position * self.modem.data_symbols // frames * SYMBOL_SAMPLES

    def _describe(self, decoded: Decoded, found: Found[Burst], slot: int, origin: str = "heard") -> RadioFrame:
        """A user whose burst holds only a report does not count as heard."""
        burst = found.burst
        (sender,) = decoded.senders
        users = tuple(name for name in burst.users if burst.frames.get(name) != 0)
        frame_start = found.start + self._frame_offset_samples(decoded.position, burst.frames[sender])
        return self._heard_frame(decoded, users, burst.measured, frame_start, slot, origin)

    def _rate_status(self, grants: Grants, pace: int, repeats: int) -> dict[str, object]:
        frames = {role: grants.mean_frames(role) / pace for role in NODES}
        return {
            "relaying": grants.relaying,
            "frames_a_slot": {role: round(frames[role], 2) for role in NODES},
            "rate_mbit_s": {role: round(frames[role] * _MBIT_IN_FRAME / self.grid.slot_s, 2) for role in NODES},
            "limit": grants.limit.value,
            "host_frames": self.host_limit.frames,
            "hop_repeats": repeats,
        }
