"""Each user's channel, from training and pilots. refit.py improves on it from decoded data.

tracking.py explains `omega`, `drift` and `wander`, and mapping.py a `Channel`.
"""

from dataclasses import dataclass

import numpy as np

from rpnc.jit.bounds import require
from rpnc.jit.cache import inline, kernel
from rpnc.jit.phase import TAU, phasor, spiral
from rpnc.jit.simd import conj, load, splat, store
from rpnc.profiles import DATA_TONES, SYMBOL_SAMPLES
from rpnc.radio.phy.mapping import BLOCK_SYMBOLS, Channel
from rpnc.radio.phy.ofdm import tone_ramp
from rpnc.radio.phy.tracking import BLOCK_CENTRE, angle, power
from rpnc.radio.phy.waveform import ASCENDING, FFT_SAMPLES, TONES, USED_TONES, Sender

# Each symbol's distance from its block's centre, over the distance between the blocks before and after.
_FROM_CENTRE = ((np.arange(BLOCK_SYMBOLS) - BLOCK_CENTRE) / (2 * BLOCK_SYMBOLS)).astype(np.float32)
_LEAST_TERMS = 2  # of a response's polynomial: a constant and a slope
# Each further term adds noise. They are kept up to where their power, less this many noise powers each, sums highest.
_TERM_COST = 2.5
_DELAY_ROUNDS = 2
_DRIFT_RAD = 1e-6 * TAU * SYMBOL_SAMPLES / FFT_SAMPLES  # what 1 ppm turns tone 1 by in a symbol
_CLOCK_SIGMA_PPM = {"a": 3.0, "b": 3.0, "relay": 10.0}  # nodes pre-correct their clocks
_BY_TONE, _BY_DEGREE = 0, 1  # the two halves of a smoothing basis


@inline
def terms_to_keep(terms: np.ndarray, noise: float, least: int) -> int:
    """Of a polynomial over the tones, whose terms each hold so much noise."""
    kept = least
    worth = 0.0
    best_worth = 0.0
    for i in range(least, USED_TONES):
        worth += power(terms[i]) - _TERM_COST * noise
        if worth > best_worth:
            kept = i + 1
            best_worth = worth
    return kept


@inline
def _delay_and_energy(response: np.ndarray) -> tuple[float, float]:
    """A response's mean delay in samples, by the phase step between neighbouring tones, and the sum of its powers."""
    step = 0j
    energy = power(response[ASCENDING[0]])
    for i in range(1, USED_TONES):
        low, high = ASCENDING[i - 1], ASCENDING[i]
        energy += power(response[high])
        if TONES[high] - TONES[low] == 1:  # not across DC
            step += response[high] * response[low].conjugate()
    return -angle(step) * FFT_SAMPLES / TAU, energy


@kernel
def fit_response(
    spectra: np.ndarray, training: np.ndarray, basis: np.ndarray, omega: float, drift: float, delay: float, noise: float
) -> tuple[np.ndarray, float, float]:
    """The response at the first data symbol, its mean delay in the FFT window in samples, and its mean power.

    With the delay out, a response is smooth across the tones. So the training is projected on polynomials, up to the
    degree that the noise supports. `delay` is a first guess, and each round fits with the last one's delay.

    `spectra` is complex64 (symbol, USED_TONES) from the burst's first symbol, and `noise` its noise power. `training`
    and `basis` are a `Training`'s `tones` and `smoothing`. The response is complex64 (FFT_SAMPLES), in tone order.
    """
    require(len(spectra) >= len(training) and spectra.shape[1] >= USED_TONES and training.shape[1] >= USED_TONES)
    require(basis.shape == (2, FFT_SAMPLES, FFT_SAMPLES))
    matched = np.zeros(FFT_SAMPLES, np.complex64)
    for i in range(len(training)):
        symbols_ahead = len(training) - i
        ramp = tone_ramp(drift * symbols_ahead)
        turn = phasor(omega * symbols_ahead)
        for k in range(USED_TONES):
            matched[k] += spectra[i, k] * training[i, k].conjugate() * ramp[k] * turn

    terms = np.empty(FFT_SAMPLES, np.complex64)
    response = np.empty(FFT_SAMPLES, np.complex64)
    energy = 0.0
    for _ in range(_DELAY_ROUNDS):
        ramp = tone_ramp(TAU * delay / FFT_SAMPLES)
        summed = splat(0j, FFT_SAMPLES)
        for k in range(USED_TONES):
            summed += splat(matched[k] * ramp[k], FFT_SAMPLES) * load(basis, (_BY_TONE, k, 0), FFT_SAMPLES)
        store(terms, 0, summed)
        summed = splat(0j, FFT_SAMPLES)
        for i in range(terms_to_keep(terms, noise, _LEAST_TERMS)):
            summed += splat(terms[i], FFT_SAMPLES) * load(basis, (_BY_DEGREE, i, 0), FFT_SAMPLES)
        store(response, 0, summed * conj(load(ramp, 0, FFT_SAMPLES)))
        delay, energy = _delay_and_energy(response)
    return response, delay, energy / USED_TONES


@kernel
def expand(gain: np.ndarray, omega: float, drift: float, wander: np.ndarray, symbols: int) -> Channel:
    """The tracking model as the soft-bit kernels take it, for so many symbols. `gain` is complex64 (DATA_TONES).

    The drift goes into the response, as it is at each block's centre. `omega` and the wander go into the rotation.
    Within a block the wander is a straight line, with the slope between the blocks on either side.
    """
    require(gain.size == DATA_TONES and wander.size > 0)
    response = np.empty((-(-symbols // BLOCK_SYMBOLS), DATA_TONES), np.complex64)
    row = load(gain, 0, DATA_TONES) * load(tone_ramp(drift * BLOCK_CENTRE), 0, DATA_TONES)
    step = load(tone_ramp(drift * BLOCK_SYMBOLS), 0, DATA_TONES)
    rotation = np.empty(len(response) * BLOCK_SYMBOLS, np.complex64)
    within = load(spiral(omega, BLOCK_SYMBOLS), 0, BLOCK_SYMBOLS)
    turn = 1 + 0j
    turn_step = phasor(omega * BLOCK_SYMBOLS)
    last = wander.size - 1
    for j in range(len(response)):
        store(response, (j, 0), row)
        row *= step
        slope = wander[min(j + 1, last)] - wander[min(max(j - 1, 0), last)]
        line = splat(slope, BLOCK_SYMBOLS) * load(_FROM_CENTRE, 0, BLOCK_SYMBOLS) + wander[min(j, last)]
        store(rotation, j * BLOCK_SYMBOLS, line * within * turn)
        turn *= turn_step
    return response, rotation


def drift_sigma(sender: Sender) -> float:
    """The deviation of the prior on a sender's drift."""
    return _CLOCK_SIGMA_PPM[sender.name] * _DRIFT_RAD


@dataclass(slots=True)
class User:
    """What the receiver has learnt about one sender in one burst."""

    sender: Sender
    frames: int
    symbols: int  # after the training
    omega: float  # radians a symbol, beyond what was taken out before the FFT
    drift: float  # radians a symbol and a tone
    wander: np.ndarray
    power: float  # on a tone
    channel: Channel
