"""Between samples and tones."""

import numpy as np

from rpnc.jit.bounds import require
from rpnc.jit.cache import inline, kernel
from rpnc.jit.phase import TAU, phasor, spiral
from rpnc.jit.simd import load, splat, store, swap, total
from rpnc.profiles import DATA_TONES, SYMBOL_SAMPLES
from rpnc.radio.phy.fft import fft64
from rpnc.radio.phy.mapping import LANES, are_planes, points_at
from rpnc.radio.phy.waveform import CP_SAMPLES, FFT_SAMPLES, HALF_SAMPLES, PILOT_PERIOD, TONES, USED_TONES

# Where the tones lie, in tone order: among the FFT's bins, and in a row that is itself in tone order.
_BINS = TONES % FFT_SAMPLES
_PLACES = np.arange(FFT_SAMPLES)
# Symbols are reordered in batches: a load that straddles two fresh stores would stall the CPU.
_BATCH = 8
# A clock error up to this does too little harm to be worth a phase ramp of its own for each symbol.
SLIGHT_STRETCH = 6e-6
NO_PLANES = np.empty((0, 1, DATA_TONES), np.int8)


@kernel
def tone_ramp(rad: float) -> np.ndarray:
    """exp(j rad k) for each tone k: complex64 (FFT_SAMPLES), in tone order."""
    turns = spiral(rad, FFT_SAMPLES // 2 + 1)
    out = np.empty(FFT_SAMPLES, np.complex64)
    for i in range(FFT_SAMPLES):
        out[i] = turns[TONES[i]] if TONES[i] >= 0 else turns[-TONES[i]].conjugate()
    return out


@kernel
def mean_of(samples: np.ndarray) -> complex:
    """The mean of complex64 samples, without those past the last multiple of 16. It is 0 if that leaves none."""
    whole = samples.size // 16 * 16
    summed = splat(0j, 16)
    for i in range(0, whole, 16):
        summed += load(samples, i, 16)
    return total(summed) / max(whole, 1)


@inline
def _reorder(source: np.ndarray, i: int, target: np.ndarray, j: int, taken: np.ndarray, put: np.ndarray) -> None:
    """Copy the used tones from row i of `source` to row j of `target`, between tone order and the FFT's.

    Both are complex64 viewed as int64. `taken` and `put` are each _BINS or _PLACES. The pilots and DC cut the data
    tones into runs of 5, 13, 6, 6, 13 and 5, which are in one piece in both orders.
    """
    for tone in (0, 43):
        store(target, (j, put[tone]), load(source, (i, taken[tone]), 5))
    for tone in (5, 30):
        store(target, (j, put[tone]), load(source, (i, taken[tone]), 13))
    for tone in (18, 24):
        store(target, (j, put[tone]), load(source, (i, taken[tone]), 6))
    for tone in range(DATA_TONES, USED_TONES):
        target[j, put[tone]] = source[i, taken[tone]]


@inline
def _multiply(row: np.ndarray, ramp: np.ndarray) -> None:
    """In place. Both are complex64 (FFT_SAMPLES)."""
    for k in range(0, FFT_SAMPLES, 8):
        store(row, k, load(row, k, 8) * load(ramp, k, 8))


@inline
def _advance_ramp(samples: float) -> np.ndarray:
    """What undoes a delay of so many samples: complex64 (FFT_SAMPLES), in the FFT's order."""
    ramp = spiral(TAU * samples / FFT_SAMPLES, FFT_SAMPLES)
    # The upper half of the bins are the negative tones, each FFT_SAMPLES lower than its number.
    store(ramp, HALF_SAMPLES, load(ramp, HALF_SAMPLES, HALF_SAMPLES) * phasor(-TAU * samples))
    return ramp


@kernel
def to_spectra(
    samples: np.ndarray, first: int, symbols: int, dc: complex, cfo: float, gain: float, stretch: float
) -> np.ndarray:
    """The tones of consecutive symbols: complex64 (symbols, USED_TONES), in tone order.

    Row s is the FFT of gain * (samples[first + n] - dc) * exp(-2 pi j cfo n), for 64 n from s * SYMBOL_SAMPLES.
    `samples` is complex64, and `cfo` is in cycles a sample. A window that leaves the samples gives zeros.

    A `stretch` is undone too, by which sample n comes `stretch * n` late. The windows follow it in whole samples,
    and a phase ramp over the tones takes out the fraction that is left.
    """
    spectra = np.empty((symbols, USED_TONES), np.complex64)
    bins = np.empty((_BATCH, FFT_SAMPLES), np.complex64)
    spin = spiral(-TAU * cfo, FFT_SAMPLES)
    turn = gain + 0j
    step = phasor(-TAU * cfo * SYMBOL_SAMPLES)
    late = 0  # whole samples by which the windows have moved
    ramp = _advance_ramp(0.0)
    ramp_step = _advance_ramp(stretch * SYMBOL_SAMPLES)
    source, target = bins.view(np.int64), spectra.view(np.int64)
    for batch in range(0, symbols, _BATCH):
        count = min(_BATCH, symbols - batch)
        delay = stretch * batch * SYMBOL_SAMPLES
        if round(delay) != late:
            turn *= phasor(-TAU * cfo * (round(delay) - late))
            late = round(delay)
            ramp = _advance_ramp(delay - late)
        for i in range(count):
            at = first + (batch + i) * SYMBOL_SAMPLES + late
            if 0 <= at <= samples.size - FFT_SAMPLES:
                for n in range(0, FFT_SAMPLES, 8):
                    store(bins, (i, n), (load(samples, at + n, 8) - dc) * (load(spin, n, 8) * turn))
                store(bins, (i, 0), fft64(load(bins, (i, 0), FFT_SAMPLES)))
            else:
                store(bins, (i, 0), splat(0j, FFT_SAMPLES))
            turn *= step
            if stretch:
                _multiply(bins[i], ramp)
                _multiply(ramp, ramp_step)
        for i in range(count):
            _reorder(source, i, target, batch + i, _BINS, _PLACES)
    return spectra


@inline
def _ramps_within_batch(stretch: float) -> np.ndarray:
    """Each symbol's delay against its batch's middle: complex64 (symbol, FFT_SAMPLES). Empty for a slight stretch."""
    ramps = np.empty((_BATCH if abs(stretch) > SLIGHT_STRETCH else 0, FFT_SAMPLES), np.complex64)
    for i in range(len(ramps)):
        delay = stretch * (i - (_BATCH - 1) / 2) * SYMBOL_SAMPLES
        store(ramps, (i, 0), load(tone_ramp(-TAU * delay / FFT_SAMPLES), 0, FFT_SAMPLES))
    return ramps


@kernel
def to_samples(
    samples: np.ndarray,
    training: np.ndarray,
    planes: np.ndarray,
    tail: np.ndarray,
    pattern: np.ndarray,
    turn_rad: float,
    pilots: np.ndarray,
    pilot_signs: np.ndarray,
    delay: float,
    stretch: float,
    cfo: float,
    gain: float,
) -> None:
    """Fill `samples` with a burst of training, and then the symbols of two arrays of planes.

    A data tone is its point times `pattern`, turned by `turn_rad` more with each symbol. Each symbol is `gain` times
    the unscaled inverse FFT of its tones, behind a prefix, and the burst is shifted by `cfo` cycles a sample.

    Sample n is delayed by `delay + stretch * n` samples. The symbols follow the stretch in whole samples, as far as
    `samples` has room. The rest is a phase ramp over the tones, so `delay` must stay well inside the prefix.

    `samples` is complex64, with at least SYMBOL_SAMPLES for each symbol. `planes` and `tail` are coded bits, as int8
    (symbol, bit of the tone, DATA_TONES). `training` is a `Training`'s tones, and the other arrays are a `Sender`'s.
    """
    symbols = len(training) + len(planes) + len(tail)
    spare = samples.size - symbols * SYMBOL_SAMPLES
    require(spare >= 0 and stretch > -1 and are_planes(planes) and are_planes(tail))
    require(training.shape[1] == FFT_SAMPLES and pattern.size == DATA_TONES)
    require(pilots.size >= 8 and pilot_signs.size == PILOT_PERIOD)
    late = 0  # whole samples by which the symbols have moved
    # `ramp` moves on once a batch, and is right for its middle.
    ramp = tone_ramp(-TAU * (delay + stretch * _BATCH * SYMBOL_SAMPLES / 2) / FFT_SAMPLES)
    within_batch = _ramps_within_batch(stretch)
    ramp_step = tone_ramp(-TAU * stretch * _BATCH * SYMBOL_SAMPLES / FFT_SAMPLES)
    spin = spiral(TAU * cfo, FFT_SAMPLES)
    carrier = gain + 0j
    carrier_step = phasor(TAU * cfo * SYMBOL_SAMPLES)
    rewind = phasor(-TAU * cfo * FFT_SAMPLES)  # the carrier's phase at a prefix, against that at the symbol's end
    turn = 1 + 0j
    turn_step = phasor(turn_rad)
    shape = np.empty(DATA_TONES, np.complex64)
    tones = np.empty((_BATCH, FFT_SAMPLES), np.complex64)
    bins = np.zeros((_BATCH, FFT_SAMPLES), np.complex64)
    source, target = tones.view(np.int64), bins.view(np.int64)
    for batch in range(0, symbols, _BATCH):
        count = min(_BATCH, symbols - batch)
        moved = min(round(stretch * batch * SYMBOL_SAMPLES), spare) - late
        if moved:
            samples[batch * SYMBOL_SAMPLES + late :][: max(moved, 0)] = 0
            _multiply(ramp, tone_ramp(TAU * moved / FFT_SAMPLES))
            carrier *= phasor(TAU * cfo * moved)
            late += moved
        for k in range(0, DATA_TONES, 8):
            store(shape, k, load(pattern, k, 8) * load(ramp, k, 8))
        for i in range(count):
            d = batch + i - len(training)  # the symbol's number after the training
            if d < 0:
                for k in range(0, FFT_SAMPLES, 8):
                    store(tones, (i, k), load(training, (batch + i, k), 8) * load(ramp, k, 8) * carrier)
            else:
                # One of these two loops is empty.
                for k in range(0, DATA_TONES if d < len(planes) else 0, LANES):
                    store(tones, (i, k), points_at(planes, d, k) * load(shape, k, LANES) * (turn * carrier))
                for k in range(0, 0 if d < len(planes) else DATA_TONES, LANES):
                    store(tones, (i, k), points_at(tail, d - len(planes), k) * load(shape, k, LANES) * (turn * carrier))
                sign = pilot_signs[d % PILOT_PERIOD] * carrier
                store(tones, (i, DATA_TONES), load(pilots, 0, 8) * load(ramp, DATA_TONES, 8) * sign)
                turn *= turn_step
            carrier *= carrier_step
            if len(within_batch):
                _multiply(tones[i], within_batch[i])
        for i in range(count):
            _reorder(source, i, target, i, _PLACES, _BINS)
        for i in range(count):
            at = (batch + i) * SYMBOL_SAMPLES + late
            body = swap(fft64(swap(load(bins, (i, 0), FFT_SAMPLES)))) * load(spin, 0, FFT_SAMPLES)
            store(samples, at + CP_SAMPLES, body)
            store(samples, at, load(samples, at + FFT_SAMPLES, CP_SAMPLES) * rewind)
        _multiply(ramp, ramp_step)
    samples[symbols * SYMBOL_SAMPLES + late :] = 0
