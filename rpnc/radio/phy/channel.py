"""Each user's channel: first from training and pilots, then again from decoded data."""

from dataclasses import dataclass

import numpy as np

from rpnc.jit.cache import kernel
from rpnc.jit.phase import TAU, phasor, spiral
from rpnc.jit.simd import conj, load, norm, splat, store
from rpnc.profiles import DATA_TONES, SYMBOL_SAMPLES
from rpnc.radio.phy.mapping import BLOCK_SYMBOLS, LANES, Channel, channel_at
from rpnc.radio.phy.ofdm import tone_ramp
from rpnc.radio.phy.tracking import BLOCK_CENTRE, angle, power, track
from rpnc.radio.phy.waveform import FFT_SAMPLES, TONES, USED_TONES, Sender

_ASCENDING = np.argsort(TONES[:USED_TONES])
_FROM_CENTRE = ((np.arange(BLOCK_SYMBOLS) - BLOCK_CENTRE) / (2 * BLOCK_SYMBOLS)).astype(np.float32)
# A polynomial term is kept while the terms up to it hold this many noise powers each.
_TERM_COST = 2.5
_DRIFT_RAD = 1e-6 * TAU * SYMBOL_SAMPLES / FFT_SAMPLES  # what 1 ppm turns tone 1 by in a symbol
_CLOCK_SIGMA_PPM = {"a": 3.0, "b": 3.0, "relay": 10.0}  # nodes pre-correct their clocks


@kernel
def fit_response(
    spectra: np.ndarray, training: np.ndarray, basis: np.ndarray, omega: float, drift: float, delay: float, noise: float
) -> tuple[np.ndarray, float, float]:
    """The response at the first data symbol, its mean delay in the FFT window, and its mean power.

    With the delay out, a response is smooth across the tones: a polynomial of the degree that the
    noise supports. `delay` is a first guess.
    """
    matched = np.zeros(FFT_SAMPLES, np.complex64)
    for i in range(len(training)):
        before = len(training) - i
        ramp, turn = tone_ramp(drift * before), phasor(omega * before)
        for k in range(USED_TONES):
            matched[k] += spectra[i, k] * training[i, k].conjugate() * ramp[k] * turn

    terms, response = np.empty(FFT_SAMPLES, np.complex64), np.empty(FFT_SAMPLES, np.complex64)
    energy = 0.0
    for _ in range(2):
        ramp = tone_ramp(TAU * delay / FFT_SAMPLES)
        summed = splat(0j, FFT_SAMPLES)
        for k in range(USED_TONES):
            summed += splat(matched[k] * ramp[k], FFT_SAMPLES) * load(basis, (0, k, 0), FFT_SAMPLES)
        store(terms, 0, summed)
        kept, worth, best = 2, 0.0, 0.0
        for i in range(2, USED_TONES):
            worth += power(terms[i]) - _TERM_COST * noise
            if worth > best:
                kept, best = i + 1, worth
        summed = splat(0j, FFT_SAMPLES)
        for i in range(kept):
            summed += splat(terms[i], FFT_SAMPLES) * load(basis, (1, i, 0), FFT_SAMPLES)
        store(response, 0, summed * conj(load(ramp, 0, FFT_SAMPLES)))
        slope, energy = 0j, power(response[_ASCENDING[0]])
        for i in range(1, USED_TONES):
            low, high = _ASCENDING[i - 1], _ASCENDING[i]
            energy += power(response[high])
            if TONES[high] - TONES[low] == 1:
                slope += response[high] * response[low].conjugate()
        delay = -angle(slope) * FFT_SAMPLES / TAU
    return response, delay, energy / USED_TONES


@kernel
def expand(gain: np.ndarray, omega: float, drift: float, wander: np.ndarray, symbols: int) -> Channel:
    """The tracking model as the soft-bit kernels take it."""
    response = np.empty((-(-symbols // BLOCK_SYMBOLS), DATA_TONES), np.complex64)
    row = load(gain, 0, DATA_TONES) * load(tone_ramp(drift * BLOCK_CENTRE), 0, DATA_TONES)
    step = load(tone_ramp(drift * BLOCK_SYMBOLS), 0, DATA_TONES)
    rotation = np.empty(len(response) * BLOCK_SYMBOLS, np.complex64)
    within = load(spiral(omega, BLOCK_SYMBOLS), 0, BLOCK_SYMBOLS)
    turn, turn_step, last = 1 + 0j, phasor(omega * BLOCK_SYMBOLS), wander.size - 1
    for j in range(len(response)):
        store(response, (j, 0), row)
        row *= step
        slope = wander[min(j + 1, last)] - wander[min(max(j - 1, 0), last)]
        line = splat(slope, BLOCK_SYMBOLS) * load(_FROM_CENTRE, 0, BLOCK_SYMBOLS) + wander[min(j, last)]
        store(rotation, j * BLOCK_SYMBOLS, line * within * turn)
        turn *= turn_step
    return response, rotation


@kernel
def subtract(errors: np.ndarray, points: np.ndarray, channel: Channel) -> None:
    response, rotation = channel
    for s in range(len(points)):
        for k in range(0, DATA_TONES, LANES):
            heard = load(points, (s, k), LANES) * channel_at(response, rotation, s, k)
            store(errors, (s, k), load(errors, (s, k), LANES) - heard)


@kernel
def tone_powers(errors: np.ndarray) -> np.ndarray:
    summed = splat(0.0, DATA_TONES)
    for s in range(len(errors)):
        summed += norm(load(errors, (s, 0), DATA_TONES))
    powers = np.empty(DATA_TONES, np.float32)
    store(powers, 0, summed * (1 / len(errors)))
    return powers


@kernel
def _observe(errors: np.ndarray, points: np.ndarray, channel: Channel) -> np.ndarray:
    """The response by block and tone, corrected by what the decided points leave unexplained."""
    response, rotation = channel
    blocks = np.empty((len(points) // BLOCK_SYMBOLS, DATA_TONES), np.complex64)
    for j in range(len(blocks)):
        for k in range(0, DATA_TONES, LANES):
            summed = splat(0j, LANES)
            for s in range(j * BLOCK_SYMBOLS, (j + 1) * BLOCK_SYMBOLS):
                summed += load(errors, (s, k), LANES) * conj(load(points, (s, k), LANES) * rotation[s])
            store(blocks, (j, k), load(response, (j, k), LANES) + summed * (1 / BLOCK_SYMBOLS))
    return blocks


def clock_sigma(sender: Sender) -> float:
    """The prior on a sender's drift."""
    return _CLOCK_SIGMA_PPM[sender.name] * _DRIFT_RAD


@dataclass(slots=True)
class User:
    """What the receiver has learnt about one sender in one burst."""

    sender: Sender
    frames: int
    symbols: int
    omega: float  # radians a symbol, beyond what was taken out before the FFT
    drift: float
    wander: np.ndarray
    power: float  # on a tone
    channel: Channel

    def refine(self, errors: np.ndarray, points: np.ndarray, weight: np.ndarray) -> None:
        """Fit again, to every data tone. `errors` is what all users' decided points leave over."""
        blocks = _observe(errors, points, self.channel)
        blocks = np.ascontiguousarray(blocks.T * self.wander[: len(blocks)])
        prior = (self.drift, clock_sigma(self.sender))
        gain, more, self.drift, self.wander = track(blocks, TONES[:DATA_TONES], weight.astype(float), *prior)
        self.omega += more
        turning = (self.omega + self.sender.turn_rad, self.drift, self.wander)
        self.channel = expand(gain.astype(np.complex64), *turning, self.symbols)
