"""The panels that the pictures of both waveforms' slots share."""

from typing import Any

import numpy as np

from rpnc.apps.plotting import new_figure
from rpnc.radio.phy import preamble
from rpnc.radio.phy.spurs import SpurLevel
from rpnc.radio.phy.waveform import SENDERS
from rpnc.radio_header import Measurement

COLOURS = {"a": "tab:green", "b": "tab:purple", "relay": "tab:green"}
_SPECTRUM_BINS = 256
_SPECTRUM_FLOOR = 1e-9  # of the peak
_GAIN_MARGIN_DB = 3  # above and below the channels, so that a flat one looks flat
# A constellation's axes reach this far past all but its outliers.
_REACH_PERCENTILE = 98
_REACH_MARGIN = 1.3


def slot_figure() -> tuple[Any, list[Any]]:
    """With six panels."""
    return new_figure("", 2, 3)


def set_heading(figure: Any, heading: str) -> None:
    figure.suptitle(heading).set(parse_math=False, usetex=False)  # it holds a file's name


def user_style(name: str, measured: Measurement) -> dict[str, str]:
    """The colour and the label of a user's lines."""
    label = f"{name.capitalize()}: {measured.snr_db:.1f} dB, CFO {round(measured.cfo_hz)} Hz"
    return {"color": COLOURS[name], "label": label}


def spectrum_of(samples: np.ndarray, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """Rising frequencies in MHz, and the power in the bin at each."""
    from scipy.signal import welch

    hz, powers = welch(
        samples, rate_hz, nperseg=_SPECTRUM_BINS, return_onesided=False, detrend=False, scaling="spectrum"
    )
    return np.fft.fftshift(hz) / 1e6, np.fft.fftshift(powers)


def draw_spectrum(panel: Any, samples: np.ndarray, spurs: list[SpurLevel], rate_hz: float) -> None:
    """`spurs` have been taken out of `samples`."""
    mhz, powers = spectrum_of(samples, rate_hz)
    panel.plot(mhz, 10 * np.log10(powers / powers.max() + _SPECTRUM_FLOOR))
    panel.set(title="Spectrum", xlabel="MHz", ylabel="dB")
    for spur in spurs:
        mark_tone(panel, spur.cycles * rate_hz / 1e6, spur.level_dbfs)


def mark_tone(panel: Any, mhz: float, level_dbfs: float) -> None:
    panel.axvline(mhz, color="tab:red", linestyle="--", label=f"Tone taken out: {mhz:+.2f} MHz, {level_dbfs:.0f} dBFS")


def draw_correlations(
    panel: Any, samples: np.ndarray, start: int, senders: dict[str, Measurement], rate_hz: float
) -> None:
    lags = np.arange(preamble.LAGS) - preamble.LAGS // 2
    first = start - preamble.LAGS // 2
    for name, measured in senders.items():
        training = SENDERS[name].training
        match, _ = preamble.correlate(samples, first, training.halves, training.offsets, measured.cfo_hz / rate_hz)
        panel.plot(lags, match / len(training.halves), ".-", **user_style(name, measured))
    panel.set(title="Correlation with the training", xlabel="Samples from the burst's start", ylabel="Times the noise")


def frame_channels(panel: Any) -> None:
    """Once the tones' SNRs are drawn."""
    panel.set(title="Channels", xlabel="MHz", ylabel="Tone SNR (dB)")
    low_db, high_db = panel.get_ylim()
    panel.set_ylim(low_db - _GAIN_MARGIN_DB, high_db + _GAIN_MARGIN_DB)


def frame_constellation(panel: Any, points: np.ndarray) -> None:
    reach = _REACH_MARGIN * float(np.percentile(np.abs(points), _REACH_PERCENTILE))
    panel.set(xlabel="I", ylabel="Q", aspect="equal", xlim=(-reach, reach), ylim=(-reach, reach))
