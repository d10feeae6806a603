"""A burst between its samples, which delay and clock error call for.

A short filter does well on the band that OFDM fills. But each step from one symbol to the next reaches up to half the
sample rate, and to get that right would take some 700 taps. So where the noise is too low to hide the difference, an
FFT first finds the points halfway between the samples.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from rpnc.air.kernels import MOST_TAPS, PHASES

_WHOLE_BAND_FROM_SNR_DB = 40
_ERROR_UNDER_NOISE_DB = 15
_LEAST_TAPS = 8
_OFDM_BAND = 2 * 26.8 / 64  # the share of the sample rate that OFDM fills: tones -26 to 26, and their skirts
_OUTSIDE_WEIGHT = 1e-4  # of a filter's error at all frequencies, against 1 within the band
_RINGING_SAMPLES = 4096  # a sinc dies so slowly that a burst must be followed this far, to keep the rest under -55 dB
_FFT_STEP = 4096  # sizes that are multiples of this are quick
_FRACTIONS = np.arange(PHASES) / PHASES


class Branch(NamedTuple):
    """What `kernels.add_burst` takes. A burst is the sum of its branches."""

    padded: np.ndarray
    filters: np.ndarray  # float32 (PHASES, tap), for the fractions of a sample from 0 to 1


def _places(count: int) -> np.ndarray:
    return np.arange(count) - (count // 2 - 1)


def _least_squares(places: np.ndarray, band: float, taps_per_sample: int) -> np.ndarray:
    """Weights (place, fraction), for a signal that fills `band` evenly. Its autocorrelation is sinc(band * lag)."""

    def correlation(lags: np.ndarray) -> np.ndarray:
        return np.sinc(band * lags) + _OUTSIDE_WEIGHT * np.sinc(taps_per_sample * lags)

    return np.linalg.solve(correlation(places[:, None] - places), correlation(places[:, None] - _FRACTIONS))


def _worst_error_db(places: np.ndarray, weights: np.ndarray) -> float:
    between_taps = np.sinc(_OFDM_BAND * (places[:, None] - places))
    to_wanted = np.sinc(_OFDM_BAND * (places[:, None] - _FRACTIONS))
    errors = 1 + np.sum(weights * (between_taps @ weights - 2 * to_wanted), axis=0)
    return float(10 * np.log10(errors.max()))


def _shortest_for(snr_db: float) -> np.ndarray:
    """The weights with the fewest taps whose error stays well under the noise, or else those with the most."""
    for count in range(_LEAST_TAPS, MOST_TAPS + 1, 2):
        weights = _least_squares(_places(count), _OFDM_BAND, 1)
        if _worst_error_db(_places(count), weights) < -snr_db - _ERROR_UNDER_NOISE_DB:
            break
    return weights


def _as_filters(weights: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(weights.T, np.float32)


@functools.lru_cache(maxsize=8)
def _half_sample_ramp(size: int) -> np.ndarray:
    return np.exp(1j * np.pi * np.fft.fftfreq(size)).astype(np.complex64)


def _half_a_sample_on(samples: np.ndarray) -> np.ndarray:
    size = math.ceil(samples.size / _FFT_STEP) * _FFT_STEP
    spectrum = np.fft.fft(samples, size) * _half_sample_ramp(size)
    return np.fft.ifft(spectrum)[: samples.size].astype(np.complex64)


class Interpolator:
    """With `quick` it keeps to short filters at any SNR, since real time leaves no room for the FFT."""

    def __init__(self, snr_db: float, quick: bool) -> None:
        self.lead_samples = 0  # by which it lengthens a burst at each end
        self._halfway_filters: np.ndarray | None = None
        if quick or snr_db <= _WHOLE_BAND_FROM_SNR_DB:
            self._filters = _as_filters(_shortest_for(snr_db))
        else:
            places = _places(_LEAST_TAPS)
            weights = _least_squares(np.concatenate([places, places + 0.5]), 1.0, 2)
            self._filters = _as_filters(weights[:_LEAST_TAPS])
            self._halfway_filters = _as_filters(weights[_LEAST_TAPS:])
            self.lead_samples = _RINGING_SAMPLES

    def branches(self, padded: np.ndarray) -> list[Branch]:
        if self._halfway_filters is None:
            return [Branch(padded, self._filters)]
        longer = np.pad(padded, self.lead_samples)
        return [Branch(longer, self._filters), Branch(_half_a_sample_on(longer), self._halfway_filters)]
