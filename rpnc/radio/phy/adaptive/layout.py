"""Where a burst's pilots and data lie.

A burst's *body* is all that follows its training: a header, and then the data symbols. Its rows are in waveform 1's
tone order, and a *column* is an index in that order. Two of the 52 tones of each symbol are the sender's pilots, and
two are left empty for the other node's. Those move with each symbol, and are back after PERIOD symbols.

The other 48 tones of each symbol make one long run through the body, and a *place* is a number in it. A symbol's places
lie on its first 48 columns. One that a pilot pushes aside goes to one of the last four, the *spare* columns.
"""

import functools
import hashlib
from typing import NamedTuple

import numpy as np

from rpnc.jit.cache import inline
from rpnc.jit.simd import load, splat, store
from rpnc.profiles import DATA_TONES, NODE_HEADER_SYMBOLS
from rpnc.radio.phy.waveform import ASCENDING, FFT_SAMPLES, USED_TONES

VERSION = 2
PILOTS = 2  # of one sender in one symbol
PERIOD = USED_TONES // PILOTS
PILOT_GAIN = 2**0.5  # they take the power of the two empty tones too
SPARES = USED_TONES - DATA_TONES
NO_PLACE = -1
HEADER_SYMBOLS = {"a": NODE_HEADER_SYMBOLS, "b": NODE_HEADER_SYMBOLS, "relay": PERIOD}
CURVES = 8  # a channel's course through a burst is a sum of at most so many polynomials

_VISITS_A_CURVE = 3  # a tone's pilots must outnumber its polynomials, or they would fit the noise
_OTHER_TONES = FFT_SAMPLES - DATA_TONES
_HOP = 7  # shares no factor with PERIOD
_TONES_ABOVE_A = {"a": 0, "b": PERIOD // 2, "relay": 0}  # where each sender's pilots lie


def pseudo_random(label: str, size: int) -> np.ndarray:
    """So many bytes as uint8, from the label's SHAKE-128. A longer run begins with the shorter one."""
    return np.frombuffer(hashlib.shake_128(f"RPNC {VERSION} {label}".encode()).digest(size), np.uint8)


def _pilot_columns(sender: str) -> np.ndarray:
    """By data symbol of a period, and pilot.

    A carrier offset that turns whole circles in a period cannot be seen on any one tone. So the time from one tone's
    visit to the next tone's differs for each pair: 1, -2, 3, -4... times _HOP. Only the true offset then leaves the
    channel smooth.
    """
    rank = np.arange(PERIOD)
    zigzag = np.where(rank % 2 == 1, (rank + 1) // 2, -(rank // 2))
    lower = (np.argsort(zigzag * _HOP % PERIOD) + _TONES_ABOVE_A[sender]) % PERIOD
    return ASCENDING[np.stack([lower, lower + PERIOD], axis=1)]


def _spare_places() -> np.ndarray:
    """By data symbol of a period, and spare column: which of the symbol's places it holds, or NO_PLACE for a pilot."""
    places = np.full((PERIOD, SPARES), NO_PLACE)
    for row, taken in zip(places, np.hstack([_pilot_columns("a"), _pilot_columns("b")]), strict=True):
        free_spares = [spare for spare in range(SPARES) if DATA_TONES + spare not in taken]
        row[free_spares] = np.sort(taken[taken < DATA_TONES])
    return places


def _pilot_values(sender: str, header_symbols: int, data_symbols: int) -> np.ndarray:
    in_header = pseudo_random(f"{sender} header pilots", header_symbols * PILOTS)
    in_data = pseudo_random(f"{sender} pilots", data_symbols * PILOTS)
    is_odd = np.concatenate([in_header, in_data]).reshape(-1, PILOTS) % 2 == 1
    return np.where(is_odd, -PILOT_GAIN, PILOT_GAIN).astype(np.float32)


@functools.lru_cache(maxsize=16)
def _curves_and_fit(symbols: int) -> tuple[np.ndarray, np.ndarray]:
    count = int(np.clip(symbols // PERIOD // _VISITS_A_CURVE, 1, CURVES))
    curves = np.zeros((symbols, CURVES))
    curves[:, :count] = np.polynomial.legendre.legvander(np.linspace(-1, 1, symbols), count - 1)
    curves *= np.sqrt(2 * np.arange(CURVES) + 1)
    fit = np.zeros_like(curves)
    for first in range(PERIOD):
        fit[first::PERIOD, :count] = np.linalg.pinv(curves[first::PERIOD, :count]).T
    return curves.astype(np.float32), fit.astype(np.float32)


class Layout(NamedTuple):
    """The tables of one sender's body. Symbol s of it takes row s % PERIOD of the first two."""

    pilot_columns: np.ndarray  # int64 (PERIOD, PILOTS)
    spare_places: np.ndarray  # int64 (PERIOD, SPARES)
    pilot_values: np.ndarray  # float32 (symbol, PILOTS)
    curves: np.ndarray  # float32 (symbol, CURVES): polynomials of mean power 1, and zeros for those not used
    fit: np.ndarray  # the same shape: summed over a tone's pilots, it gives their least-squares share of each curve
    header_symbols: int

    @property
    def symbols(self) -> int:
        return len(self.pilot_values)


@functools.lru_cache(maxsize=32)
def layout_of(sender: str, header_symbols: int, data_symbols: int) -> Layout:
    """The header may be left out, as it is of what the relay amplifies, or the data."""
    pilot_columns = np.roll(_pilot_columns(sender), header_symbols, axis=0)
    spare_places = np.roll(_spare_places(), header_symbols, axis=0)
    values = _pilot_values(sender, header_symbols, data_symbols)
    return Layout(pilot_columns, spare_places, values, *_curves_and_fit(len(values)), header_symbols)


@inline
def place_points(tones: np.ndarray, points: np.ndarray, spare_places: np.ndarray, first_symbol: int) -> None:
    """Fill rows of `tones`, complex64 (symbol, FFT_SAMPLES), with whole symbols of points, and zeros elsewhere."""
    target, source = tones.view(np.int64), points.view(np.int64)  # a point is moved whole
    for i in range(points.size // DATA_TONES):
        store(target, (i, 0), load(source, i * DATA_TONES, DATA_TONES))
        store(tones, (i, DATA_TONES), splat(0j, _OTHER_TONES))
        for spare in range(SPARES):
            place = spare_places[(first_symbol + i) % PERIOD, spare]
            if place != NO_PLACE:
                target[i, DATA_TONES + spare] = source[i * DATA_TONES + place]
                target[i, place] = 0
