"""One kernel that finds a burst's users and their channels.

A process that has slept for a slot runs Python several times slower than a warm one, so the steps
are joined here rather than called one by one.
"""

from typing import Any, NamedTuple

import numpy as np

from rpnc.jit.bounds import require
from rpnc.jit.cache import inline, kernel
from rpnc.jit.phase import TAU, phasor
from rpnc.profiles import DATA_TONES, SYMBOL_SAMPLES
from rpnc.radio.phy.channel import drift_sigma, expand, fit_response
from rpnc.radio.phy.mapping import BLOCK_SYMBOLS, Channel
from rpnc.radio.phy.ofdm import mean_of, to_spectra
from rpnc.radio.phy.offsets import prefix_cfo
from rpnc.radio.phy.preamble import BURST_SIGMAS, find_peak
from rpnc.radio.phy.tracking import angle, average_pilots, count_frames, pilots_of, power, track
from rpnc.radio.phy.waveform import CP_SAMPLES, FFT_SAMPLES, HALF_SAMPLES, LINK_SENDERS, TONES, Sender

# The FFT window starts this long after the paths' centre: mid-prefix, leaning towards late echoes.
WINDOW_SAMPLES = 9
NOISE_FLOOR = 1e-4  # added to each noise estimate, so that its inverse stays finite. The spectra's power is about 1.
_DC_SYMBOLS = 128  # DC and the mean carrier offset are measured over at most so many
# From this carrier offset on, a data tone lies near enough to DC to spoil its mean. DC then takes the whole burst.
_DATA_AT_DC_CYCLES = 0.25 / FFT_SAMPLES
# A pilot with this many times the quietest pilot's noise may lie under an interferer, and is left out of the mean.
_INTERFERED_RATIO = 2
# The FFTs are done again if the carrier offset that is left leaks more than this share of the noise between tones.
_TOLERATED_LEAK = 0.05
_TINY = 1e-30  # keeps a divisor above zero

_SENDER_NUMBERS = np.dtype(
    [("sts_offset", np.int64), ("turn_rad", np.float64), ("pilot_gain", np.float64), ("drift_sigma", np.float64)]
)


class SenderTables(NamedTuple):
    """A link's `Sender`s and their `Training`s as arrays, each with the sender as its first axis.

    These are the last arguments of `find_users`. They go in one by one, because numba is slow to take a named tuple.
    """

    halves: np.ndarray
    offsets: np.ndarray
    training: np.ndarray
    smoothing: np.ndarray
    pilot_columns: np.ndarray
    pilot_signs: np.ndarray
    patterns: np.ndarray
    numbers: np.ndarray  # records of _SENDER_NUMBERS


def _tables(senders: tuple[Sender, ...]) -> SenderTables:
    numbers = [(s.training.sts_offset, s.turn_rad, s.pilot_gain, drift_sigma(s)) for s in senders]
    return SenderTables(
        halves=np.array([s.training.halves for s in senders]),
        offsets=np.array([s.training.offsets for s in senders]),
        training=np.array([s.training.tones for s in senders]),
        smoothing=np.array([s.training.smoothing for s in senders]),
        pilot_columns=np.array([s.pilot_columns for s in senders]),
        pilot_signs=np.array([s.pilot_signs for s in senders]),
        patterns=np.array([s.pattern for s in senders]),
        numbers=np.array(numbers, _SENDER_NUMBERS),
    )


TABLES = {link: _tables(senders) for link, senders in LINK_SENDERS.items()}


class _Arrivals(NamedTuple):
    """What correlation with the training shows."""

    starts: np.ndarray  # float64 (sender): the sample at which its burst begins, or NaN if it was not heard
    heard: int  # how many were
    centre: float  # the mean of their starts
    repeat: complex  # the sum of their short symbols' autocorrelations
    power: float  # of a sample


class _PilotFit(NamedTuple):
    """What one user's pilots show. tracking.py explains `omega`, `drift` and `wander`."""

    sender: int  # its index among the link's senders
    frames: int
    symbols: int  # after the training
    omega: float
    drift: float
    wander: np.ndarray
    noise: float  # on a tone
    pilot_power: float


@inline
def _find_arrivals(
    samples: np.ndarray, start: int, cfo: float, halves: np.ndarray, offsets: np.ndarray, numbers: np.ndarray
) -> _Arrivals:
    starts = np.empty(len(numbers))
    heard = 0
    start_sum = 0.0
    repeat_sum = 0j
    level = 1.0
    for i in range(len(numbers)):
        sts_offset = numbers[i].sts_offset
        at, score, repeat, level = find_peak(samples, start, halves[i], offsets[i], sts_offset, BURST_SIGMAS, cfo)
        starts[i] = at if score else np.nan
        if score:
            heard += 1
            start_sum += at
            repeat_sum += repeat
    return _Arrivals(starts, heard, start_sum / max(heard, 1), repeat_sum, level)


@inline
def _coarse_rad(repeat: complex, expected_cfo: float) -> float:
    """For `prefix_cfo`. The short symbol's autocorrelation `repeat` spans 32 samples, so it is twice that angle.

    That is blind to multiples of two tones, so the offset must lie within a tone of the expected one.
    """
    expected_rad = TAU * expected_cfo * HALF_SAMPLES
    return 2 * (expected_rad + angle(repeat * phasor(-expected_rad)))


@inline
def _fit_pilots(
    sender: int, frames: int, symbols: int, pilots: np.ndarray, columns: np.ndarray, sigma: float
) -> _PilotFit:
    """Fit the tracking model to the first `symbols` of `pilots`, which is complex64 (pilot, symbol).

    `columns` are the pilots' places in tone order, and `sigma` is the prior on the drift.
    """
    blocks, omega, noises = average_pilots(pilots, symbols)
    tones = np.empty_like(columns)
    weight = np.empty(columns.size)
    least_noise = np.inf
    for p in range(columns.size):
        tones[p] = TONES[columns[p]]
        noises[p] += NOISE_FLOOR
        weight[p] = 1 / noises[p]
        least_noise = min(least_noise, noises[p])
    gain, more_omega, drift, wander = track(blocks, tones, weight, sigma)

    pilot_power = 0.0
    clean_noise = 0.0
    clean_pilots = 0
    for p in range(columns.size):
        pilot_power += power(gain[p]) / columns.size
        if not noises[p] > _INTERFERED_RATIO * least_noise:  # true for NaN too, so the count is never 0
            clean_noise += noises[p]
            clean_pilots += 1
    return _PilotFit(
        sender, frames, symbols, omega + more_omega, drift, wander, clean_noise / clean_pilots, pilot_power
    )


@inline
def _pool(fits: list[_PilotFit], numbers: np.ndarray) -> tuple[float, float, float]:
    """The users' mean noise power; the carrier offset that is left, in cycles a sample; and the power that it leaks.

    The offset is their mean, weighted by power. An offset of e tones leaks (pi e)^2 / 3 of the power between tones.
    """
    noise_sum = 0.0
    power_sum = _TINY
    weighted_omega = 0.0
    for fit in fits:
        tone_power = fit.pilot_power / numbers[fit.sender].pilot_gain ** 2
        noise_sum += fit.noise
        power_sum += tone_power
        weighted_omega += tone_power * fit.omega
    cfo_left = weighted_omega / (power_sum * TAU * SYMBOL_SAMPLES)
    leak = (np.pi * FFT_SAMPLES * cfo_left) ** 2 / 3 * power_sum
    return noise_sum / max(len(fits), 1), cfo_left, leak


@inline
def _data_channel(response: np.ndarray, fit: _PilotFit, pattern: np.ndarray, turn_rad: float) -> Channel:
    """The channel that the data points see, which includes the sender's phase pattern. Overwrites `response`.

    The response already holds the first block's phase noise, so that is taken out before `expand` puts it in.
    """
    gain = response[:DATA_TONES]
    for k in range(DATA_TONES):
        gain[k] *= pattern[k] * fit.wander[0].conjugate()
    return expand(gain, fit.omega + turn_rad, fit.drift, fit.wander, fit.symbols)


@kernel
def find_users(
    samples: np.ndarray,
    start: int,
    expected_cfo: float,
    stretch: float,
    frame_symbols: int,
    positions: int,
    tail_symbols: int,
    halves: np.ndarray,
    offsets: np.ndarray,
    training: np.ndarray,
    smoothing: np.ndarray,
    pilot_columns: np.ndarray,
    pilot_signs: np.ndarray,
    patterns: np.ndarray,
    numbers: np.ndarray,
) -> tuple[np.ndarray, float, list[tuple[Any, ...]]]:
    """The users of a burst that begins near sample `start`: training, up to `positions` frames, then `tail_symbols`.

    `expected_cfo` and `stretch` are an `Offsets`. A user's carrier offset is the whole one, but its drift is only what
    `stretch` leaves.

    `samples` is complex64, and the other arrays are a `SenderTables`. Gives the tones after the training as complex64
    (symbol, USED_TONES), scaled to a power of about 1; their noise power; and a tuple for each user. That holds its
    index among the senders, its carrier offset in cycles a sample, its timing in samples after `start`, and the fields
    of `User` after `sender`. It is a plain tuple, because numba is slow to hand a named one to Python.
    """
    require(frame_symbols >= BLOCK_SYMBOLS and tail_symbols >= 0 and patterns.shape[1] == DATA_TONES)
    for length in (len(halves), len(offsets), len(smoothing), len(pilot_columns), len(pilot_signs), len(patterns)):
        require(length == len(numbers))
    require(len(training) == len(numbers))
    # 1. Whose training is there, and so where the FFT windows lie.
    senders, training_symbols = training.shape[:2]
    arrivals = _find_arrivals(samples, start, expected_cfo, halves, offsets, numbers)
    window = round(arrivals.centre) + WINDOW_SAMPLES
    symbols_at_hand = (samples.size - window + CP_SAMPLES) // SYMBOL_SAMPLES
    symbols = min(training_symbols + positions * frame_symbols + tail_symbols, symbols_at_hand)
    if not arrivals.heard or symbols < training_symbols + frame_symbols:
        # There is no burst. The steps below then run on nothing, and give no users.
        senders = 0
        symbols = 0

    # 2. DC and the mean carrier offset, from the start of the first frame.
    first_data = max(window - WINDOW_SAMPLES + training_symbols * SYMBOL_SAMPLES, 0)
    dc_symbols = min(frame_symbols, _DC_SYMBOLS, symbols)
    mean_symbols = symbols if abs(expected_cfo) > _DATA_AT_DC_CYCLES else dc_symbols
    dc = mean_of(samples[first_data : first_data + mean_symbols * SYMBOL_SAMPLES])
    cfo = prefix_cfo(samples, first_data, dc_symbols, dc, _coarse_rad(arrivals.repeat, expected_cfo))

    # 3. The tones, and each user's pilots in them. A user whose pilots are missing was a false alarm.
    for attempt in range(2):
        spectra = to_spectra(samples, window, symbols, dc, cfo, 1 / np.sqrt(FFT_SAMPLES * arrivals.power), stretch)
        rows = spectra[training_symbols:]
        fits = []
        for i in range(senders):
            if np.isnan(arrivals.starts[i]):
                continue
            pilots = pilots_of(rows, pilot_columns[i], pilot_signs[i])
            frames = count_frames(pilots, frame_symbols, tail_symbols)
            if frames:
                used_symbols = min(frames * frame_symbols + tail_symbols, len(rows))
                fits.append(_fit_pilots(i, frames, used_symbols, pilots, pilot_columns[i], numbers[i].drift_sigma))
        noise, cfo_left, leak = _pool(fits, numbers)
        if attempt == 1 or not leak > _TOLERATED_LEAK * noise:
            break
        cfo += cfo_left

    # 4. Each user's response, from its training.
    users = []
    origin = window - CP_SAMPLES  # a burst that began here would show no delay in the FFT window
    for fit in fits:
        i = fit.sender
        response, delay, tone_power = fit_response(
            spectra, training[i], smoothing[i], fit.omega, fit.drift, arrivals.starts[i] - origin, noise
        )
        channel = _data_channel(response, fit, patterns[i], numbers[i].turn_rad)
        own_cfo = cfo + fit.omega / (TAU * SYMBOL_SAMPLES)
        timing = origin + delay - start
        if np.isfinite(own_cfo + timing + tone_power + noise):
            users.append(
                (i, own_cfo, timing, fit.frames, fit.symbols, fit.omega, fit.drift, fit.wander, tone_power, channel)
            )
    return rows, noise, users
