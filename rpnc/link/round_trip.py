"""The round trip from a frame to its ACK, and the timeout that follows from it."""

# The weight of a new sample, as in the paper and in TCP (RFC 6298).
_MEAN_GAIN = 1 / 8
_DEVIATION_GAIN = 1 / 4

_FIRST_TIMEOUT_SLOTS = 20  # until there is a sample
_SLACK_DEVIATIONS = 4
_LEAST_SLACK_SLOTS = 2.5
# A timeout passes this only if the round trips themselves are long, and then stays within so many of them.
_TIMEOUT_CAP_S = 0.5
_TIMEOUT_CAP_TRIPS = 2

_BACKOFF_STEP = 1.25
_MAX_BACKOFF = 16
_MAX_FIRST_BACKOFF = 4  # until there is a sample

# No queue on the way holds a frame for the longer of these two.
_LONGEST_TRIP_SLOTS = 100
_LEAST_LONGEST_TRIP_S = 0.5
# Below a wide ARQ, each hop repairs its own losses, so a round trip can be this many times as long.
_WIDE_STRETCH = 2


class RoundTrip:
    """The paper's estimator, which is TCP's: the timeout is the mean and four deviations."""

    def __init__(self, slot_s: float, *, wide: bool = False) -> None:
        stretch = _WIDE_STRETCH if wide else 1
        self.mean_s: float | None = None
        self.longest_s = stretch * max(_LONGEST_TRIP_SLOTS * slot_s, _LEAST_LONGEST_TRIP_S)
        self._first_timeout_s = stretch * _FIRST_TIMEOUT_SLOTS * slot_s
        self._slot_s = slot_s
        self._deviation_s = 0.0
        self._backoff = 1.0  # a factor on the timeout

    def sample(self, rtt_s: float) -> None:
        """An ACK that a fade or a freeze held up would leave the timeout far too long, so it is ignored."""
        if rtt_s > self.longest_s:
            return
        self._backoff = 1.0
        if self.mean_s is None:
            self.mean_s = rtt_s
            self._deviation_s = rtt_s / 2
        error_s = rtt_s - self.mean_s
        self._deviation_s += _DEVIATION_GAIN * (abs(error_s) - self._deviation_s)
        self.mean_s += _MEAN_GAIN * error_s

    def back_off(self) -> None:
        """Lengthen the timeout until the next sample, as in Karn's algorithm.

        On a radio a timeout means noise more often than delay. So it grows gently, where TCP's would double.
        """
        self._backoff = min(_BACKOFF_STEP * self._backoff, _MAX_BACKOFF)

    @property
    def timeout_s(self) -> float:
        if self.mean_s is None:
            return self._first_timeout_s * min(self._backoff, _MAX_FIRST_BACKOFF)
        # Slots make steady round trips identical, so the deviation falls to nothing, and one slot of jitter would
        # look like a loss. Hence a floor under the slack.
        slack_s = max(_SLACK_DEVIATIONS * self._deviation_s, _LEAST_SLACK_SLOTS * self._slot_s)
        # One slow ACK swells the deviation, which would put off the next repair for long. Hence a cap.
        cap_s = max(_TIMEOUT_CAP_TRIPS * self.mean_s, _TIMEOUT_CAP_S)
        estimate_s = min(self.mean_s + slack_s, cap_s)
        backed_off_s = min(estimate_s * self._backoff, _TIMEOUT_CAP_S)
        return max(estimate_s, backed_off_s)
