"""A receiver's level against clipping, and its spectrum. Neither needs anything to decode."""

from typing import Any, NamedTuple

import numpy as np

from rpnc.apps.pictures import slot_panels

_FLOOR_DBFS = -140.0
_HOT_DBFS = -3.0  # a radio's filters round off what its ADC has clipped, so the peaks may lie a little under full scale
_WEAK_DBFS = -50.0  # of the peaks: they then use under four bits of a 12-bit ADC
_HARMLESS_SHARE = 1e-3  # of the samples, clipped
_LEAST_FLAT_SAMPLES = 8  # no noisy signal reaches its very peak so often
_ENVELOPE_POINTS = 200
_SHOWN_DB = 60  # under full scale, at least


def _dbfs(magnitude: Any) -> Any:
    return 20 * np.log10(np.maximum(magnitude, 10 ** (_FLOOR_DBFS / 20)))


class Level(NamedTuple):
    """Full scale is 1, in I or in Q."""

    peak_dbfs: float
    mean_dbfs: float
    clipped_share: float  # of the samples

    @property
    def verdict(self) -> tuple[str, str]:
        """In words, and as a colour."""
        if self.clipped_share > _HARMLESS_SHARE:
            return f"CLIPPING in {self.clipped_share:.1%} of samples; lower the gain", "tab:red"
        if self.clipped_share:
            return "the highest peaks clip", "tab:orange"
        headroom = f"{-self.peak_dbfs:.1f} dB from clipping"
        if self.peak_dbfs > _HOT_DBFS:
            return f"only {headroom}", "tab:orange"
        if self.peak_dbfs < _WEAK_DBFS:
            return f"{headroom}; raise the gain", "tab:orange"
        return headroom, "black"


def _reaches(samples: np.ndarray) -> np.ndarray:
    return np.maximum(np.abs(samples.real), np.abs(samples.imag))


def measure(samples: np.ndarray) -> Level:
    """Clipping shows as samples at full scale, or as a flat top below it.

    The last step of a weak signal is no flat top: it holds fewer samples than the step below it.
    """
    reaches = _reaches(samples)
    peak = float(reaches.max())
    at_peak = int(np.count_nonzero(reaches == peak))
    clipped = int(np.count_nonzero(reaches >= 1))
    next_step = int(np.count_nonzero(reaches == reaches[reaches < peak].max(initial=0)))
    if at_peak >= _LEAST_FLAT_SAMPLES and at_peak > 2 * next_step and _dbfs(peak) > _WEAK_DBFS:
        clipped = max(clipped, at_peak)
    rms = float(np.sqrt(np.mean(np.abs(samples) ** 2)))
    return Level(float(_dbfs(peak)), float(_dbfs(rms)), clipped / samples.size)


def draw_level(panel: Any, samples: np.ndarray, rate_hz: float) -> None:
    level = measure(samples)
    block_samples = max(samples.size // _ENVELOPE_POINTS, 1)
    blocks = samples[: samples.size - samples.size % block_samples].reshape(-1, block_samples)
    times_ms = 1e3 * (np.arange(len(blocks)) + 0.5) * block_samples / rate_hz
    means_dbfs = _dbfs(np.sqrt(np.mean(np.abs(blocks) ** 2, axis=1)))
    panel.axhline(0, color="tab:red", label="Full scale")
    panel.plot(times_ms, _dbfs(_reaches(blocks).max(axis=1)), color="tab:blue", label=f"Peak: {level.peak_dbfs:.1f}")
    panel.plot(times_ms, means_dbfs, color="0.5", label=f"RMS: {level.mean_dbfs:.1f}")
    lowest_dbfs = min(-_SHOWN_DB, 10 * np.floor(means_dbfs.min() / 10) - 10)
    panel.set(xlabel="ms, of the loudest slot", ylabel="dBFS", ylim=(lowest_dbfs, max(level.peak_dbfs, 0) + 5))
    words, colour = level.verdict
    panel.set_title(f"Level: {words}", color=colour)
    panel.legend(loc="lower center", ncols=3, fontsize="small")


def draw_spectrum(panel: Any, samples: np.ndarray, tones: list[dict[str, float]], rate_hz: float) -> None:
    """`tones` are those that the station takes out, as its status lists them. They are still in `samples`."""
    mhz, powers = slot_panels.spectrum_of(samples, rate_hz)
    level_dbfs = _dbfs(np.sqrt(powers))
    panel.plot(mhz, level_dbfs, color="tab:blue")
    panel.set(title="Spectrum, as the radio gives it", xlabel="MHz from the carrier", ylabel="dBFS in a bin")
    top_dbfs = 10 * np.ceil(level_dbfs.max() / 10 + 0.2)
    panel.set_ylim(min(top_dbfs - 40, 10 * np.floor(level_dbfs.min() / 10)), top_dbfs)
    for tone in tones:
        slot_panels.mark_tone(panel, tone["offset_hz"] / 1e6, tone["level_dbfs"])
