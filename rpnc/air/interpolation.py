"""A burst between its samples, which delay and clock error call for."""

import numpy as np

from rpnc.air.kernels import PHASES, TAPS

_LEAST_TAPS = 8
_BAND = 2 * 26.8 / 64  # the share of the sample rate that OFDM fills: tones -26 to 26, and their skirts
_OUTSIDE_WEIGHT = 1e-4  # of a filter's error over the whole sample rate, against 1 within the band
_ERROR_UNDER_NOISE_DB = 15


def interpolators(snr_db: float) -> np.ndarray:
    """For each fraction of a sample, the least-squares filter over the band that OFDM fills.

    Gives float32 (PHASES + 1, tap), for the fractions from 0 to 1. The filters are the shortest whose error, at any
    fraction, stays 15 dB under the noise; or else the longest. A signal that fills the band evenly has the
    autocorrelation sinc(_BAND * lag), which gives both the normal equations and the error.
    """

    def correlation(lags: np.ndarray) -> np.ndarray:
        return np.sinc(_BAND * lags) + _OUTSIDE_WEIGHT * np.sinc(lags)

    fractions = np.arange(PHASES + 1) / PHASES
    for count in range(_LEAST_TAPS, TAPS + 1, 2):
        taps = np.arange(count) - (count // 2 - 1)
        between_taps = taps[:, None] - taps
        to_wanted = taps[:, None] - fractions
        filters = np.linalg.solve(correlation(between_taps), correlation(to_wanted))
        error = 1 + np.sum(filters * (np.sinc(_BAND * between_taps) @ filters - 2 * np.sinc(_BAND * to_wanted)), axis=0)
        if 10 * np.log10(error.max()) < -snr_db - _ERROR_UNDER_NOISE_DB:
            break
    return np.ascontiguousarray(filters.T, np.float32)
