"""How well a node hears the downlink, as it reports that to the relay."""

import numpy as np

from rpnc.profiles import AdaptiveProfile
from rpnc.radio.mac.adaptive.quality import AMPLIFIED, Margin, Quality, Trend
from rpnc.radio.mac.adaptive.rates import effective_db, to_bands, usable_db
from rpnc.radio.phy.decoder import Decoded


class Hearing:
    def __init__(self, profile: AdaptiveProfile) -> None:
        self._profile = profile
        self.downlink = Quality()
        self.downlink_margin = Margin(profile)
        self._amplified_error = Trend()
        self._amplified_margin = Margin(profile, AMPLIFIED)

    def judge_amplified(self, frames: list[Decoded], tone_snrs: np.ndarray, predicted_db: float, slot: int) -> None:
        """Each burst states its own prediction, so a change of the senders' powers is not mistaken for an error."""
        self._amplified_margin.judge(frames, len(frames), tone_snrs)
        if self.downlink.trend.is_settled(slot):
            heard_db = effective_db(to_bands(tone_snrs), self._profile.tone_bits(len(frames)))
            self._amplified_error.measure(float(heard_db) - predicted_db, slot)

    def downlink_db(self) -> float | None:
        bands = self.downlink.expected_bands()
        return None if bands is None else float(usable_db(bands, self.downlink_margin.db, self._profile))

    def amplified_error_db(self, slot: int) -> float | None:
        """How much better it hears its peer than the relay predicts, which knows neither its tones nor its radio."""
        if not self._amplified_error.is_fresh(slot):
            return None
        return self._amplified_error.expected_db - self._amplified_margin.db
