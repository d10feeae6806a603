"""From frames, or from the tones of a collision, to a burst's samples."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rpnc.jit.bounds import require
from rpnc.jit.cache import kernel
from rpnc.jit.phase import TAU
from rpnc.jit.simd import load, norm, splat, store, total
from rpnc.profiles import DATA_TONES, SYMBOL_SAMPLES, AdaptiveProfile
from rpnc.radio.phy.adaptive.frames import FrameCode
from rpnc.radio.phy.adaptive.header import (
    NodeHeader,
    RelayHeader,
    contents_of,
    encode_header,
    pack_node_header,
    pack_relay_header,
)
from rpnc.radio.phy.adaptive.layout import (
    HEADER_SYMBOLS,
    PERIOD,
    PILOTS,
    SPARES,
    VERSION,
    Layout,
    layout_of,
    place_points,
)
from rpnc.radio.phy.adaptive.spectra import CENTRE_DELAY_SAMPLES
from rpnc.radio.phy.control import Control
from rpnc.radio.phy.ofdm import NO_PLANES, to_samples, tone_ramp
from rpnc.radio.phy.precorrection import AS_IS, Precorrection, Reserve, fresh_array
from rpnc.radio.phy.waveform import FFT_SAMPLES, RMS, SENDERS, USED_TONES
from rpnc.stages import Stage, timed

_LARGEST_MAGNITUDE = 0.99  # of a sample. A DAC's range ends at 1.
_LANES = 16
_TINY = 1e-30  # keeps a divisor above zero


@kernel
def lay_out(
    tones: np.ndarray, points: np.ndarray, pilot_columns: np.ndarray, spare_places: np.ndarray, pilot_values: np.ndarray
) -> None:
    """Fill a body's `tones`, complex64 (symbol, FFT_SAMPLES), from a point for each place and a `Layout`'s tables."""
    symbols = len(pilot_values)
    require(len(tones) >= symbols and tones.shape[1] == FFT_SAMPLES and points.size == symbols * DATA_TONES)
    require(pilot_columns.shape == (PERIOD, PILOTS) and pilot_values.shape[1] == PILOTS)
    require(spare_places.shape == (PERIOD, SPARES))
    place_points(tones, points, spare_places, 0)
    for s in range(symbols):
        for p in range(PILOTS):
            tones[s, pilot_columns[s % PERIOD, p]] = pilot_values[s, p]


@kernel
def limit_peaks(samples: np.ndarray) -> None:
    """In place. Scrambled frames all but never reach the limit, but an amplified click does."""
    require(samples.size >= _LANES)
    excess = splat(0.0, _LANES)
    for start in range(0, samples.size, _LANES):
        at = min(start, samples.size - _LANES)  # the last vector may overlap the one before
        excess += max(norm(load(samples, at, _LANES)) - _LARGEST_MAGNITUDE**2, 0.0)
    if total(excess) > 0:
        for n in range(samples.size):
            samples[n] *= _LARGEST_MAGNITUDE / max(abs(samples[n]), _LARGEST_MAGNITUDE)


@kernel
def copy_at_full_power(tones: np.ndarray, rows: np.ndarray, ramp: np.ndarray) -> None:
    """Fill `tones` with `rows` times `ramp`, at a mean power of 1. The rows are complex64 (symbol, USED_TONES)."""
    require(tones.shape == (len(rows), FFT_SAMPLES) and rows.shape[1] == USED_TONES and ramp.size >= USED_TONES)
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


class Payload(NamedTuple):
    """A burst's frames, coded."""

    frames: Sequence[bytes]
    points: np.ndarray  # complex64 (place of the data symbols), with zeros after the last frame


@timed(Stage.MODULATION)
def encode_frames(frames: Sequence[bytes], sender: str, profile: AdaptiveProfile) -> Payload:
    parts = []
    if frames:
        code = FrameCode(sender, len(frames), profile)
        parts = [code.encode(frame, position) for position, frame in enumerate(frames)]
    unused_places = profile.data_symbols * DATA_TONES - sum(part.size for part in parts)
    return Payload(frames, np.concatenate([*parts, np.zeros(unused_places, np.complex64)]))


def _begin(sender: str, header: bytes, profile: AdaptiveProfile) -> np.ndarray:
    """A whole burst's tones, filled in up to its data symbols."""
    training = SENDERS[sender].training
    header_symbols = HEADER_SYMBOLS[sender]
    tones = np.empty((training.symbols + header_symbols + profile.data_symbols, FFT_SAMPLES), np.complex64)
    tones[: training.symbols] = training.tones
    _lay_out(tones[training.symbols :], encode_header(header, sender), layout_of(sender, header_symbols, 0))
    return tones


def _lay_out(tones: np.ndarray, points: np.ndarray, layout: Layout) -> None:
    lay_out(tones, points, layout.pilot_columns, layout.spare_places, layout.pilot_values)


def _finish(tones: np.ndarray, shape: Precorrection, reserve: Reserve) -> np.ndarray:
    samples = reserve(shape.stretched(len(tones) * SYMBOL_SAMPLES))
    # Every symbol goes in as training, which is sent as it is. So it does not matter whose tables come with it.
    unused = SENDERS["a"]
    tables = (unused.pattern, unused.turn_rad, unused.pilots, unused.pilot_signs)
    offsets = (shape.delay_samples, shape.stretch, shape.cfo_cycles)
    to_samples(samples, tones, NO_PLANES, NO_PLANES, *tables, *offsets, shape.gain * RMS / USED_TONES**0.5)
    limit_peaks(samples)
    return samples


@timed(Stage.MODULATION)
def coded_burst(
    payload: Payload,
    sender: str,
    header: NodeHeader | RelayHeader,
    profile: AdaptiveProfile,
    shape: Precorrection = AS_IS,
    reserve: Reserve = fresh_array,
) -> np.ndarray:
    """As complex64, in the array that `reserve` gives. With no frames, the data symbols hold only their pilots."""
    packed = pack_node_header(header) if isinstance(header, NodeHeader) else pack_relay_header(header)
    tones = _begin(sender, packed, profile)
    _lay_out(tones[-profile.data_symbols :], payload.points, layout_of(sender, 0, profile.data_symbols))
    return _finish(tones, shape, reserve)


@timed(Stage.MODULATION)
def amplified_burst(
    rows: np.ndarray, header: RelayHeader, profile: AdaptiveProfile, reserve: Reserve = fresh_array
) -> np.ndarray:
    """The relay's training and header, and then the data symbols of an uplink burst's `rows`.

    One gain serves all tones and symbols. That keeps each node's channel as smooth as the two hops are.
    """
    tones = _begin("relay", pack_relay_header(header), profile)
    window_ramp = tone_ramp(TAU * CENTRE_DELAY_SAMPLES / FFT_SAMPLES)  # undoes what the FFT window added
    copy_at_full_power(tones[-profile.data_symbols :], rows[-profile.data_symbols :], window_ramp)
    return _finish(tones, AS_IS, reserve)


def plain_control(profile: AdaptiveProfile, slot: int = 0) -> Control:
    """That of a burst which no running relay sends."""
    return Control(profile.fingerprint, slot, version=VERSION)


def burst(frames: Sequence[bytes], sender: str, profile: AdaptiveProfile, slot: int = 0) -> np.ndarray:
    """A burst with no report."""
    header: NodeHeader | RelayHeader = NodeHeader(contents_of(frames))
    if sender == "relay":
        header = RelayHeader(plain_control(profile, slot), len(frames), forwarded={})
    return coded_burst(encode_frames(frames, sender, profile), sender, header, profile)
