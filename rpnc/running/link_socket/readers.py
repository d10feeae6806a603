"""The sockets of one link, as the interface that the link delivers to."""

import time
from typing import NamedTuple

from scapy.layers.l2 import Ether
from scapy.packet import Packet

from rpnc.layers.deferred import deferred
from rpnc.link.endpoint import Endpoint
from rpnc.link.patient_queue import PatientQueue
from rpnc.radio.sockets.inbox import Inbox
from rpnc.running.link_socket.identity import Identity

UNREAD_FRAMES = 16384
# An inbox that has room as a slot begins takes all that the slot releases: at most a window of tiny, packed frames.
INBOX_FRAMES = UNREAD_FRAMES + (1 << 17)


class Received(NamedTuple):
    frame: bytes
    time_s: float  # since the Unix epoch


class Readers:
    """Data is acknowledged only while some socket has room for it. Otherwise the peer has to wait."""

    def __init__(self, endpoint: Endpoint, queue: PatientQueue, identity: Identity) -> None:
        self.name = "the link socket"
        self.inboxes: tuple[Inbox[Received], ...] = ()  # replaced and never changed, so the node's thread needs no lock
        self.end_reason: str | None = None
        self._endpoint = endpoint
        self._queue = queue
        self._identity = identity
        self._full: list[Inbox[Received]] = []  # as this slot began
        self._replies: list[Packet] = []  # of this slot
        self._dropped = 0

    def write(self, packet: Packet) -> None:
        received = Received(bytes(packet), time.time())
        for inbox in self.inboxes:
            if inbox in self._full:
                self._dropped += 1
            else:
                inbox.put(received, patient=False)
        if reply := self._identity.reply_to(received.frame):
            self._replies.append(deferred(Ether, reply))

    def read(self) -> list[Packet]:
        """Once a slot, after its writes. What the sockets send is in the queue already."""
        inboxes = self.inboxes
        self._full = [inbox for inbox in inboxes if inbox.waiting_frames >= UNREAD_FRAMES]
        self._endpoint.takes_data = not inboxes or len(self._full) < len(inboxes)
        replies, self._replies = self._replies, []
        return replies

    def status(self) -> tuple[bool, dict[str, int]]:
        return True, dict(self._queue.drops, reader_too_slow=self._dropped)

    def close(self) -> None:
        """The node has stopped. What has arrived can still be read."""
        self.end_reason = reason = "the link has stopped; see the log"
        self._queue.end(reason)
        for inbox in self.inboxes:
            inbox.end(reason)
