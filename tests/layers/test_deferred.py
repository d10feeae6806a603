import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from scapy.layers.inet import TCP
from scapy.layers.l2 import Ether

from rpnc.layers import RPNC, RPNCRadio
from rpnc.layers.deferred import deferred
from tests.forking import in_child
from tests.support import ether

RAW = bytes(RPNC(slot_a=1, seq=4) / ether())


def test_a_deferred_packet_behaves_as_a_dissected_one():
    assert isinstance(deferred(RPNC, RAW), RPNC) and bytes(deferred(RPNC, RAW)) == RAW
    assert deferred(RPNC, RAW)[TCP].dport == 2000 and deferred(RPNC, RAW) == RPNC(RAW)
    edited = deferred(RPNC, RAW)
    edited.seq = 5
    assert bytes(edited)[6] == 5


def test_a_sniffers_notes_outlast_the_dissection():
    packet = deferred(RPNC, RAW)
    packet.time = 7
    packet.sniffed_on = "air:lab"
    assert type(packet) is not RPNC
    assert (packet.seq, packet.time, packet.sniffed_on) == (4, 7, "air:lab")
    assert type(packet) is RPNC and packet[TCP].firstlayer() is packet


@pytest.fixture
def held_up(monkeypatch):
    """The first dissection of TCP stops half-way, sets `begun`, and goes on once `resume` is set."""
    begun, resume = threading.Event(), threading.Event()

    def pre_dissect(self, data):
        if not begun.is_set():
            begun.set()
            resume.wait(30)
        return data

    monkeypatch.setattr(TCP, "pre_dissect", pre_dissect)
    return begun, resume


@pytest.mark.parametrize(
    ("cls", "raw"), [(RPNC, RAW), (RPNCRadio, bytes(RPNCRadio()) + RAW), (Ether, bytes(ether()))], ids=range(3)
)
def test_a_thread_never_sees_a_packet_that_another_is_dissecting(held_up, cls, raw):
    begun, resume = held_up
    packet = deferred(cls, raw)
    with ThreadPoolExecutor(4) as pool:
        first = pool.submit(lambda: packet[TCP])
        assert begun.wait(30)
        second = pool.submit(lambda: packet[TCP])
        built = pool.submit(bytes, packet)
        noted = pool.submit(setattr, packet, "time", 7)
        threading.Timer(0.05, resume.set).start()
    assert first.result() is second.result() and built.result() == raw
    assert noted.result() is None and packet.time == 7


def test_a_fork_during_a_dissection_leaves_the_child_a_whole_packet(held_up):
    begun, resume = held_up
    packet = deferred(RPNC, RAW)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(lambda: packet[TCP])
        assert begun.wait(30)
        try:
            assert in_child(lambda: packet[TCP].dport) == 2000
        finally:
            resume.set()
