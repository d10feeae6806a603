"""From frames, or from the tones of a collision, to a burst's samples."""

from collections.abc import Sequence

import numpy as np

from rpnc.jit.cache import kernel
from rpnc.jit.phase import TAU
from rpnc.jit.simd import load, norm, splat, store, total
from rpnc.profiles import DATA_TONES, SYMBOL_SAMPLES, AdaptiveProfile
from rpnc.radio.phy.adaptive.frames import FrameCode
from rpnc.radio.phy.adaptive.header import (
    Contents,
    NodeHeader,
    RelayHeader,
    contents_of,
    encode_header,
    pack_node_header,
    pack_relay_header,
)
from rpnc.radio.phy.adaptive.layout import HEADER_SYMBOLS, PERIOD, PILOTS, VERSION, layout_of, place_points
from rpnc.radio.phy.adaptive.spectra import CENTRE_DELAY_SAMPLES
from rpnc.radio.phy.control import Control
from rpnc.radio.phy.ofdm import NO_PLANES, to_samples, tone_ramp
from rpnc.radio.phy.waveform import FFT_SAMPLES, RMS, SENDERS, USED_TONES

_LARGEST_MAGNITUDE = 0.99  # of a sample. A DAC's range ends at 1.
_LANES = 16  # a burst's samples are a whole number of them
_TINY = 1e-30  # keeps a divisor above zero


@kernel
def lay_out(
    tones: np.ndarray, points: np.ndarray, pilot_columns: np.ndarray, spare_places: np.ndarray, pilot_values: np.ndarray
) -> None:
    """Fill a body's `tones`, complex64 (symbol, FFT_SAMPLES), from a point for each place and a `Layout`'s tables."""
    place_points(tones, points, spare_places, 0)
    for s in range(len(pilot_values)):
        for p in range(PILOTS):
            tones[s, pilot_columns[s % PERIOD, p]] = pilot_values[s, p]


@kernel
def limit_peaks(samples: np.ndarray) -> None:
    """In place. Scrambled frames all but never reach the limit, but an amplified click does."""
    excess = splat(0.0, _LANES)
    for start in range(0, samples.size, _LANES):
        excess += max(norm(load(samples, start, _LANES)) - _LARGEST_MAGNITUDE**2, 0.0)
    if total(excess) > 0:
        for n in range(samples.size):
            samples[n] *= _LARGEST_MAGNITUDE / max(abs(samples[n]), _LARGEST_MAGNITUDE)


@kernel
def copy_at_full_power(tones: np.ndarray, rows: np.ndarray, ramp: np.ndarray) -> None:
    """Fill `tones` with `rows` times `ramp`, at a mean power of 1. The rows are complex64 (symbol, USED_TONES)."""
    flat = rows.ravel()
    energy = splat(_TINY, _LANES)
    for start in range(0, flat.size - _LANES + 1, _LANES):
        energy += norm(load(flat, start, _LANES))
    gain = np.sqrt(flat.size / total(energy))
    for s in range(len(rows)):
        store(tones, (s, FFT_SAMPLES - _LANES), splat(0j, _LANES))
        for start in range(0, USED_TONES, _LANES):
            k = min(start, USED_TONES - _LANES)  # the last vector overlaps the one before
            store(tones, (s, k), load(rows, (s, k), _LANES) * load(ramp, k, _LANES) * gain)


def _begin(sender: str, points: np.ndarray, profile: AdaptiveProfile) -> np.ndarray:
    """A whole burst's tones, filled in for the training and as far into the body as the points reach."""
    training = SENDERS[sender].training
    header_symbols = HEADER_SYMBOLS[sender]
    tones = np.empty((training.symbols + header_symbols + profile.data_symbols, FFT_SAMPLES), np.complex64)
    tones[: training.symbols] = training.tones
    layout = layout_of(sender, header_symbols, points.size // DATA_TONES - header_symbols)
    lay_out(tones[training.symbols :], points, layout.pilot_columns, layout.spare_places, layout.pilot_values)
    return tones


def _finish(tones: np.ndarray) -> np.ndarray:
    samples = np.empty(len(tones) * SYMBOL_SAMPLES, np.complex64)
    # Every symbol goes in as training, which is sent as it is. So it does not matter whose tables come with it.
    unused = SENDERS["a"]
    tables = (unused.pattern, unused.turn_rad, unused.pilots, unused.pilot_signs)
    to_samples(samples, tones, NO_PLANES, NO_PLANES, *tables, 0.0, 0.0, 0.0, RMS / USED_TONES**0.5)
    limit_peaks(samples)
    return samples


def _control(profile: AdaptiveProfile) -> Control:
    return Control(profile.fingerprint, version=VERSION)


def burst(frames: Sequence[bytes], sender: str, profile: AdaptiveProfile) -> np.ndarray:
    """As complex64. With no frames, the data symbols hold only their pilots."""
    if sender == "relay":
        header = pack_relay_header(RelayHeader(_control(profile), len(frames), forwarded={}))
    else:
        header = pack_node_header(NodeHeader(contents_of(frames)))
    parts = [encode_header(header, sender)]
    if frames:
        code = FrameCode(sender, len(frames), profile)
        parts += [code.encode(frame, position) for position, frame in enumerate(frames)]
    unused_places = profile.data_symbols * DATA_TONES - sum(part.size for part in parts[1:])
    parts.append(np.zeros(unused_places, np.complex64))
    return _finish(_begin(sender, np.concatenate(parts), profile))


def amplified_burst(rows: np.ndarray, forwarded: dict[str, Contents], profile: AdaptiveProfile) -> np.ndarray:
    """The relay's training and header, and then the rows of an uplink's data symbols.

    One gain serves all tones and symbols. That keeps each node's channel as smooth as the two hops are.
    """
    header = pack_relay_header(RelayHeader(_control(profile), frames=None, forwarded=forwarded))
    tones = _begin("relay", encode_header(header, "relay"), profile)
    window_ramp = tone_ramp(TAU * CENTRE_DELAY_SAMPLES / FFT_SAMPLES)  # undoes what the FFT window added
    copy_at_full_power(tones[-len(rows) :], rows, window_ramp)
    return _finish(tones)
