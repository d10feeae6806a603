"""Between a body's rows and one sender's points: taking them out, and subtracting those that are known.

`rows` is complex64 (symbol, USED_TONES), `spare_places` are a `Layout`'s, and `first` is a place.
"""

import numpy as np

from rpnc.jit.bounds import require
from rpnc.jit.cache import inline, kernel
from rpnc.jit.simd import conj, load, norm, reciprocal, store
from rpnc.profiles import DATA_TONES
from rpnc.radio.phy.adaptive.channel import LANES, Channel, channel_at, covers
from rpnc.radio.phy.adaptive.layout import NO_PLACE, PERIOD, SPARES, place_points
from rpnc.radio.phy.adaptive.noise import Noise
from rpnc.radio.phy.waveform import FFT_SAMPLES, USED_TONES

_TINY = 1e-20  # keeps a divisor above zero
_ROW_FLOATS = 2 * USED_TONES


@inline
def _symbols_of(first: int, count: int) -> tuple[int, int]:
    """The first symbol that holds any of so many places, and how many do."""
    first_symbol = first // DATA_TONES
    return first_symbol, (first + count - 1) // DATA_TONES + 1 - first_symbol


@inline
def _holds(rows: np.ndarray, spare_places: np.ndarray, symbols: int) -> bool:
    return len(rows) >= symbols and rows.shape[1] == USED_TONES and spare_places.shape == (PERIOD, SPARES)


@kernel
def equalise(
    rows: np.ndarray,
    spare_places: np.ndarray,
    first: int,
    count: int,
    channel: Channel,
    noise: Noise,
    rival: Channel,
    rival_sends: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """So many points with the channel divided out, as complex64, and the SNR of each, as float32.

    `rival_sends` is bool (symbol). Where it is true, what comes through the channel `rival` counts as noise too.
    """
    first_symbol, symbols = _symbols_of(first, count)
    end_symbol = first_symbol + symbols
    require(first >= 0 and count > 0 and _holds(rows, spare_places, end_symbol))
    require(covers(channel, end_symbol) and covers(rival, end_symbol) and rival_sends.size >= end_symbol)
    by_column, by_symbol = noise
    require(by_column.size >= USED_TONES and by_symbol.size >= end_symbol)
    # A symbol's spare columns land on the next one's first places, and are moved home before those are written.
    points = np.empty(symbols * DATA_TONES + SPARES, np.complex64)
    snrs = np.empty(points.size, np.float32)
    shapes, curves, rotation = channel
    rival_shapes, rival_curves, rival_rotation = rival
    for s in range(first_symbol, end_symbol):
        at = (s - first_symbol) * DATA_TONES
        for start in range(0, USED_TONES, LANES):
            k = min(start, USED_TONES - LANES)  # the last vector overlaps the one before
            h = channel_at(shapes, curves, rotation, s, k)
            unwanted = load(by_column, k, LANES) * by_symbol[s]
            if rival_sends[s]:
                unwanted += norm(channel_at(rival_shapes, rival_curves, rival_rotation, s, k))
            store(points, at + k, load(rows, (s, k), LANES) * conj(h) * reciprocal(norm(h) + _TINY))
            store(snrs, at + k, norm(h) * reciprocal(unwanted))
        for spare in range(SPARES):
            place = spare_places[s % PERIOD, spare]
            if place != NO_PLACE:
                points[at + place] = points[at + DATA_TONES + spare]
                snrs[at + place] = snrs[at + DATA_TONES + spare]
    skipped = first - first_symbol * DATA_TONES
    return points[skipped : skipped + count], snrs[skipped : skipped + count]


@kernel
def subtract(rows: np.ndarray, spare_places: np.ndarray, first: int, points: np.ndarray, channel: Channel) -> None:
    """Take these points, as they came through the channel, out of the rows."""
    first_symbol, symbols = _symbols_of(first, points.size)
    end_symbol = first_symbol + symbols
    require(first >= 0 and _holds(rows, spare_places, end_symbol) and covers(channel, end_symbol))
    padded = np.zeros(symbols * DATA_TONES, np.complex64)
    inside = padded[first - first_symbol * DATA_TONES :]
    for i in range(points.size):
        inside[i] = points[i]
    sent = np.empty((symbols, FFT_SAMPLES), np.complex64)
    place_points(sent, padded, spare_places, first_symbol)

    shapes, curves, rotation = channel
    flat_rows, flat_sent = rows.view(np.float32), sent.view(np.float32)
    for i in range(symbols):
        for k in range(0, FFT_SAMPLES, LANES):
            store(sent, (i, k), load(sent, (i, k), LANES) * channel_at(shapes, curves, rotation, first_symbol + i, k))
        row = (first_symbol + i, 0)
        store(flat_rows, row, load(flat_rows, row, _ROW_FLOATS) - load(flat_sent, (i, 0), _ROW_FLOATS))
