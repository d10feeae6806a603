"""The receiver's front half: who is in a burst, and through which channels."""

import math
from typing import NamedTuple

import numpy as np

from rpnc.radio.phy import preamble
from rpnc.radio.phy.channel import User, fit_response
from rpnc.radio.phy.control import CONTROL_SYMBOLS
from rpnc.radio.phy.ofdm import TAU, mean_of, to_spectra
from rpnc.radio.phy.profile import SYMBOL_SAMPLES, Profile
from rpnc.radio.phy.tracking import count_frames, pilots_of
from rpnc.radio.phy.waveform import CP_SAMPLES, FFT_SAMPLES, LINK_SENDERS, PROBES, USED_TONES, Sender

# The FFT window starts this long after the paths' centre: mid-prefix, leaning towards late echoes.
_WINDOW_SAMPLES = 9
_DC_SYMBOLS = 128


class Measurement(NamedTuple):
    snr_db: float
    cfo_hz: float
    timing_samples: float  # after the expected boundary


def burst_samples(link: str, profile: Profile) -> int:
    """The length of a full burst."""
    symbols = LINK_SENDERS[link][0].training.symbols + (CONTROL_SYMBOLS if link == "down" else 0)
    return symbols * SYMBOL_SAMPLES + profile.payload_samples


def _snr_db(power: float, noise: float) -> float:
    return 10 * math.log10(max(power / noise * USED_TONES / FFT_SAMPLES, 1e-9))


class Burst:
    """One slot's samples as tones. `users` is empty if nobody sent."""

    def __init__(self, samples: np.ndarray, link: str, start: int, profile: Profile) -> None:
        self.link, self.profile = link, profile
        self.users: dict[str, User] = {}
        self.measured: dict[str, Measurement] = {}
        found = ((sender, preamble.narrow(samples, start, sender.training)) for sender in LINK_SENDERS[link])
        self.peaks = {sender: peak for sender, peak in found if peak}
        if not self.peaks:
            return

        peaks = list(self.peaks.values())
        window = round(sum(peak.at_samples for peak in peaks) / len(peaks)) + _WINDOW_SAMPLES
        symbols = min(burst_samples(link, profile), samples.size - window + CP_SAMPLES) // SYMBOL_SAMPLES
        training = LINK_SENDERS[link][0].training.symbols
        if symbols < training + profile.frame_symbols:
            return
        first = max(window, 0)
        dc = mean_of(samples[first : first + min(profile.frame_symbols, _DC_SYMBOLS) * SYMBOL_SAMPLES])
        gain = (FFT_SAMPLES * peaks[0].power) ** -0.5
        cfo = preamble.coarse_cfo(peaks)
        for last in (False, True):
            spectra = to_spectra(samples, window, symbols, dc, cfo, gain)
            self.rows = spectra[training:]
            followed = (self._follow(sender) for sender in self.peaks)
            self.users = {user.sender.name: user for user in followed if user}
            if not self.users:
                return
            self.noise = sum(user.noise for user in self.users.values()) / len(self.users)
            error = self._cfo_error()
            if last or not error:
                break
            cfo += error

        for name, user in self.users.items():
            origin = window - CP_SAMPLES
            user.train(spectra, self.peaks[user.sender].at_samples - origin, self.noise)
            cfo_hz = (cfo + user.omega / (TAU * SYMBOL_SAMPLES)) * profile.rate_hz
            timing = origin + user.delay_samples - start
            self.measured[name] = Measurement(_snr_db(user.power, self.noise), cfo_hz, timing)
        if not all(math.isfinite(sum(values)) for values in self.measured.values()):
            self.users, self.measured = {}, {}

    def _follow(self, sender: Sender) -> User | None:
        tail = CONTROL_SYMBOLS if self.link == "down" else 0
        pilots = pilots_of(
            self.rows, sender.pilot_columns, sender.pilot_signs(self.profile.slot_samples // 64)
        )
        frames = count_frames(pilots, self.profile.frame_symbols, tail)
        symbols = min(frames * self.profile.frame_symbols + tail, len(self.rows))
        return User.from_pilots(sender, pilots, frames, symbols) if frames else None

    def _cfo_error(self) -> float:
        """The users' mean carrier offset that is left, if its leakage between tones matters; else 0."""
        power = sum(user.power for user in self.users.values()) + 1e-30
        cfo = sum(user.power * user.omega for user in self.users.values()) / (power * TAU * SYMBOL_SAMPLES)
        return cfo if (math.pi * FFT_SAMPLES * cfo) ** 2 / 3 * power > 0.05 * self.noise else 0.0


def find_probe(samples: np.ndarray, role: str, start: int, early: int, late: int) -> Measurement | None:
    """A node's ranging probe, which begins at most so many samples before or after `start`."""
    training = PROBES[role]
    peak = preamble.exhaustive(samples, start - early, start + late, training, preamble.PROBE_SIGMAS)
    if not peak:
        return None
    window = round(peak.at_samples) + _WINDOW_SAMPLES
    spectra = to_spectra(samples, window, training.symbols, 0j, 0.0, (FFT_SAMPLES * peak.power) ** -0.5)
    noise = float(np.mean(np.abs(spectra[:2, :USED_TONES] - spectra[2:, :USED_TONES]) ** 2)) / 2 + 1e-4
    origin = window - CP_SAMPLES
    _, delay, power = fit_response(
        spectra, training.tones, training.smoothing, 0.0, 0.0, peak.at_samples - origin, noise
    )
    found = Measurement(_snr_db(power, noise), 0.0, origin + delay - start)
    return found if math.isfinite(sum(found)) else None
