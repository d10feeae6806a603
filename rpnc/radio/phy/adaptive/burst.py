"""The receiver's front half: who is in a burst, through which channels, and what their headers say."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rpnc.profiles import DATA_TONES, SYMBOL_SAMPLES, AdaptiveProfile
from rpnc.radio.phy.adaptive.channel import Channel, fit_channel, phase_noise
from rpnc.radio.phy.adaptive.equaliser import equalise
from rpnc.radio.phy.adaptive.header import (
    Contents,
    RelayHeader,
    decode_header,
    noise_in_gaps,
    unpack_node_header,
    unpack_relay_header,
)
from rpnc.radio.phy.adaptive.layout import HEADER_SYMBOLS, Layout, layout_of
from rpnc.radio.phy.adaptive.noise import Noise, fit_noise
from rpnc.radio.phy.adaptive.pilots import gather_pilots, measure_offsets
from rpnc.radio.phy.adaptive.spectra import CENTRE_DELAY_SAMPLES, Spectra, guesses
from rpnc.radio.phy.burst import snr_db_of
from rpnc.radio.phy.channel import fit_response
from rpnc.radio.phy.find_users import NOISE_FLOOR
from rpnc.radio.phy.offsets import Offsets
from rpnc.radio.phy.waveform import FFT_SAMPLES, SENDERS, USED_TONES
from rpnc.radio_header import Measurement
from rpnc.stages import Stage, timed

NODES = ("a", "b")


class User(NamedTuple):
    """What the receiver has learnt about one sender of data symbols."""

    layout: Layout
    channel: Channel
    power: float  # on a tone


@dataclass
class Burst:
    """A burst in which somebody was heard. If the relay amplified it, its users are the nodes."""

    rows: np.ndarray  # complex64 (symbol, USED_TONES): the body that the users' layouts describe
    users: dict[str, User]
    noise: Noise
    mean_noise: float
    measured: dict[str, Measurement]
    stretch: float  # that `rows` are rid of
    # What each user sent, unless its header failed
    frames: dict[str, int] = field(default_factory=dict)
    contents: dict[str, Contents] = field(default_factory=dict)  # of the nodes
    reports: dict[str, bytes] = field(default_factory=dict)  # of the nodes, on the uplink
    relay_header: RelayHeader | None = None
    is_amplified: bool = False
    known_snrs: dict[str, np.ndarray] = field(default_factory=dict)  # what `tone_snrs` has given, or will

    def tone_snrs(self, sender: str) -> np.ndarray:
        """A sender's power over the noise on each column, not in dB. For a node's amplified tones, it is end to end."""
        if sender not in self.known_snrs:
            shapes, _, _ = self.users[sender].channel
            by_column, _ = self.noise
            self.known_snrs[sender] = ((np.abs(shapes) ** 2).sum(axis=0) / by_column)[:USED_TONES]
        return self.known_snrs[sender]


class _Sighting(NamedTuple):
    """What `measure_offsets` shows of a sender who is there."""

    layout: Layout
    pilots: np.ndarray
    omega: float
    drift: float
    delay_samples: float

    @property
    def stretch(self) -> float:
        return -self.drift * FFT_SAMPLES / (math.tau * SYMBOL_SAMPLES)


def _sightings(rows: np.ndarray, layouts: dict[str, Layout]) -> dict[str, _Sighting]:
    found = {}
    for sender, layout in layouts.items():
        pilots = gather_pilots(rows[-layout.symbols :], layout.pilot_columns, layout.pilot_values)
        is_there, omega, drift, delay_samples = measure_offsets(pilots, layout.pilot_columns)
        if is_there:
            found[sender] = _Sighting(layout, pilots, omega, drift, delay_samples)
    return found


def _sightings_without_stretch(spectra: Spectra, layouts: dict[str, Layout]) -> dict[str, _Sighting]:
    """If the senders' clocks are far from the receiver's, the spectra are first made again with their mean."""
    found = _sightings(spectra.body, layouts)
    stretch = sum(sighting.stretch for sighting in found.values()) / max(len(found), 1)
    if spectra.is_slight(stretch):
        return found
    spectra.transform(spectra.stretch + stretch)
    return _sightings(spectra.body, layouts)


def _measurement(spectra: Spectra, snr_db: float, omega: float, delay_samples: float, rate_hz: float) -> Measurement:
    cfo_cycles = spectra.cfo_cycles + omega / (math.tau * SYMBOL_SAMPLES)
    return Measurement(snr_db, cfo_cycles * rate_hz, delay_samples - spectra.window_delay_samples)


def _fit_users(spectra: Spectra, layouts: dict[str, Layout], profile: AdaptiveProfile) -> Burst | None:
    """Those of these senders whose pilots are there. The layouts have one length, and end with the burst."""
    found = _sightings_without_stretch(spectra, layouts)
    if not found:
        return None
    users = {}
    errors = []
    for sender, seen in found.items():
        layout = seen.layout
        channel, power, own_errors = fit_channel(
            seen.pilots, layout.pilot_columns, layout.curves, layout.fit, seen.omega, seen.delay_samples
        )
        users[sender] = User(layout, channel, power)
        errors.append(own_errors)
    symbols = max(user.layout.symbols for user in users.values())
    noise, mean_noise = fit_noise(sum(errors) / np.float32(len(errors)), symbols)
    if not math.isfinite(mean_noise + sum(user.power for user in users.values())):  # a sample was absurdly large
        return None

    measured = {}
    for sender, seen in found.items():
        snr_db = snr_db_of(users[sender].power, mean_noise)
        first_delay_samples = seen.delay_samples - seen.stretch * spectra.symbols * SYMBOL_SAMPLES / 2
        measured[sender] = _measurement(spectra, snr_db, seen.omega, first_delay_samples, profile.grid.rate_hz)
    return Burst(spectra.body[-symbols:], users, noise, mean_noise, measured, spectra.stretch)


def _header_points(rows: np.ndarray, layout: Layout, channel: Channel, noise: Noise) -> tuple[np.ndarray, np.ndarray]:
    places = layout.header_symbols * DATA_TONES
    no_rival = np.zeros(layout.header_symbols, bool)
    return equalise(rows, layout.spare_places, 0, places, channel, noise, channel, no_rival)


def _own_header(burst: Burst, sender: str) -> bytes | None:
    user = burst.users[sender]
    return decode_header(*_header_points(burst.rows, user.layout, user.channel, burst.noise), sender)


def _full_layouts(senders: tuple[str, ...], profile: AdaptiveProfile) -> dict[str, Layout]:
    return {sender: layout_of(sender, HEADER_SYMBOLS[sender], profile.data_symbols) for sender in senders}


def _note_contents(burst: Burst, node: str, contents: Contents, profile: AdaptiveProfile) -> None:
    if contents.frames <= profile.grid.max_frames:  # a sender with a longer slot may state more
        burst.contents[node] = contents
        burst.frames[node] = contents.frames


def _uplink(spectra: Spectra, profile: AdaptiveProfile) -> Burst | None:
    burst = _fit_users(spectra, _full_layouts(NODES, profile), profile)
    if burst:
        for node in burst.users:
            if packed := _own_header(burst, node):
                header = unpack_node_header(packed)
                _note_contents(burst, node, header.contents, profile)
                burst.reports[node] = header.report
    return burst


def _decoded_downlink(spectra: Spectra, profile: AdaptiveProfile) -> Burst | None:
    burst = _fit_users(spectra, _full_layouts(("relay",), profile), profile)
    if burst and (packed := _own_header(burst, "relay")):
        burst.relay_header = unpack_relay_header(packed)
        frames = burst.relay_header.frames
        if frames is not None and frames <= profile.grid.max_frames:
            burst.frames["relay"] = frames
    return burst


def _hear_relay_by_training(burst: Burst, spectra: Spectra, profile: AdaptiveProfile) -> None:
    """The relay's pilots end with the header of an amplified burst, so its channel comes from its training."""
    training = SENDERS["relay"].training
    difference = (spectra.training[-1] - spectra.training[-2]).view(np.float32)  # of its two long symbols
    mean_noise = math.fsum((difference * difference).tolist()) / difference.size + NOISE_FLOOR
    response, delay_samples, power = fit_response(
        spectra.training, training.tones, training.smoothing, 0.0, 0.0, CENTRE_DELAY_SAMPLES, mean_noise
    )
    layout = layout_of("relay", HEADER_SYMBOLS["relay"], 0)
    pilots = gather_pilots(spectra.body, layout.pilot_columns, layout.pilot_values)
    rotation, _ = phase_noise(pilots, response[layout.pilot_columns])
    channel = (response.reshape(1, -1), layout.curves, rotation)
    noise = (np.full(FFT_SAMPLES, mean_noise, np.float32), np.ones(layout.symbols, np.float32))
    points, snrs = _header_points(spectra.body, layout, channel, noise)
    if packed := decode_header(points, snrs, "relay"):
        burst.relay_header = unpack_relay_header(packed)

    mean_noise = mean_noise * noise_in_gaps(points, snrs) + NOISE_FLOOR  # twelve times as many tones show this one
    of_relay = _measurement(spectra, snr_db_of(power, mean_noise), 0.0, delay_samples, profile.grid.rate_hz)
    burst.measured = {"relay": of_relay} | burst.measured
    burst.known_snrs["relay"] = np.abs(response[:USED_TONES]) ** 2 / mean_noise


def _amplified_downlink(spectra: Spectra, profile: AdaptiveProfile) -> Burst | None:
    burst = _fit_users(spectra, {node: layout_of(node, 0, profile.data_symbols) for node in NODES}, profile)
    if not burst:
        return None
    burst.is_amplified = True
    _hear_relay_by_training(burst, spectra, profile)
    if burst.relay_header:
        for node, contents in burst.relay_header.forwarded.items():
            _note_contents(burst, node, contents, profile)
    return burst


@timed(Stage.FIND_USERS)
def find_burst(
    samples: np.ndarray, link: str, start: int, profile: AdaptiveProfile, expected: Offsets | None = None
) -> Burst | None:
    """The burst that begins near `start`, if any. Unless its offsets are `expected`, other carriers are tried too."""
    for spectra in guesses(samples, link, start, profile, expected):
        if link == "up":
            burst = _uplink(spectra, profile)
        else:
            burst = _decoded_downlink(spectra, profile) or _amplified_downlink(spectra, profile)
        if burst:
            return burst
    return None
