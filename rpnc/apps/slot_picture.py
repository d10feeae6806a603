"""A picture of one slot, as the receiver sees it."""

from typing import Any

import numpy as np

from rpnc.apps.plotting import new_figure
from rpnc.profiles import DATA_TONES, SYMBOL_SAMPLES
from rpnc.radio.phy import preamble
from rpnc.radio.phy.burst import Burst
from rpnc.radio.phy.channel import User
from rpnc.radio.phy.decoder import Decoder
from rpnc.radio.phy.find_users import WINDOW_SAMPLES
from rpnc.radio.phy.mapping import BLOCK_SYMBOLS
from rpnc.radio.phy.spurs import SpurLevel
from rpnc.radio.phy.waveform import CP_SAMPLES, FFT_SAMPLES, TONES

_COLOURS = {"a": "tab:green", "b": "tab:purple", "relay": "tab:green"}
# B's phase pattern sweeps the angle between the users, so the picture keeps the tones near one angle.
_SHOWN_DEGREES = 60
_SPREAD_DEGREES = 6
_EARLY_SAMPLES = CP_SAMPLES - WINDOW_SAMPLES  # the FFT window opens so early, which tilts every channel's phase
_SPECTRUM_BINS = 256
_SPECTRUM_FLOOR = 1e-9  # of the peak
_GAIN_MARGIN_DB = 3  # above and below the channels, so that a flat one looks flat
# The constellation's axes reach this far past all but its outliers.
_REACH_PERCENTILE = 98
_REACH_MARGIN = 1.3


def draw_slot(title: str, samples: np.ndarray, start: int, burst: Burst, spurs: list[SpurLevel]) -> Any:
    """`spurs` have been taken out of `samples`."""
    decoder = Decoder(burst)
    verdicts = ", ".join(decoded.status for decoded in decoder.frames)
    figure, (spectrum, peaks, gains, phases, tracks, points) = new_figure("", 2, 3)
    figure.suptitle(f"{title}: {verdicts}").set(parse_math=False, usetex=False)  # it holds a file's name
    _spectrum(spectrum, samples[start : start + burst.mode.frame_samples], burst.grid.rate_hz)
    _mark_spurs(spectrum, spurs, burst.grid.rate_hz)
    _correlations(peaks, samples, start, burst)
    _responses(gains, phases, burst)
    _phase_tracks(tracks, burst)
    _constellation(points, burst, first_bits=decoder.planes(0)[:, 0])
    return figure


def _style(burst: Burst, name: str) -> dict[str, str]:
    """The colour and the label of a user's lines."""
    measured = burst.measured[name]
    label = f"{name.capitalize()}: {measured.snr_db:.1f} dB, CFO {round(measured.cfo_hz)} Hz"
    return {"color": _COLOURS[name], "label": label}


def _spectrum(panel: Any, samples: np.ndarray, rate_hz: float) -> None:
    from scipy.signal import welch

    hz, density = welch(samples, rate_hz, nperseg=_SPECTRUM_BINS, return_onesided=False, detrend=False)
    level_db = 10 * np.log10(density / density.max() + _SPECTRUM_FLOOR)
    panel.plot(np.fft.fftshift(hz) / 1e6, np.fft.fftshift(level_db))
    panel.set(title="Spectrum", xlabel="MHz", ylabel="dB")


def _mark_spurs(panel: Any, spurs: list[SpurLevel], rate_hz: float) -> None:
    for spur in spurs:
        mhz = spur.cycles * rate_hz / 1e6
        label = f"Tone taken out: {mhz:+.2f} MHz, {spur.level_dbfs:.0f} dBFS"
        panel.axvline(mhz, color="tab:red", linestyle="--", label=label)


def _correlations(panel: Any, samples: np.ndarray, start: int, burst: Burst) -> None:
    lags = np.arange(preamble.LAGS) - preamble.LAGS // 2
    first = start - preamble.LAGS // 2
    for name, user in burst.users.items():
        training = user.sender.training
        cfo_cycles = burst.measured[name].cfo_hz / burst.grid.rate_hz
        match, _ = preamble.correlate(samples, first, training.halves, training.offsets, cfo_cycles)
        panel.plot(lags, match / len(training.halves), ".-", **_style(burst, name))
    panel.set(title="Correlation with the training", xlabel="Samples from the burst's start", ylabel="Times the noise")


def _responses(gains: Any, phases: Any, burst: Burst) -> None:
    """Each user's channel at the start of the burst, without its phase pattern."""
    tones = TONES[:DATA_TONES]
    tones_mhz = tones * burst.grid.rate_hz / FFT_SAMPLES / 1e6
    untilt = np.exp(2j * np.pi * tones * _EARLY_SAMPLES / FFT_SAMPLES)
    for name, user in burst.users.items():
        response, _ = user.channel
        own = response[0] / user.sender.pattern
        gains.plot(tones_mhz, 20 * np.log10(np.abs(own) / burst.noise**0.5), ".-", **_style(burst, name))
        phases.plot(tones_mhz, np.degrees(np.unwrap(np.angle(own * untilt))), ".-", **_style(burst, name))
    gains.set(title="Channels", xlabel="MHz", ylabel="Tone SNR (dB)")
    low_db, high_db = gains.get_ylim()
    gains.set_ylim(low_db - _GAIN_MARGIN_DB, high_db + _GAIN_MARGIN_DB)
    phases.set(title="Channels' phase", xlabel="MHz", ylabel="Degrees")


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
    panel.set(title="Constellation", xlabel="I", ylabel="Q", aspect="equal")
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
    reach = _REACH_MARGIN * float(np.percentile(np.abs(seen), _REACH_PERCENTILE))
    panel.set(xlim=(-reach, reach), ylim=(-reach, reach))
    panel.legend(loc="upper right", fontsize="small", markerscale=3)
