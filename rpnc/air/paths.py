"""The multipath between two radios."""

import math
import os
import stat
import tokenize

import numpy as np

from rpnc.air import kernels
from rpnc.errors import InputError
from rpnc.settings import AirSettings

_TAP_POWERS = 10 ** (-0.43 * np.arange(4))
_WAVES = 16  # plane waves that sum to one fading tap
_STRAIGHT_CYCLES = 0.01  # over so little of a Doppler cycle, a straight line is within 60 dB of a tap
_MEASURED_DELAYS = np.arange(-5, 11)
_ZIP_MAGIC = b"PK\x03\x04"
# A channel file is mapped whole, and each response's taps take 256 bytes for as long as the air runs.
_MAX_FILE_BYTES = 512 << 20
_MAX_RESPONSES = 1_000_000
_RESPONSES_AT_ONCE = 1 << 14  # converting them takes several times their size
_taps_as_last_read: dict[str, np.ndarray] = {}  # of one file, by its path


def _read_responses(path: str) -> np.ndarray:
    """The file is mapped, so a header that promises more than the file holds costs no memory."""
    try:
        about = os.stat(path)
        if not stat.S_ISREG(about.st_mode):
            raise InputError("it is not a plain file")
        if about.st_size > _MAX_FILE_BYTES:
            raise InputError(f"it is too large: the limit is {_MAX_FILE_BYTES >> 20} MiB; save fewer responses")
        with open(path, "rb") as file:
            if file.read(len(_ZIP_MAGIC)) == _ZIP_MAGIC:
                raise InputError("it is an archive, as from numpy.savez; write one array with numpy.save")
        return np.lib.format.open_memmap(path, mode="r")
    except (OSError, InputError) as error:
        raise InputError(f"channel: cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    except (ValueError, TypeError, OverflowError, SyntaxError, tokenize.TokenError) as error:  # from numpy's parser
        reason = str(error).partition("\n")[0]
        raise InputError(f"channel: {path} is not a whole .npy file of numbers: {reason}") from None


def measured_taps(path: str) -> np.ndarray:
    """The impulse responses of a file's frequency responses: a complex array (..., 64) in FFT order.

    Each call reads the file afresh. Paths that are made later use that reading, whatever becomes of the file.
    """
    responses = _read_responses(path)
    if responses.shape[-1:] != (64,) or responses.dtype.kind not in "cf" or not responses.size:
        raise InputError(f"channel: {path} must hold responses of 64 tones, not {responses.dtype} {responses.shape}")
    count = responses.size // 64
    if count > _MAX_RESPONSES:
        raise InputError(f"channel: {path} holds {count:,} responses: the limit is {_MAX_RESPONSES:,}; save fewer")
    try:
        rows = responses.reshape(count, 64)
        taps = np.empty((count, _MEASURED_DELAYS.size), complex)
        for first in range(0, count, _RESPONSES_AT_ONCE):
            block = slice(first, first + _RESPONSES_AT_ONCE)
            taps[block] = _fit_taps(rows[block], path)
    except MemoryError:
        raise InputError(f"channel: not enough memory for the {count:,} responses of {path}; save fewer") from None
    _taps_as_last_read.clear()
    _taps_as_last_read[path] = taps
    return taps


def _fit_taps(responses: np.ndarray, path: str) -> np.ndarray:
    """A row of taps for each row of 64 tones."""
    tones = np.array([k for k in range(-26, 27) if k])
    used = np.array(responses[:, tones], complex)
    peaks = np.abs(used).max(axis=1, keepdims=True)
    if not np.all(np.isfinite(peaks) & (peaks >= np.finfo(float).tiny)):
        raise InputError(f"channel: {path} holds a response that is empty or not finite")
    used /= peaks  # so that no scale overflows when it is squared
    slope = np.angle(np.sum(used[:, 1:] * used[:, :-1].conj() * (np.diff(tones) == 1), axis=1))
    used *= np.exp(-1j * slope[:, None] * tones)
    basis = np.exp(-2j * np.pi * tones[:, None] * _MEASURED_DELAYS / 64)
    gram = basis.conj().T @ basis + 0.01 * np.eye(_MEASURED_DELAYS.size)
    return np.linalg.solve(gram, basis.conj().T @ used.T).T


def _band_rms(taps: np.ndarray) -> np.ndarray:
    """Of each response along the last axis, which is kept."""
    lags = np.arange(taps.shape[-1])
    weighted = taps @ np.sinc((lags[:, None] - lags) * 53 / 64)
    return np.sqrt((weighted * taps.conj()).real.sum(axis=-1, keepdims=True))


class Multipath:
    """Taps a sample apart. Unless `fading` is set they keep unit power, so that the SNR is as given."""

    def __init__(self, settings: AirSettings, rng: np.random.Generator) -> None:
        self._fading = settings.fading
        self._scattered = np.zeros((1, 1))
        self._doppler_hz = 0.0
        self.lead_samples = 0  # how many taps come before the nominal delay
        if settings.channel in ("rayleigh", "rician"):
            self._doppler_hz = settings.doppler_hz
            direct = 10 ** (settings.rician_k_db / 10) if settings.channel == "rician" else 0.0
            self._fixed = np.array([(direct / (direct + 1)) ** 0.5, 0, 0, 0], complex)
            sizes = np.sqrt(_TAP_POWERS / (_TAP_POWERS.sum() * (direct + 1) * _WAVES))
            self._scattered = sizes[:, None] * np.exp(2j * np.pi * rng.random((sizes.size, _WAVES)))
        elif settings.channel == "flat":
            self._fixed = np.ones(1, complex)
        else:
            known = _taps_as_last_read.get(settings.channel)
            self._fixed = rng.choice(measured_taps(settings.channel) if known is None else known)
            self._fixed /= _band_rms(self._fixed)
            self.lead_samples = -int(_MEASURED_DELAYS[0])
        self._shifts_hz = self._doppler_hz * np.cos(2 * np.pi * rng.random(self._scattered.shape))
        self._start_cycles = np.zeros(self._scattered.shape)  # of each wave, at time 0

    def go_on_from(self, earlier: "Multipath", time_s: float) -> None:
        """Put the waves where the earlier one's are at that time, so that a new Doppler shift makes no jump."""
        if earlier._scattered.shape == self._scattered.shape:
            self._start_cycles = earlier._start_cycles + time_s * (earlier._shifts_hz - self._shifts_hz)

    def taps(self, time_s: float | np.ndarray) -> np.ndarray:
        """With a row for each time, if there are several."""
        cycles = self._start_cycles + np.multiply.outer(time_s, self._shifts_hz)
        waves = self._scattered * np.exp(2j * np.pi * cycles)
        taps = self._fixed + waves.sum(axis=-1)
        return taps if self._fading else taps / _band_rms(taps)

    def echo(self, padded: np.ndarray, at_s: float, rate_hz: float) -> np.ndarray:
        """A padded burst that begins at `at_s`, through the taps as they are at each of its samples."""
        duration_s = padded.size / rate_hz
        pieces = max(math.ceil(duration_s * self._doppler_hz / _STRAIGHT_CYCLES), 1)
        times_s = at_s - kernels.PAD / rate_hz + np.arange(pieces + 1) * (duration_s / pieces)
        return kernels.echo(padded, self.taps(times_s))
