"""What is known of a running station, from one glimpse after another. It outlasts the station's restarts."""

import time

import numpy as np

from rpnc.apps.pictures.history_panels import SHOWN_S
from rpnc.errors import DeviceError
from rpnc.host.status import Status
from rpnc.radio.wiretap.client import Viewer
from rpnc.radio.wiretap.protocol import SeenBurst

_POLL_S = 0.1
_FIRST_BURST_WAIT_S = 1.5  # an idle node sends once a second
_BURST_SHOWN_S = 3.0


class StationWatch:
    def __init__(self, name: str) -> None:
        self.name = name
        self._viewer: Viewer | None = Viewer(name)
        self.status = self._viewer.status
        self.looked_s = time.time()
        self.absence: str | None = None  # why the station does not answer
        self.loudest: np.ndarray | None = None
        self.burst: SeenBurst | None = None
        self._points: dict[float, Status] = {}  # by time

    @property
    def history(self) -> list[Status]:
        return [self._points[time_s] for time_s in sorted(self._points)]

    def first_look(self) -> None:
        """Long enough for an idle link to send something. It raises if the station goes meanwhile."""
        deadline_s = time.monotonic() + _FIRST_BURST_WAIT_S
        while time.monotonic() < deadline_s and not (self.burst and self.burst.senders and self.loudest is not None):
            time.sleep(_POLL_S)
            self._look()

    def look(self) -> None:
        """If the station has gone, `absence` says so, and the next look tries again."""
        try:
            self._look()
        except DeviceError as error:
            self.close()
            self.absence = str(error)
            self.loudest = self.burst = None
        self._points = {time_s: point for time_s, point in self._points.items() if self.looked_s - time_s < SHOWN_S}

    def _look(self) -> None:
        self.looked_s = time.time()
        self._viewer = self._viewer or Viewer(self.name)
        glimpse = self._viewer.glimpse()
        self.absence = None
        if glimpse.facts["status"]["profile"] != self.status["profile"]:
            self.burst = None
        self.status = glimpse.facts["status"]
        self._points |= {point["time_s"]: point for point in glimpse.facts["history"]}
        self.loudest = glimpse.loudest
        if self.burst and self.looked_s - self.burst.time_s > _BURST_SHOWN_S:
            self.burst = None
        # Between an idle link's frames come bursts without any, which would make the picture flicker.
        if glimpse.burst and (glimpse.burst.senders or not self.burst or not self.burst.senders):
            self.burst = glimpse.burst

    def close(self) -> None:
        if self._viewer:
            self._viewer.close()
        self._viewer = None
