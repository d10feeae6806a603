"""A node's port, which the link shares with the wiretap's crafted frames."""

from rpnc.radio.mac.port import Port, PortWrapper
from rpnc.radio.sockets.outbox import Outbox


class CraftedFirst(PortWrapper):
    """Crafted frames get a burst to themselves. In `adaptive`, one could otherwise cost its neighbours their order.

    They go first, but after each of their bursts the link may send one. So a flood leaves it half of its slots.
    """

    def __init__(self, crafted: Outbox, port: Port) -> None:
        super().__init__(port)
        self._crafted = crafted
        self._is_links_turn = False

    @property
    def waiting_frames(self) -> int:
        return self._crafted.waiting_frames + self._port.waiting_frames

    def fills(self, count: int) -> bool:
        return self._crafted.fills(count) or self._port.fills(count)

    def pull(self, slot: int, count: int) -> list[bytes]:
        if self._is_links_turn or not self._crafted.waiting_frames:
            self._is_links_turn = False
            if frames := self._port.pull(slot, count):
                return frames
        if not self._crafted.waiting_frames:
            return []
        self._is_links_turn = True
        return self._crafted.pull(slot, count)
