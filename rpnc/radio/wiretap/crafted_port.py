"""A node's port, with the wiretap's crafted frames ahead of the link's."""

from rpnc.radio.mac.port import Port
from rpnc.radio.sockets.outbox import Outbox


class CraftedFirst:
    """Crafted frames get a burst to themselves. In `adaptive`, one could otherwise cost its neighbours their order."""

    def __init__(self, crafted: Outbox, port: Port) -> None:
        self._crafted = crafted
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

    @property
    def waiting_frames(self) -> int:
        return self._crafted.waiting_frames + self._port.waiting_frames

    def fills(self, count: int) -> bool:
        return self._crafted.fills(count) or self._port.fills(count)

    def pull(self, slot: int, count: int) -> list[bytes]:
        source = self._crafted if self._crafted.waiting_frames else self._port
        return source.pull(slot, count)
