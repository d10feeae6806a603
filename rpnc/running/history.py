"""A station's last minute, a point a second, for its picture."""

import time
from collections import Counter, deque

from rpnc.host.status import Status
from rpnc.radio.mac.station import Station
from rpnc.wire import DATA_BYTES

HISTORY_POINTS = 60
_MBIT_IN_BYTE = 8e-6


class History:
    """Each point has the wall clock as "time_s", and "snr_db", "rate_mbit_s" and "goodput_mbit_s" by sender."""

    def __init__(self, station: Station) -> None:
        self._points: deque[Status] = deque(maxlen=HISTORY_POINTS)
        self.move_to(station)

    def move_to(self, station: Station) -> None:
        """It takes the place of the last, in another profile."""
        self._station = station
        self._grid = station.grid
        self._last_measured = station.measured.copy()

    def points(self) -> list[Status]:
        return list(self._points)

    def add(self, now: Status, then: Status, seconds: float) -> None:
        """From two status reports, so many seconds apart."""
        self._points.append(
            {
                "time_s": time.time(),
                "snr_db": self._fresh_snrs_db(),
                "rate_mbit_s": self._rates_mbit_s(now),
                "goodput_mbit_s": {
                    name: round(_MBIT_IN_BYTE * (size_bytes - _carried_bytes(then)[name]) / seconds, 3)
                    for name, size_bytes in _carried_bytes(now).items()
                },
            }
        )

    def _fresh_snrs_db(self) -> dict[str, float]:
        """A station keeps a sender's last levels for ever. A node also hears itself, in what the relay amplifies."""
        before, self._last_measured = self._last_measured, self._station.measured.copy()
        return {
            sender: round(levels.snr_db, 1)
            for sender, levels in self._last_measured.items()
            if levels is not before.get(sender) and sender != self._station.role
        }

    def _rates_mbit_s(self, report: Status) -> dict[str, float]:
        """What each node may send."""
        if report["state"] != "sync":
            return {}
        if "adaptive" in report:
            return report["adaptive"]["rate_mbit_s"]
        slots_a_turn = report["pace"] * (2 if report["scheme"] == "ts" else 1)
        mbit_s = _MBIT_IN_BYTE * DATA_BYTES * self._grid.max_frames / (slots_a_turn * self._grid.slot_s)
        return {role: round(mbit_s, 2) for role in "ab"}


def _carried_bytes(report: Status) -> dict[str, int]:
    """By sender. A node counts Ethernet frames. The relay cannot see those, and counts whole radio frames."""
    if report["role"] == "relay":
        return {role: DATA_BYTES * frames for role, frames in report["forwarded_frames"].items()}
    counts = Counter(report["link"]["counts"])
    return {role: counts["sent_bytes" if role == report["role"] else "delivered_bytes"] for role in "ab"}
