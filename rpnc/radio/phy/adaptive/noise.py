"""How much noise each tone of each symbol has, from what the pilots leave unexplained.

It differs by tone in an amplified burst, whose relay's noise came through the downlink's channel. It differs by symbol
under another radio's burst.
"""

import numpy as np

from rpnc.jit.bounds import require
from rpnc.jit.cache import inline, kernel
from rpnc.radio.phy.adaptive.layout import PERIOD
from rpnc.radio.phy.waveform import ASCENDING, FFT_SAMPLES, USED_TONES

# By column, float32 (FFT_SAMPLES), and a factor on that by symbol, float32 (symbol)
Noise = tuple[np.ndarray, np.ndarray]

_NOISE_FLOOR = 1e-6  # keeps its inverse finite. The tones' power is about 1.
_DISTURBED_RATIO = 2.0  # chance all but never gives a period or a tone so many times the noise of the others
_NEIGHBOURS = 2  # on each side, with which a tone's few pilots are pooled


@inline
def _period_factors(errors: np.ndarray) -> np.ndarray:
    """1 for an ordinary period. For a disturbed one, its noise over the median."""
    levels = np.zeros(len(errors))
    for j in range(len(errors)):
        for k in range(USED_TONES):
            levels[j] += errors[j, k]
    usual = np.median(levels) + _NOISE_FLOOR
    factors = np.ones(len(errors))
    for j in range(len(errors)):
        if levels[j] > _DISTURBED_RATIO * usual:
            factors[j] = levels[j] / usual
    return factors


@kernel
def fit_noise(errors: np.ndarray, symbols: int) -> tuple[Noise, float]:
    """From `fit_channel`'s errors, for a body of so many symbols. Also gives its mean in an ordinary period."""
    require(len(errors) > 0 and errors.shape[1] == USED_TONES)
    factors = _period_factors(errors)
    measured = np.zeros(USED_TONES)
    for j in range(len(errors)):
        weight = 1 / (factors[j] * len(errors))
        for k in range(USED_TONES):
            measured[k] += errors[j, k] * weight

    by_column = np.ones(FFT_SAMPLES, np.float32)
    mean = _NOISE_FLOOR
    for rank in range(USED_TONES):
        low, high = max(rank - _NEIGHBOURS, 0), min(rank + _NEIGHBOURS + 1, USED_TONES)
        pooled = 0.0
        for neighbour in range(low, high):
            pooled += measured[ASCENDING[neighbour]] / (high - low)
        own = measured[ASCENDING[rank]]
        by_column[ASCENDING[rank]] = _NOISE_FLOOR + (own if own > _DISTURBED_RATIO * pooled else pooled)
        mean += own / USED_TONES

    by_symbol = np.empty(symbols, np.float32)
    for s in range(symbols):
        by_symbol[s] = factors[min(s // PERIOD, len(errors) - 1)]
    return (by_column, by_symbol), mean
