"""What stands behind a link socket, in virtual time."""

import random
import threading

import pytest
from scapy.layers.l2 import ARP, Ether

from rpnc import RPNCError
from rpnc.link.endpoint import Endpoint
from rpnc.link.patient_queue import PatientQueue
from rpnc.link.port import LinkPort
from rpnc.radio.sockets.inbox import Inbox
from rpnc.running.link_socket import readers
from rpnc.running.link_socket.identity import Identity
from rpnc.settings import LinkSettings
from tests.link.pair import SLOT_S, numbered
from tests.support import eventually


class Side:
    def __init__(self, role):
        self.queue = PatientQueue(frames_a_slot=1000)  # so that no `send` waits
        self.endpoint = Endpoint(LinkSettings(), SLOT_S, 1, random.Random(role), queue=self.queue)
        self.readers = readers.Readers(self.endpoint, self.queue, Identity(role, None))
        self.port = LinkPort(self.endpoint, self.readers)
        self.inbox = self.open()
        self.sent = []

    def open(self):
        self.readers.inboxes += (Inbox(readers.INBOX_FRAMES),)
        return self.readers.inboxes[-1]


class Link:
    def __init__(self, loss=0.0):
        self.a, self.b = Side("a"), Side("b")
        self._loss, self._rng, self._slot = loss, random.Random(1), 0

    def run(self, slots):
        for _ in range(slots):
            self._slot += 1
            for side, peer in ((self.a, self.b), (self.b, self.a)):
                side.port.deliver([it for it in peer.sent if self._rng.random() >= self._loss], self._slot * SLOT_S, 1)
                side.sent = side.port.pull(self._slot, 1)


def drained(inbox):
    return [inbox.get().frame for _ in range(inbox.waiting_frames)]


def send_many(side, count):
    """Of many flows and sizes, which the fair queue would reorder and thin out."""
    frames = [bytes([2, number % 7]) + numbered(number, (60, 1514, 4000)[number % 3])[2:] for number in range(count)]
    for frame in frames:
        side.queue.send(frame)
    return frames


def test_a_long_backlog_arrives_whole_and_in_order_with_a_fifth_lost_on_each_hop():
    link = Link(loss=0.36)
    from_a, from_b = send_many(link.a, 300), send_many(link.b, 300)
    link.run(1000)
    assert drained(link.b.inbox) == from_a and drained(link.a.inbox) == from_b
    assert not link.a.endpoint.held_frames


def test_a_reader_that_falls_behind_holds_the_peer_back_and_loses_nothing(monkeypatch):
    monkeypatch.setattr(readers, "UNREAD_FRAMES", 10)
    link, received = Link(loss=0.1), []
    from_a, from_b = send_many(link.a, 60), send_many(link.b, 5)
    link.run(300)
    assert link.b.inbox.waiting_frames < 40 and link.b.endpoint.drops["held_back"]
    assert drained(link.a.inbox) == from_b and not link.b.endpoint.held_frames  # its own sending goes on
    for _ in range(20):
        received += drained(link.b.inbox)
        link.run(50)
    assert received == from_a and not link.b.readers.status()[1]["reader_too_slow"]


def test_a_socket_that_nobody_reads_holds_no_other_back(monkeypatch):
    monkeypatch.setattr(readers, "UNREAD_FRAMES", 10)
    link, received = Link(), []
    other, frames = link.b.open(), send_many(link.a, 60)
    for _ in range(100):
        link.run(1)
        received += drained(other)
    assert received == frames and link.b.inbox.waiting_frames + link.b.readers.status()[1]["reader_too_slow"] == 60


def test_it_answers_arp_for_its_own_address_alone():
    link = Link()
    for wanted in ("10.86.0.3", "10.86.0.2"):
        asking = ARP(hwsrc="02:00:00:00:00:01", psrc="10.86.0.9", pdst=wanted)
        link.a.queue.send(bytes(Ether(src=asking.hwsrc, dst="ff:ff:ff:ff:ff:ff") / asking))
    link.run(50)
    reply = ARP(op="is-at", hwsrc="02:52:50:4e:43:0b", psrc="10.86.0.2", hwdst=asking.hwsrc, pdst="10.86.0.9")
    assert drained(link.a.inbox) == [bytes(Ether(src=reply.hwsrc, dst=reply.hwdst) / reply)]
    assert Identity("b", "none").arp_reply(drained(link.b.inbox)[1]) is None


def test_send_waits_for_room_and_raises_once_the_link_has_stopped():
    queue, outcomes = PatientQueue(frames_a_slot=1), []

    def send():
        with pytest.raises(RPNCError, match="cannot send: gone"):
            while True:
                outcomes.append(queue.send(bytes(1516)))
        outcomes.append("raised")

    sender = threading.Thread(target=send)
    sender.start()
    eventually(lambda: len(outcomes) == 16)
    queue.get(0.0)
    eventually(lambda: len(outcomes) == 17)
    queue.end("gone")
    sender.join()
    assert outcomes[17:] == ["raised"] and queue.frames == 16
