"""The receiver's front half: who is in a burst, and through which channels."""

import math

import numpy as np

from rpnc.profiles import SYMBOL_SAMPLES, BurstMode, SlotGrid
from rpnc.radio.phy import preamble
from rpnc.radio.phy.channel import User, fit_response
from rpnc.radio.phy.control import CONTROL_SYMBOLS
from rpnc.radio.phy.find_users import NOISE_FLOOR, TABLES, WINDOW_SAMPLES, find_users
from rpnc.radio.phy.ofdm import to_spectra
from rpnc.radio.phy.offsets import NO_OFFSETS, Offsets
from rpnc.radio.phy.waveform import CP_SAMPLES, FFT_SAMPLES, LINK_SENDERS, PROBES, USED_TONES
from rpnc.radio_header import Measurement
from rpnc.stages import Stage, timed

_TAIL_SYMBOLS = {"up": 0, "down": CONTROL_SYMBOLS}  # after the frames
_LEAST_SNR = 1e-9  # keeps the logarithm finite
# A stretch that adds less than this over a burst is left to the pilots, which follow it at no cost.
SLIGHT_DRIFT_SAMPLES = 0.35


def burst_samples(link: str, grid: SlotGrid) -> int:
    """The length of the longest burst."""
    training_symbols = LINK_SENDERS[link][0].training.symbols  # the same for each sender of a link
    return (training_symbols + _TAIL_SYMBOLS[link]) * SYMBOL_SAMPLES + grid.max_payload_samples


def snr_db_of(power: float, noise: float) -> float:
    """From the powers on a used tone. The SNR counts the noise on the empty tones too."""
    return 10 * math.log10(max(power / noise * USED_TONES / FFT_SAMPLES, _LEAST_SNR))


class Burst:
    """One slot's samples as tones. `users` is empty if nobody sent.

    `rows` is complex64 (symbol after the training, USED_TONES), and `noise` is the noise power on each of those tones.
    The senders' carrier must lie within a tone of the `expected` one, and their stretch within a sample a burst.
    """

    @timed(Stage.FIND_USERS)
    def __init__(
        self,
        samples: np.ndarray,
        link: str,
        start: int,
        grid: SlotGrid,
        mode: BurstMode,
        expected: Offsets = NO_OFFSETS,
    ) -> None:
        self.link = link
        self.grid = grid
        self.mode = mode
        is_slight = abs(expected.stretch) * mode.payload_samples < SLIGHT_DRIFT_SAMPLES
        self.stretch = 0.0 if is_slight else expected.stretch  # that `rows` are rid of
        self.users: dict[str, User] = {}
        self.measured: dict[str, Measurement] = {}
        self.rows, self.noise, found_users = find_users(
            samples,
            start,
            expected.cfo_cycles,
            self.stretch,
            mode.frame_symbols,
            mode.frames,
            _TAIL_SYMBOLS[link],
            *TABLES[link],
        )
        for index, cfo_cycles, timing_samples, frames, symbols, omega, drift, wander, power, channel in found_users:
            sender = LINK_SENDERS[link][index]
            snr_db = snr_db_of(power, self.noise)
            self.users[sender.name] = User(sender, frames, symbols, omega, drift, wander, power, channel)
            self.measured[sender.name] = Measurement(snr_db, cfo_cycles * grid.rate_hz, timing_samples)


def find_probe(samples: np.ndarray, role: str, start: int, early: int, late: int) -> Measurement | None:
    """A node's ranging probe, which begins at most so many samples before or after `start`."""
    training = PROBES[role]
    peak = preamble.exhaustive(samples, start - early, start + late, training, preamble.PROBE_SIGMAS)
    if not peak:
        return None
    window = round(peak.at_samples) + WINDOW_SAMPLES
    gain = (FFT_SAMPLES * peak.power) ** -0.5
    spectra = to_spectra(samples, window, training.symbols, dc=0j, cfo=0.0, gain=gain, stretch=0.0)
    # A probe's second half repeats its first, so their difference is the noise of both.
    half = training.symbols // 2
    noise = float(np.mean(np.abs(spectra[:half] - spectra[half:]) ** 2)) / 2 + NOISE_FLOOR
    origin = window - CP_SAMPLES  # a probe that began here would show no delay in the FFT window
    _, delay, power = fit_response(
        spectra, training.tones, training.smoothing, omega=0.0, drift=0.0, delay=peak.at_samples - origin, noise=noise
    )
    snr_db = snr_db_of(power, noise)
    timing_samples = origin + delay - start
    if not (math.isfinite(snr_db) and math.isfinite(timing_samples)):
        return None
    return Measurement(snr_db, 0.0, timing_samples)
