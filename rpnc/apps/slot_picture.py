"""A picture of one slot, as the receiver sees it."""

from typing import Any

import numpy as np

from rpnc.apps.plotting import new_figure
from rpnc.profiles import DATA_TONES, SYMBOL_SAMPLES
from rpnc.radio.phy import preamble
from rpnc.radio.phy.burst import Burst
from rpnc.radio.phy.decoder import Decoder
from rpnc.radio.phy.mapping import BLOCK_SYMBOLS
from rpnc.radio.phy.waveform import FFT_SAMPLES, TONES

_COLOURS = {"a": "tab:green", "b": "tab:purple", "relay": "tab:green"}
# B's phase pattern sweeps the angle between the users, so the picture keeps the tones near one angle.
_SHOWN_DEGREES, _SPREAD_DEGREES = 60, 6


def draw_slot(title: str, samples: np.ndarray, start: int, burst: Burst) -> Any:
    decoder = Decoder(burst)
    verdicts = ", ".join(decoded.status for decoded in decoder.frames)
    figure, (spectrum, peaks, gains, phases, tracks, points) = new_figure("", 2, 3)
    figure.suptitle(f"{title}: {verdicts}").set(parse_math=False, usetex=False)  # it holds a file's name
    _spectrum(spectrum, samples[start : start + burst.mode.frame_samples], burst.grid.rate_hz)
    tones_mhz, channels = TONES[:DATA_TONES] * burst.grid.rate_hz / FFT_SAMPLES / 1e6, {}
    for name, user in burst.users.items():
        snr_db, cfo_hz, _ = burst.measured[name]
        style = {"color": _COLOURS[name], "label": f"{name.capitalize()}: {snr_db:.1f} dB, CFO {round(cfo_hz)} Hz"}
        training, (response, rotation) = user.sender.training, user.channel
        match = preamble.correlate(samples, start - preamble.LAGS // 2, training.halves, training.offsets)[0]
        peaks.plot(np.arange(preamble.LAGS) - preamble.LAGS // 2, match / training.offsets.size, ".-", **style)
        own = response[0] / user.sender.pattern
        gains.plot(tones_mhz, 20 * np.log10(np.abs(own) / burst.noise**0.5), ".-", **style)
        turned = own * np.exp(2j * np.pi * TONES[:DATA_TONES] * 7 / FFT_SAMPLES)  # the FFT window opens 7 samples early
        phases.plot(tones_mhz, np.degrees(np.unwrap(np.angle(turned))), ".-", **style)
        symbols = np.arange(user.symbols)
        wander = np.unwrap(np.angle(rotation[symbols] * np.exp(-1j * (user.sender.turn_rad + user.omega) * symbols)))
        times_s = symbols * SYMBOL_SAMPLES / burst.grid.rate_hz
        tracks.plot(1e3 * times_s, np.degrees(wander - wander[0]) + 360 * cfo_hz * times_s, **style)
        first = symbols[: burst.mode.frame_symbols]
        channels[name] = response[first // BLOCK_SYMBOLS] * rotation[first, None]
    peaks.set(title="Correlation with the training", xlabel="Samples from the burst's start", ylabel="Times the noise")
    gains.set(title="Channels", xlabel="MHz", ylabel="Tone SNR (dB)")
    gains.set_ylim(gains.get_ylim()[0] - 3, gains.get_ylim()[1] + 3)
    phases.set(title="Channels' phase", xlabel="MHz", ylabel="Degrees")
    tracks.set(title="Phase tracks", xlabel="ms", ylabel="Degrees")
    _constellation(points, burst.rows[: burst.mode.frame_symbols], list(channels.values()), decoder.planes(0)[:, 0])
    return figure


def _spectrum(panel: Any, samples: np.ndarray, rate_hz: float) -> None:
    from scipy.signal import welch

    hz, density = (
        np.fft.fftshift(x) for x in welch(samples, rate_hz, nperseg=256, return_onesided=False, detrend=False)
    )
    panel.plot(hz / 1e6, 10 * np.log10(density / density.max() + 1e-9))
    panel.set(title="Spectrum", xlabel="MHz", ylabel="dB")


def _constellation(panel: Any, rows: np.ndarray, channels: list[np.ndarray], bits: np.ndarray) -> None:
    seen, shown, label = rows[:, :DATA_TONES] / channels[0], np.ones(bits.shape, bool), "bit"
    panel.set(title="Constellation", xlabel="I", ylabel="Q", aspect="equal")
    if len(channels) == 2:
        panel.scatter(seen.real, seen.imag, s=1, color="0.85", rasterized=True)
        apart = np.degrees(np.angle(channels[1] / channels[0]))
        shown, label = np.abs(apart - _SHOWN_DEGREES) < _SPREAD_DEGREES, "XOR bit"
        panel.set_title(f"Superimposed constellation\n(coloured where B is {_SHOWN_DEGREES}° from A)")
    for bit, colour in enumerate(("tab:blue", "tab:orange")):
        chosen = seen[shown & (bits == bit)]
        panel.scatter(chosen.real, chosen.imag, s=4, color=colour, label=f"{label} {bit}", rasterized=True)
    reach = 1.3 * float(np.percentile(np.abs(seen), 98))
    panel.set(xlim=(-reach, reach), ylim=(-reach, reach))
    panel.legend(loc="upper right", fontsize="small", markerscale=3)
