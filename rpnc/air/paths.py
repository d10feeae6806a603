"""The multipath between two radios."""

import functools

import numpy as np

from rpnc.errors import InputError
from rpnc.settings import AirSettings

_TAP_POWERS = 10 ** (-0.43 * np.arange(4))
_WAVES = 16  # plane waves that sum to one fading tap
_MEASURED_DELAYS = np.arange(-5, 11)


@functools.cache
def measured_taps(path: str) -> np.ndarray:
    """The impulse responses of a file's frequency responses: a complex array (..., 64) in FFT order."""
    try:
        responses = np.load(path, allow_pickle=False)
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"channel: cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    if responses.shape[-1:] != (64,) or responses.dtype.kind not in "cf" or not responses.size:
        raise InputError(f"channel: {path} must hold responses of 64 tones, not {responses.dtype} {responses.shape}")
    tones = np.array([k for k in range(-26, 27) if k])
    used = responses.reshape(-1, 64)[:, tones].astype(complex)
    if not np.isfinite(used).all() or not used.any(axis=1).all():
        raise InputError(f"channel: {path} holds a response that is empty or not finite")
    slope = np.angle(np.sum(used[:, 1:] * used[:, :-1].conj() * (np.diff(tones) == 1), axis=1))
    used *= np.exp(-1j * slope[:, None] * tones)
    basis = np.exp(-2j * np.pi * tones[:, None] * _MEASURED_DELAYS / 64)
    gram = basis.conj().T @ basis + 0.01 * np.eye(_MEASURED_DELAYS.size)
    return np.linalg.solve(gram, basis.conj().T @ used.T).T


def _band_power(taps: np.ndarray) -> float:
    lags = np.arange(taps.size)
    return float((taps.conj() @ np.sinc((lags[:, None] - lags) * 53 / 64) @ taps).real)


class Multipath:
    """Taps a sample apart. Unless `fading` is set they keep unit power, so that the SNR is as given."""

    def __init__(self, settings: AirSettings, rng: np.random.Generator) -> None:
        self._fading = settings.fading
        self._scattered = np.zeros((1, 1))
        self.lead_samples = 0  # how many taps come before the nominal delay
        if settings.channel in ("rayleigh", "rician"):
            direct = 10 ** (settings.rician_k_db / 10) if settings.channel == "rician" else 0.0
            self._fixed = np.array([(direct / (direct + 1)) ** 0.5, 0, 0, 0], complex)
            sizes = np.sqrt(_TAP_POWERS / (_TAP_POWERS.sum() * (direct + 1) * _WAVES))
            self._scattered = sizes[:, None] * np.exp(2j * np.pi * rng.random((sizes.size, _WAVES)))
        elif settings.channel == "flat":
            self._fixed = np.ones(1, complex)
        else:
            self._fixed = rng.choice(measured_taps(settings.channel))
            self._fixed /= _band_power(self._fixed) ** 0.5
            self.lead_samples = -int(_MEASURED_DELAYS[0])
        self._shifts_hz = settings.doppler_hz * np.cos(2 * np.pi * rng.random(self._scattered.shape))

    def taps(self, time_s: float) -> np.ndarray:
        taps = self._fixed + (self._scattered * np.exp(2j * np.pi * self._shifts_hz * time_s)).sum(axis=1)
        return taps if self._fading else taps / _band_power(taps) ** 0.5
