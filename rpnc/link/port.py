"""The link as a node's port, between a network interface and the radio."""

from typing import Protocol

from scapy.packet import Packet

from rpnc.layers.deferred import deferred
from rpnc.layers.frame import RPNC
from rpnc.link.endpoint import Endpoint
from rpnc.wire import DATA_BYTES

# With packing, a burst counts as full once the backlog reaches into the second half of its last section.
_SPARE_SECTIONS = 0.5


class Interface(Protocol):
    def read(self) -> list[Packet]:
        """The Ethernet frames that wait, without blocking."""

    def write(self, packet: Packet) -> None: ...


class LinkPort:
    """A node's port. The radio pulls each slot's frames at the last moment, so nothing queues below the ARQ."""

    aimed_slot: int | None = None  # the link never aims a frame at a slot

    def __init__(self, endpoint: Endpoint, interface: Interface) -> None:
        self.endpoint = endpoint
        self.interface = interface

    @property
    def pace(self) -> int:
        return self.endpoint.peer_pace

    @property
    def waiting_frames(self) -> int:
        """About how many radio frames the link could send at once: due repairs, and data that the window takes."""
        return self.endpoint.waiting_frames

    @property
    def wants_repairs(self) -> bool:
        """Whether the radio should repeat what a hop loses."""
        return self.endpoint.settings.arq

    def fills(self, count: int) -> bool:
        """Whether enough waits to fill a burst of so many frames."""
        if self.endpoint.wide:
            count -= self.endpoint.due_repairs
        queue = self.endpoint.queue
        if self.endpoint.settings.packing:
            return queue.bytes > (count - _SPARE_SECTIONS) * DATA_BYTES
        return queue.frames >= count

    def deliver(self, frames: list[bytes], now_s: float, pace: int) -> None:
        """Once a slot: pass the peer's frames to the interface, and queue what the interface has."""
        self.endpoint.pace = pace
        self.endpoint.tick(now_s)
        self.endpoint.counts["radio_frames_in"] += len(frames)
        for frame in frames:
            for packet in self.endpoint.receive(deferred(RPNC, frame)):
                self.interface.write(packet)
        # The kernel answers a ping or a segment within the write, so the reply makes this very slot.
        for packet in self.interface.read():
            self.endpoint.enqueue(packet)

    def pull(self, slot: int, count: int) -> list[bytes]:
        return self._as_sent(self.endpoint.transmit(count))

    def _as_sent(self, packets: list[Packet]) -> list[bytes]:
        self.endpoint.counts["radio_frames_out"] += len(packets)
        return [bytes(packet) for packet in packets]
