"""A picture of one slot of waveform 1, as the receiver sees it."""

from typing import Any

import numpy as np

from rpnc.apps.pictures import slot_panels
from rpnc.profiles import DATA_TONES, SYMBOL_SAMPLES
from rpnc.radio.phy.burst import Burst
from rpnc.radio.phy.channel import User
from rpnc.radio.phy.decoder import Decoder
from rpnc.radio.phy.find_users import WINDOW_SAMPLES
from rpnc.radio.phy.mapping import BLOCK_SYMBOLS
from rpnc.radio.phy.spurs import SpurLevel
from rpnc.radio.phy.waveform import CP_SAMPLES, FFT_SAMPLES, TONES

# B's phase pattern sweeps the angle between the users, so the picture keeps the tones near one angle.
_SHOWN_DEGREES = 60
_SPREAD_DEGREES = 6
_EARLY_SAMPLES = CP_SAMPLES - WINDOW_SAMPLES  # the FFT window opens so early, which tilts every channel's phase


def draw_slot(title: str, samples: np.ndarray, start: int, burst: Burst, spurs: list[SpurLevel]) -> Any:
    """`spurs` have been taken out of `samples`."""
    figure, (spectrum, peaks, gains, phases, tracks, points) = slot_panels.slot_figure()
    slot_panels.draw_spectrum(spectrum, samples[start : start + burst.mode.frame_samples], spurs, burst.grid.rate_hz)
    verdicts = draw_burst([peaks, gains, tracks, points], samples, start, burst)
    _channel_phases(phases, burst)
    slot_panels.set_heading(figure, f"{title}: {verdicts}")
    return figure


def draw_burst(panels: list[Any], samples: np.ndarray, start: int, burst: Burst) -> str:
    """In four panels. Gives how each frame fared."""
    peaks, gains, tracks, points = panels
    decoder = Decoder(burst)
    slot_panels.draw_correlations(peaks, samples, start, burst.measured, burst.grid.rate_hz)
    _channel_gains(gains, burst)
    _phase_tracks(tracks, burst)
    _constellation(points, burst, first_bits=decoder.planes(0)[:, 0])
    return ", ".join(decoded.status for decoded in decoder.frames)


def _style(burst: Burst, name: str) -> dict[str, str]:
    return slot_panels.user_style(name, burst.measured[name])


def _tones_mhz(burst: Burst) -> np.ndarray:
    return TONES[:DATA_TONES] * burst.grid.rate_hz / FFT_SAMPLES / 1e6


def _own_response(user: User) -> np.ndarray:
    """Its channel at the start of the burst, without its phase pattern."""
    response, _ = user.channel
    return response[0] / user.sender.pattern


def _channel_gains(panel: Any, burst: Burst) -> None:
    for name, user in burst.users.items():
        snrs_db = 20 * np.log10(np.abs(_own_response(user)) / burst.noise**0.5)
        panel.plot(_tones_mhz(burst), snrs_db, ".-", **_style(burst, name))
    slot_panels.frame_channels(panel)


def _channel_phases(panel: Any, burst: Burst) -> None:
    untilt = np.exp(2j * np.pi * TONES[:DATA_TONES] * _EARLY_SAMPLES / FFT_SAMPLES)
    for name, user in burst.users.items():
        degrees = np.degrees(np.unwrap(np.angle(_own_response(user) * untilt)))
        panel.plot(_tones_mhz(burst), degrees, ".-", **_style(burst, name))
    panel.set(title="Channels' phase", xlabel="MHz", ylabel="Degrees")


def _phase_tracks(panel: Any, burst: Burst) -> None:
    """Each user's phase through the burst: its whole carrier offset, and its phase noise."""
    for name, user in burst.users.items():
        _, rotation = user.channel
        symbols = np.arange(user.symbols)
        steady_rad = (user.sender.turn_rad + user.omega) * symbols
        wander_rad = np.unwrap(np.angle(rotation[symbols] * np.exp(-1j * steady_rad)))
        times_s = symbols * SYMBOL_SAMPLES / burst.grid.rate_hz
        degrees = np.degrees(wander_rad - wander_rad[0]) + 360 * burst.measured[name].cfo_hz * times_s
        panel.plot(1e3 * times_s, degrees, **_style(burst, name))
    panel.set(title="Phase tracks", xlabel="ms", ylabel="Degrees")


def _channel_by_symbol(user: User, count: int) -> np.ndarray:
    """For the first `count` symbols: complex64 (symbol, data tone)."""
    response, rotation = user.channel
    symbols = np.arange(count)
    return response[symbols // BLOCK_SYMBOLS] * rotation[symbols, None]


def _constellation(panel: Any, burst: Burst, first_bits: np.ndarray) -> None:
    """The first frame's tones over the first user's channel, coloured by the first coded bit of each."""
    symbols = burst.mode.frame_symbols
    channels = [_channel_by_symbol(user, symbols) for user in burst.users.values()]
    seen = burst.rows[:symbols, :DATA_TONES] / channels[0]
    panel.set_title("Constellation")
    if len(channels) == 2:
        a, b = channels
        panel.scatter(seen.real, seen.imag, s=1, color="0.85", rasterized=True)
        panel.set_title(f"Superimposed constellation\n(coloured where B is {_SHOWN_DEGREES}° from A)")
        apart_degrees = np.degrees(np.angle(b / a))
        shown = np.abs(apart_degrees - _SHOWN_DEGREES) < _SPREAD_DEGREES
        label = "XOR bit"
    else:
        shown = np.ones(first_bits.shape, bool)
        label = "bit"
    for bit, colour in enumerate(("tab:blue", "tab:orange")):
        chosen = seen[shown & (first_bits == bit)]
        panel.scatter(chosen.real, chosen.imag, s=4, color=colour, label=f"{label} {bit}", rasterized=True)
    slot_panels.frame_constellation(panel, seen)
    panel.legend(loc="upper right", fontsize="small", markerscale=3)
