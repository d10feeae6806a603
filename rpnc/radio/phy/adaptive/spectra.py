"""Finding a burst by its training, and turning its samples into tones."""

from collections.abc import Iterator

import numpy as np

from rpnc.jit.phase import TAU
from rpnc.profiles import SYMBOL_SAMPLES, AdaptiveProfile
from rpnc.radio.phy import preamble
from rpnc.radio.phy.adaptive.layout import HEADER_SYMBOLS
from rpnc.radio.phy.find_users import WINDOW_SAMPLES
from rpnc.radio.phy.ofdm import mean_of, to_spectra
from rpnc.radio.phy.offsets import MAX_OFFSET_TONES, NO_OFFSETS, TONE_CYCLES, Offsets, prefix_cfo
from rpnc.radio.phy.waveform import CP_SAMPLES, FFT_SAMPLES, LINK_SENDERS

CENTRE_DELAY_SAMPLES = float(CP_SAMPLES - WINDOW_SAMPLES)  # that the centre of all paths shows in the tones
_SLIGHT_DRIFT_SAMPLES = 0.25  # over a burst. A channel's curves follow that at little cost.
_OTHER_CARRIERS_TRIED = 3  # a burst matches best at its own carrier, and less well a tone to either side


def _peaks(samples: np.ndarray, link: str, start: int, cfo_cycles: float) -> list[preamble.Peak]:
    found = [preamble.narrow(samples, start, sender.training, cfo=cfo_cycles) for sender in LINK_SENDERS[link]]
    return [peak for peak in found if peak]


class Spectra:
    """One guess at a burst: its training has matched, but its pilots have yet to confirm it.

    `training` and `body` are complex64 (symbol, USED_TONES), of a power of about 1. They are rid of DC, of `cfo_cycles`
    and of `stretch`. A burst that began at `start` would show a delay of `window_delay_samples`.
    """

    def __init__(
        self,
        samples: np.ndarray,
        link: str,
        start: int,
        profile: AdaptiveProfile,
        peaks: list[preamble.Peak],
        expected: Offsets,
    ) -> None:
        sender = LINK_SENDERS[link][0]  # the lengths are the same for each sender of a link
        self._samples = samples
        self._training_symbols = sender.training.symbols
        self.symbols = self._training_symbols + HEADER_SYMBOLS[sender.name] + profile.data_symbols
        centre = round(sum(peak.at_samples for peak in peaks) / len(peaks))
        self._window = centre + WINDOW_SAMPLES
        self.window_delay_samples = start + CP_SAMPLES - self._window
        self._gain = (FFT_SAMPLES * peaks[0].power) ** -0.5

        first = max(centre, 0)
        self._dc = mean_of(samples[first : first + self.symbols * SYMBOL_SAMPLES])
        # A weak burst's short symbol is too noisy to say on which tone the carrier lies. So the expected one stands in.
        expected_rad = TAU * expected.cfo_cycles * FFT_SAMPLES
        self.cfo_cycles = prefix_cfo(samples, first, self.symbols, self._dc, expected_rad)
        self.transform(0.0 if self.is_slight(expected.stretch) else expected.stretch)

    def is_slight(self, stretch: float) -> bool:
        return abs(stretch) * self.symbols * SYMBOL_SAMPLES < _SLIGHT_DRIFT_SAMPLES

    def transform(self, stretch: float) -> None:
        self.stretch = stretch
        rows = to_spectra(self._samples, self._window, self.symbols, self._dc, self.cfo_cycles, self._gain, stretch)
        self.training = rows[: self._training_symbols]
        self.body = rows[self._training_symbols :]


def guesses(
    samples: np.ndarray, link: str, start: int, profile: AdaptiveProfile, expected: Offsets | None
) -> Iterator[Spectra]:
    """For a burst near `start`, within half a tone of the expected carrier.

    If none is expected: first at the receiver's own carrier, and then at the likeliest others.
    """
    first = expected or NO_OFFSETS
    if peaks := _peaks(samples, link, start, first.cfo_cycles):
        yield Spectra(samples, link, start, profile, peaks, first)
    if expected:
        return
    others_cycles = [tones * TONE_CYCLES for tones in range(-MAX_OFFSET_TONES, MAX_OFFSET_TONES + 1) if tones]
    matches = {cycles: peaks for cycles in others_cycles if (peaks := _peaks(samples, link, start, cycles))}
    best_first = sorted(matches, key=lambda cycles: -sum(peak.score for peak in matches[cycles]))
    for cycles in best_first[:_OTHER_CARRIERS_TRIED]:
        yield Spectra(samples, link, start, profile, matches[cycles], Offsets(cycles))
