"""What a radio's own circuits do to the samples that it sends and receives, apart from its oscillator."""

import cmath
import math

import numpy as np

from rpnc.air import kernels
from rpnc.air.kernels import CHUNK
from rpnc.air.levels import SIGNAL_RMS, amplitude, seeded
from rpnc.air.radio import Radio
from rpnc.settings import AirSettings

_EDGE_CYCLES = 26 / 64  # a sample, at the outermost tone
_DROOP_REACH = 6  # taps on each side, which follow the curve to a quarter of a dB at any `droop_db`
_DROOP_OUTSIDE_WEIGHT = 0.01  # of the error beyond the outermost tone, against 1 within
_DROOP_POINTS = 129


def _droop_taps(droop_db: float) -> np.ndarray:
    """A CIC filter's curve, which is a power of sinc. Like multipath it keeps the power, so the SNR is as given."""
    cycles = np.linspace(0, 0.5, _DROOP_POINTS)
    within = cycles <= _EDGE_CYCLES
    gains = amplitude(-droop_db) ** (np.log(np.sinc(cycles)) / np.log(np.sinc(_EDGE_CYCLES)))
    gains /= np.sqrt(np.mean(gains[within] ** 2))
    weights = np.where(within, 1, _DROOP_OUTSIDE_WEIGHT) / gains
    waves = np.cos(math.tau * cycles[:, None] * np.arange(-_DROOP_REACH, _DROOP_REACH + 1))
    taps, *_ = np.linalg.lstsq(waves * weights[:, None], gains * weights, rcond=None)
    return taps.astype(np.float32)


class FrontEnd:
    """That of every radio on one air."""

    def __init__(self, settings: AirSettings) -> None:
        self._settings = settings
        self._droop_taps = _droop_taps(settings.droop_db) if settings.droop_db else None
        noise = seeded(settings, "noise").standard_normal(2 * kernels.NOISE_SAMPLES).view(complex)
        noise = (noise - noise.mean()) / noise.std()
        self._noise = np.concatenate([noise, noise[:CHUNK]]).astype(np.complex64)

    def distort(self, padded: np.ndarray) -> np.ndarray:
        """A burst after the amplifier, and the filters of both ends. `padded` stays as it is."""
        if self._settings.backoff_db is not None:
            padded = kernels.amplify(padded, SIGNAL_RMS * amplitude(self._settings.backoff_db))
        if self._droop_taps is not None:
            padded = kernels.smooth(padded, self._droop_taps)
        return padded

    def fill_noise(self, out: np.ndarray, origin: int, radio: Radio, jammer_db: float | None) -> None:
        """`origin` is the radio's time at the first sample.

        A radio sends on another carrier than it hears. So what leaks in is its transmitter's noise, not its burst.
        """
        own = amplitude(-self._settings.snr_db)
        jammer = 0.0 if jammer_db is None else amplitude(jammer_db)
        kernels.fill_noise(out, origin // CHUNK, radio.noise_key, self._noise, SIGNAL_RMS * math.hypot(own, jammer))
        if radio.sending:
            rise = math.hypot(own * amplitude(self._settings.leakage_db), jammer) / math.hypot(own, jammer)
            for span in radio.sending_within(origin, out.size):
                out[span] *= rise

    def digitise(self, out: np.ndarray) -> None:
        """IQ imbalance, DC, clipping and quantisation, in place."""
        settings = self._settings
        skew = cmath.rect(amplitude(settings.iq_gain_db), math.radians(settings.iq_phase_deg))
        dc = 0j if settings.dc_db is None else cmath.rect(SIGNAL_RMS * amplitude(settings.dc_db), 1.0)
        limit = 1.0 if settings.clip_db is None else SIGNAL_RMS * amplitude(settings.clip_db)
        clips = settings.clip_db is not None or settings.adc_bits is not None
        if skew != 1 or dc or clips:
            kernels.front_end(out, (1 - skew) / (1 + skew), dc, limit if clips else math.inf)
        if settings.adc_bits is not None:
            flat = out.view(np.float32)
            step = limit / (2 ** (settings.adc_bits - 1) - 0.5)
            flat /= step
            np.floor(flat, out=flat)
            flat += 0.5
            flat *= step
