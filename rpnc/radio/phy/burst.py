"""The receiver's front half: who is in a burst, and through which channels."""

import math
from typing import NamedTuple

import numpy as np

from rpnc.profiles import SYMBOL_SAMPLES, BurstMode, SlotGrid
from rpnc.radio.phy import preamble
from rpnc.radio.phy.channel import User, fit_response
from rpnc.radio.phy.control import CONTROL_SYMBOLS
from rpnc.radio.phy.find_users import NOISE_FLOOR, TABLES, WINDOW_SAMPLES, find_users
from rpnc.radio.phy.ofdm import to_spectra
from rpnc.radio.phy.waveform import CP_SAMPLES, FFT_SAMPLES, LINK_SENDERS, PROBES, USED_TONES
from rpnc.stages import Stage, timed

_TAIL_SYMBOLS = {"up": 0, "down": CONTROL_SYMBOLS}


class Measurement(NamedTuple):
    snr_db: float
    cfo_hz: float
    timing_samples: float  # after the expected boundary


def burst_samples(link: str, grid: SlotGrid) -> int:
    """The length of the longest burst."""
    symbols = LINK_SENDERS[link][0].training.symbols + _TAIL_SYMBOLS[link]
    return symbols * SYMBOL_SAMPLES + grid.max_payload_samples


def _snr_db(power: float, noise: float) -> float:
    return 10 * math.log10(max(power / noise * USED_TONES / FFT_SAMPLES, 1e-9))


class Burst:
    """One slot's samples as tones. `users` is empty if nobody sent."""

    @timed(Stage.FIND_USERS)
    def __init__(self, samples: np.ndarray, link: str, start: int, grid: SlotGrid, mode: BurstMode) -> None:
        self.link = link
        self.grid = grid
        self.mode = mode
        self.users: dict[str, User] = {}
        self.measured: dict[str, Measurement] = {}
        layout = (mode.frame_symbols, mode.frames, _TAIL_SYMBOLS[link])
        self.rows, self.noise, found = find_users(samples, start, *layout, *TABLES[link])
        for index, cfo, timing, *rest in found:
            user = User(LINK_SENDERS[link][index], *rest)
            self.users[user.sender.name] = user
            self.measured[user.sender.name] = Measurement(_snr_db(user.power, self.noise), cfo * grid.rate_hz, timing)


def find_probe(samples: np.ndarray, role: str, start: int, early: int, late: int) -> Measurement | None:
    """A node's ranging probe, which begins at most so many samples before or after `start`."""
    training = PROBES[role]
    peak = preamble.exhaustive(samples, start - early, start + late, training, preamble.PROBE_SIGMAS)
    if not peak:
        return None
    window = round(peak.at_samples) + WINDOW_SAMPLES
    spectra = to_spectra(samples, window, training.symbols, 0j, 0.0, (FFT_SAMPLES * peak.power) ** -0.5)
    noise = float(np.mean(np.abs(spectra[:2, :USED_TONES] - spectra[2:, :USED_TONES]) ** 2)) / 2 + NOISE_FLOOR
    origin = window - CP_SAMPLES
    _, delay, power = fit_response(
        spectra, training.tones, training.smoothing, 0.0, 0.0, peak.at_samples - origin, noise
    )
    found = Measurement(_snr_db(power, noise), 0.0, origin + delay - start)
    return found if math.isfinite(sum(found)) else None
