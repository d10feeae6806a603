"""Whether a node's interface should show carrier. It does no I/O and is told the time."""

import math

from rpnc.link.session import Status

# Losing carrier makes the kernel forget its neighbours, and routes and bonds fail over. A short fade must do neither.
_RELAY_GONE_S = 3.0
_SESSION_GONE_S = 1.0  # a peer that restarts has a new session sooner


class Carrier:
    def __init__(self) -> None:
        self._relay_s = -math.inf  # when the node last had its relay
        self._session_s = -math.inf  # and a session, or no need of one

    def is_on(self, now_s: float, has_relay: bool, link_state: str) -> bool:
        if has_relay:
            self._relay_s = now_s
        if link_state == Status.SILENT.value:  # for seconds already
            self._session_s = -math.inf
        elif link_state != Status.CONNECTING.value:
            self._session_s = now_s
        return now_s - self._relay_s < _RELAY_GONE_S and now_s - self._session_s < _SESSION_GONE_S
