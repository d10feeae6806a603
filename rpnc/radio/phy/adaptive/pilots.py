"""What a sender's pilots show before its channel is known: that it is there, its offsets and its delay.

`pilots` is always complex64 (symbol, PILOTS): the channel as each pilot saw it, with noise. `columns` are a `Layout`'s
`pilot_columns`. Tone k of symbol s is taken to be turned by (omega + k drift) s, as in waveform 1's tracking.py.
"""

import numpy as np

from rpnc.jit.bounds import require
from rpnc.jit.cache import inline, kernel
from rpnc.jit.phase import TAU, phasor, spiral
from rpnc.jit.simd import conj, load, norm, reciprocal, splat, square_root, store
from rpnc.radio.phy.adaptive.layout import PERIOD, PILOTS
from rpnc.radio.phy.ofdm import tone_ramp
from rpnc.radio.phy.tracking import angle, power
from rpnc.radio.phy.waveform import ASCENDING, FFT_SAMPLES, TONES, USED_TONES

# Without the sender, the test's statistic is exponential with mean 1: one false yes in ten million.
_PRESENCE_THRESHOLD = 16.0
_LAG_FACTOR = 3  # each lag is blind to whole turns, which the one before it must rule out
_FADED_SHARE = 0.5  # a lag at which the pilots keep less of their likeness says more of fading than of offsets
_TINY = 1e-30  # keeps a divisor above zero
_LANES = 16
_RANKS = np.argsort(ASCENDING)  # of each column, from the lowest tone up
_ASCENDING_TONES = TONES[ASCENDING]
_TRIED_LANES = 32  # the first PERIOD of them count
# What undoes, over so many symbols, an offset of so many whole turns a period
_WHOLE_TURNS = np.exp(-1j * TAU * np.outer(range(PERIOD), range(_TRIED_LANES)) / PERIOD).astype(np.complex64)


@kernel
def gather_pilots(rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    """From a body's rows, complex64 (symbol, USED_TONES), and a `Layout`'s `pilot_values`."""
    require(len(rows) >= len(values) and rows.shape[1] == USED_TONES)
    require(columns.shape == (PERIOD, PILOTS) and values.shape[1] == PILOTS)
    pilots = np.empty(values.shape, np.complex64)
    for s in range(len(values)):
        for p in range(PILOTS):
            heard = rows[s, columns[s % PERIOD, p]]
            scale = np.float32(1) / values[s, p]
            pilots[s, p] = complex(heard.real * scale, heard.imag * scale)
    return pilots


@inline
def _by_tone(pilots: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The whole periods as complex64 (period, tone from the lowest up), padded with zeros.

    Each tone is scaled to an energy of 1, so that one under an interferer counts for little.
    """
    series = np.zeros((len(pilots) // PERIOD, FFT_SAMPLES + 1), np.complex64)
    for first in range(PERIOD):
        for p in range(PILOTS):
            rank = _RANKS[columns[first, p]]
            for j in range(len(series)):
                series[j, rank] = pilots[first + j * PERIOD, p]
    for k in range(0, FFT_SAMPLES, _LANES):
        energy = splat(_TINY, _LANES)
        for j in range(len(series)):
            energy += norm(load(series, (j, k), _LANES))
        scale = reciprocal(square_root(energy))
        for j in range(len(series)):
            store(series, (j, k), load(series, (j, k), _LANES) * scale)
    return series


@kernel
def _products(series: np.ndarray, periods_later: int, tones_higher: int) -> np.ndarray:
    """For each tone, its correlation with what lies so far from it: complex64 (FFT_SAMPLES)."""
    require(periods_later >= 0 and 0 <= tones_higher <= series.shape[1] - FFT_SAMPLES)
    products = np.empty(FFT_SAMPLES, np.complex64)
    for k in range(0, FFT_SAMPLES, _LANES):
        summed = splat(0j, _LANES)
        for j in range(len(series) - periods_later):
            summed += load(series, (j + periods_later, k + tones_higher), _LANES) * conj(load(series, (j, k), _LANES))
        store(products, k, summed)
    return products


@inline
def _turns_left(series: np.ndarray, lag: int, omega: float, drift: float) -> tuple[float, float, float]:
    """How alike the pilots are so many periods apart, at most 1, and the omega and the drift that are left in them.

    Those two are a straight line through each tone's turn, weighted by its likeness.
    """
    symbols = lag * PERIOD
    turns = _products(series, lag, 0)
    ramp = tone_ramp(-drift * symbols)
    sizes = np.empty(USED_TONES)
    summed = 0j
    weights = _TINY
    weighted_tones = 0.0
    for rank in range(USED_TONES):
        turns[rank] *= ramp[ASCENDING[rank]]
        sizes[rank] = np.sqrt(power(turns[rank]))
        summed += turns[rank]
        weights += sizes[rank]
        weighted_tones += sizes[rank] * _ASCENDING_TONES[rank]
    centre = weighted_tones / weights
    back = phasor(-angle(summed))
    moment = 0.0
    spread = _TINY
    for rank in range(USED_TONES):
        moment += (_ASCENDING_TONES[rank] - centre) * (turns[rank] * back).imag
        spread += (_ASCENDING_TONES[rank] - centre) ** 2 * sizes[rank]
    slope = moment / spread
    likeness = np.sqrt(power(summed)) / USED_TONES * len(series) / (len(series) - lag)
    common_rad = angle(summed * phasor(-omega * symbols))
    return likeness, (common_rad - centre * slope) / symbols, slope / symbols


@inline
def _smoothest(series: np.ndarray, columns: np.ndarray, omega: float) -> tuple[float, float]:
    """`omega` with the number of whole turns a period that leaves neighbouring tones most alike. Also their step."""
    visits = np.empty(USED_TONES, np.int64)  # the symbol of a period in which each tone has its pilot
    for s in range(PERIOD):
        for p in range(PILOTS):
            visits[_RANKS[columns[s, p]]] = s
    products = _products(series, 0, 1)
    back = spiral(-omega, PERIOD)
    summed = splat(0j, _TRIED_LANES)  # by that number
    for low in range(USED_TONES - 1):
        if _ASCENDING_TONES[low + 1] - _ASCENDING_TONES[low] == 1:  # not across DC
            step = products[low] * back[visits[low + 1]] * back[visits[low]].conjugate()
            summed += load(_WHOLE_TURNS, ((visits[low + 1] - visits[low]) % PERIOD, 0), _TRIED_LANES) * step
    steps = np.empty(_TRIED_LANES, np.complex64)
    store(steps, 0, summed)
    best = 0
    for turns in range(PERIOD):
        if power(steps[turns]) > power(steps[best]):
            best = turns
    return angle(phasor(omega + TAU * best / PERIOD)), angle(steps[best])


@kernel
def measure_offsets(pilots: np.ndarray, columns: np.ndarray) -> tuple[bool, float, float, float]:
    """Whether the sender is there; its omega and drift; and its mean delay in the FFT window, in samples."""
    require(pilots.shape[1] == PILOTS and columns.shape == (PERIOD, PILOTS))
    series = _by_tone(pilots, columns)
    periods = len(series)
    omega = 0.0
    drift = 0.0
    first_likeness = 0.0
    lag = 1
    while 2 * lag <= periods:
        likeness, more_omega, more_drift = _turns_left(series, lag, omega, drift)
        if lag == 1:
            first_likeness = likeness
        elif likeness < _FADED_SHARE * first_likeness:
            break
        omega += more_omega
        drift += more_drift
        lag *= _LAG_FACTOR
    if not first_likeness**2 * USED_TONES * (periods - 1) > _PRESENCE_THRESHOLD:
        return False, 0.0, 0.0, 0.0
    omega, step_rad = _smoothest(series, columns, omega)
    return True, omega, drift, -step_rad * FFT_SAMPLES / TAU
