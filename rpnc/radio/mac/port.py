"""What sits on top of a node: the bridge to a TAP, or the sockets' outbox."""

from typing import Protocol


class Port(Protocol):
    """All calls come from the node's `step`, and must not block."""

    @property
    def pace(self) -> int:
        """The peer's wish: use only one slot in so many."""

    @property
    def aimed_slot(self) -> int | None:
        """The next slot that a frame is aimed at."""

    @property
    def waiting_frames(self) -> int:
        """About how many it could give at once."""

    @property
    def wants_repairs(self) -> bool:
        """Whether a hop that can repeat its lost frames should do so."""

    def fills(self, count: int) -> bool:
        """Whether enough waits to fill a burst of so many frames."""

    def deliver(self, frames: list[bytes], now_s: float, pace: int) -> None:
        """Once a slot: the peer's frames, often none. `pace` is what this host can bear."""

    def pull(self, slot: int, count: int) -> list[bytes]:
        """Up to `count` frames for an uplink slot."""


class PortWrapper:
    """The base of a port that changes only which frames are pulled from another, and when."""

    def __init__(self, port: Port) -> None:
        self._port = port
        self.deliver = port.deliver

    @property
    def pace(self) -> int:
        return self._port.pace

    @property
    def aimed_slot(self) -> int | None:
        return self._port.aimed_slot

    @property
    def wants_repairs(self) -> bool:
        return self._port.wants_repairs
