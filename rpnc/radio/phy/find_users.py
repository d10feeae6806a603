"""One kernel that finds a burst's users and their channels.

A process that has slept for a slot runs Python several times slower than a warm one, so the steps
are joined here rather than called one by one.
"""

from typing import Any

import numpy as np

from rpnc.jit.cache import inline, kernel
from rpnc.jit.phase import TAU, phasor
from rpnc.jit.simd import conj, load, splat, total
from rpnc.profiles import DATA_TONES, SYMBOL_SAMPLES
from rpnc.radio.phy.channel import clock_sigma, expand, fit_response
from rpnc.radio.phy.ofdm import mean_of, to_spectra
from rpnc.radio.phy.preamble import BURST_SIGMAS, find_peak
from rpnc.radio.phy.tracking import angle, average_pilots, count_frames, pilots_of, power, track
from rpnc.radio.phy.waveform import CP_SAMPLES, FFT_SAMPLES, LINK_SENDERS, TONES, Sender

# The FFT window starts this long after the paths' centre: mid-prefix, leaning towards late echoes.
WINDOW_SAMPLES = 9
NOISE_FLOOR = 1e-4  # the spectra's power is about 1
_DC_SYMBOLS = 128


def _tables(senders: tuple[Sender, ...]) -> tuple[np.ndarray, ...]:
    def row(s: Sender) -> tuple[Any, ...]:
        t = s.training
        numbers = (t.sts_offset, s.turn_rad, s.pilot_gain, clock_sigma(s))
        return t.halves, t.offsets, t.tones, t.smoothing, s.pilot_columns, s.pilot_signs, s.pattern, numbers

    return tuple(np.array(column) for column in zip(*map(row, senders), strict=True))


TABLES = {link: _tables(senders) for link, senders in LINK_SENDERS.items()}


@inline
def _prefix_cfo(samples: np.ndarray, first: int, symbols: int, dc: complex, repeat: complex) -> float:
    """The users' mean carrier offset in cycles a sample: finely from the prefixes, and unwrapped by the STS."""
    summed = splat(0j, CP_SAMPLES)
    for at in range(first, min(first + symbols * SYMBOL_SAMPLES, samples.size - SYMBOL_SAMPLES), SYMBOL_SAMPLES):
        summed += (load(samples, at + FFT_SAMPLES, CP_SAMPLES) - dc) * conj(load(samples, at, CP_SAMPLES) - dc)
    coarse = 2 * angle(repeat)
    return (coarse + angle(total(summed) * phasor(-coarse))) / (TAU * FFT_SAMPLES)


@inline
def _follow(pilots: np.ndarray, symbols: int, tones: np.ndarray, sigma: float) -> tuple[Any, ...]:
    """By the pilots alone: omega, drift, wander, their noise and their power."""
    blocks, omega, levels = average_pilots(pilots, symbols)
    weight, least = np.empty(levels.size), np.inf
    for p in range(levels.size):
        levels[p] += NOISE_FLOOR
        weight[p], least = 1 / levels[p], min(least, levels[p])
    gain, more, drift, wander = track(blocks, tones, weight, 0.0, sigma)
    noise, clean, strength = 0.0, 0, 0.0
    for p in range(levels.size):
        strength += power(gain[p]) / levels.size
        if not levels[p] > 2 * least:  # an interferer may sit on one
            noise, clean = noise + levels[p], clean + 1
    return omega + more, drift, wander, noise / clean, strength


@kernel
def find_users(
    samples: np.ndarray,
    start: int,
    frame_symbols: int,
    positions: int,
    tail: int,
    halves: np.ndarray,
    offsets: np.ndarray,
    training: np.ndarray,
    smoothing: np.ndarray,
    columns: np.ndarray,
    signs: np.ndarray,
    patterns: np.ndarray,
    numbers: np.ndarray,
) -> tuple[np.ndarray, float, list[tuple[Any, ...]]]:
    """The data symbols' tones, their noise power, and for each user found: its index among the link's senders,
    its CFO in cycles a sample, its timing, and the fields of `User`. `tail` symbols follow the frames.
    """
    senders, lead = training.shape[:2]
    starts = np.empty(senders)
    heard, centre, repeat, level = 0, 0.0, 0j, 1.0
    for i in range(senders):
        at, score, own, level = find_peak(samples, start, halves[i], offsets[i], int(numbers[i, 0]), BURST_SIGMAS)
        starts[i] = at if score else np.nan
        if score:
            heard, centre, repeat = heard + 1, centre + at, repeat + own
    window = round(centre / max(heard, 1)) + WINDOW_SAMPLES
    symbols = min(lead + positions * frame_symbols + tail, (samples.size - window + CP_SAMPLES) // SYMBOL_SAMPLES)
    if not heard or symbols < lead + frame_symbols:
        senders = symbols = 0
    first, span = (max(window - WINDOW_SAMPLES + lead * SYMBOL_SAMPLES, 0), min(frame_symbols, _DC_SYMBOLS, symbols))
    dc = mean_of(samples[first : first + span * SYMBOL_SAMPLES])
    cfo = _prefix_cfo(samples, first, span, dc, repeat)

    for attempt in range(2):
        spectra = to_spectra(samples, window, symbols, dc, cfo, 1 / np.sqrt(FFT_SAMPLES * level))
        followed = []
        noise, strength, turning = 0.0, 1e-30, 0.0
        for i in range(senders):
            if np.isnan(starts[i]):
                continue
            pilots = pilots_of(spectra[lead:], columns[i], signs[i])
            frames = count_frames(pilots, frame_symbols, tail)
            if frames:
                used, tones = min(frames * frame_symbols + tail, symbols - lead), np.empty_like(columns[i])
                for p in range(tones.size):
                    tones[p] = TONES[columns[i, p]]
                omega, drift, wander, own_noise, own_power = _follow(pilots, used, tones, numbers[i, 3])
                followed.append((i, frames, used, omega, drift, wander))
                own_power /= numbers[i, 2] ** 2
                noise, strength, turning = (noise + own_noise, strength + own_power, turning + own_power * omega)
        noise /= max(len(followed), 1)
        # Go again only if the offset that is left leaks enough between tones to matter.
        error = turning / (strength * TAU * SYMBOL_SAMPLES)
        if attempt or not (np.pi * FFT_SAMPLES * error) ** 2 / 3 * strength > 0.05 * noise:
            break
        cfo += error

    users, origin = [], window - CP_SAMPLES
    for i, frames, used, omega, drift, wander in followed:
        response, delay, mean = fit_response(
            spectra, training[i], smoothing[i], omega, drift, starts[i] - origin, noise
        )
        gain = response[:DATA_TONES]
        for k in range(DATA_TONES):
            gain[k] *= patterns[i, k] * wander[0].conjugate()
        channel = expand(gain, omega + numbers[i, 1], drift, wander, used)
        own_cfo, timing = cfo + omega / (TAU * SYMBOL_SAMPLES), origin + delay - start
        if np.isfinite(own_cfo + timing + mean + noise):
            users.append((i, own_cfo, timing, frames, used, omega, drift, wander, mean, channel))
    return spectra[lead:], noise, users
