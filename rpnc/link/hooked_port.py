"""The link's port, with the user's hooks between the ARQ and the radio."""

from collections import deque

from rpnc import wire
from rpnc.link.endpoint import Endpoint
from rpnc.link.hooks import MAX_RETURNED_PACKETS, Hook
from rpnc.link.port import Interface, LinkPort


class HookedPort(LinkPort):
    """Frames that the outgoing hook adds may not fit in their slot. They wait, and the ARQ waits behind them.

    Only hellos pass them, or a long backlog would end the session.
    """

    def __init__(
        self, endpoint: Endpoint, interface: Interface, outgoing: Hook | None = None, incoming: Hook | None = None
    ) -> None:
        super().__init__(endpoint, interface)
        self._outgoing = outgoing
        self._incoming = incoming
        self._backlog: deque[bytes] = deque()
        self._backlogs_session = 0  # by the count of those that had ended before it

    @property
    def waiting_frames(self) -> int:
        return len(self._backlog) + super().waiting_frames

    def fills(self, count: int) -> bool:
        return len(self._backlog) >= count or super().fills(count - len(self._backlog))

    def deliver(self, frames: list[bytes], now_s: float, pace: int) -> None:
        if self._incoming:
            given = self._incoming.apply(frames)
            frames = [frame for frame in given if wire.fcs_ok(frame)]  # as the modem would
            self.endpoint.drops["bad_fcs"] += len(given) - len(frames)
        super().deliver(frames, now_s, pace)

    def pull(self, slot: int, count: int) -> list[bytes]:
        if not self._outgoing:
            return super().pull(slot, count)
        session = self.endpoint.counts["sessions_ended"]
        if not self._backlog:
            self._backlogs_session = session
        if len(self._backlog) < count:
            self._backlog += self._outgoing.apply(super().pull(slot, count - len(self._backlog)))
        elif session == self._backlogs_session:  # or the peer would take the backlog for the next session's
            hellos = self._as_sent(self.endpoint.keep_alive())
            self._backlog.extendleft(reversed(self._outgoing.apply(hellos)))
        while len(self._backlog) > MAX_RETURNED_PACKETS:
            self._backlog.pop()
            self.endpoint.drops["hook_backlog_full"] += 1
        return [self._backlog.popleft() for _ in range(min(count, len(self._backlog)))]
