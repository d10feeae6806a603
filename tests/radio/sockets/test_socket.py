"""RPNCSocket on an air and a relay that run in real time.

A socket has no ARQ, and a host that stalls loses any number of frames in a row. So each test sends until enough arrive.
"""

import contextlib
import itertools
import select
import subprocess
import sys
import threading

import pytest
from scapy.layers.inet import TCP
from scapy.sendrecv import AsyncSniffer, sendp, sniff

from rpnc import RPNCError
from rpnc.lab.live import Lab
from rpnc.layers import RPNC, RPNCRadio, RPNCSession
from rpnc.radio import RPNCSocket
from rpnc.radio.sockets import inbox
from rpnc.settings import Settings
from tests.support import aim_at_one_slot, ether, eventually, need_root

pytestmark = pytest.mark.live


@contextlib.contextmanager
def nodes_on(air):
    with RPNCSocket("a", air.device) as a, RPNCSocket("b", air.device) as b:
        eventually(lambda: a.slot and b.slot)
        yield a, b


@pytest.fixture
def nodes(shared_air):
    with nodes_on(shared_air) as pair:
        yield pair


def loads(packets):
    return [packet[TCP].load for packet in packets if TCP in packet]


def send_until(sock, is_enough):
    """Frames that count up, in `seq` and in their load."""
    numbers = itertools.count()

    def send_more():
        if not sock.queued:
            frames = [RPNC(seq=n % 256) / ether(b"%d" % n) for n in itertools.islice(numbers, 10)]
            sendp(frames, socket=sock, verbose=False)
        return is_enough()

    eventually(send_more)


def unread_drops(sock):
    return sock.status()["drops"]["socket"]["reader_too_slow"]


def test_sendp_and_an_async_sniffer(nodes):
    a, b = nodes
    sniffer = AsyncSniffer(opened_socket=b, count=20)
    sniffer.start()
    send_until(a, lambda: not sniffer.thread.is_alive())
    numbers = [int(load) for load in loads(sniffer.results)]
    assert len(numbers) == 20 and numbers == sorted(set(numbers))
    assert [packet.seq for packet in sniffer.results] == [number % 256 for number in numbers]
    assert all(packet.slot_a and packet.fcs_ok for packet in sniffer.results)


def test_frames_aimed_at_one_slot_collide_and_a_monitor_sees_inside(nodes, shared_air):
    a, b = nodes
    with RPNCSocket("monitor", shared_air.device) as monitor:

        def collide():
            for sock in (a, monitor):
                sock.sniff(timeout=0.05)  # what is left of the last try
            slot = aim_at_one_slot({a: RPNC() / ether(b"from a"), b: RPNC() / ether(b"from b")})
            heard = monitor.sniff(timeout=0.6, session=RPNCSession, lfilter=lambda p: p[RPNC].kind != "beacon")
            at_a = a.sniff(count=1, timeout=0.5)
            return len(heard) == 3 and heard[0].slot == slot and at_a and (slot, heard, at_a)

        slot, (one, other, coded), at_a = eventually(collide)
    assert loads([one, other]) == [b"from a", b"from b"] and one.slot == other.slot == slot < coded.slot
    assert one.sprintf("%link% %users% %origin%") == "up a+b separated" and int(one.time * 10**9) == one.time_ns
    assert loads(coded[RPNC].halves) == [b"from a", b"from b"] and loads(at_a) == [b"from b"]


def test_sr1_gets_the_peers_ack(nodes):
    a, b = nodes
    answerer = AsyncSniffer(opened_socket=b, prn=lambda p: b.send(RPNC(flags="A", ack=250, sack=[(p.seq, 1)])) and None)
    answerer.start()
    reply = a.sr1(RPNC(flags="SA", seq=2) / ether(), timeout=1, retry=10, verbose=False)
    answerer.stop()
    assert reply.slot_b and reply.sack == [(2, 1)]


@pytest.mark.long
def test_sr_pairs_each_datagram_with_its_own_ack_from_a_real_node():
    need_root()
    profile = "paper,slot=30ms"  # three frames in a slot, so that the node owes several ACKs at once
    frames = [RPNC(seq=10, fcs=1) / ether(), *(RPNC(seq=n) / ether() for n in range(11, 20))]

    def all_good_ones_answered():
        a.sniff(timeout=0.2)  # what is left of the last try
        answered, unanswered = a.sr(frames, timeout=1, verbose=False)
        assert all(reply.ack == sent.seq + 1 for sent, reply in answered)
        return [sent.seq for sent in unanswered] == [10]  # a late burst may lose more, so try again

    with Lab(Settings().updated({"profile": profile})) as lab:
        lab.wait_until_up()
        lab.processes["a"].terminate()
        lab.processes["a"].wait()
        with RPNCSocket("a", lab.device, profile=profile) as a:
            assert a.sr1(RPNC(seq=0) / ether(), timeout=1, retry=30, verbose=False)
            eventually(all_good_ones_answered, 20)


@pytest.mark.parametrize(("fields", "status"), [({"fcs": 1}, "bad_fcs"), ({"slot_b": 9}, "bad_slot_id")])
def test_a_frame_can_be_wrong_on_purpose(nodes, shared_air, fields, status):
    with RPNCSocket("monitor", shared_air.device, link="up", keep_bad=True) as monitor:
        (heard,) = eventually(lambda: nodes[0].send(RPNC(**fields) / ether()) and monitor.sniff(count=1, timeout=1))
    assert heard.sprintf("%status%") == status and not nodes[1].sniff(timeout=0.2)


def test_a_stalled_or_crashing_sniffer_harms_no_other(nodes, shared_air, monkeypatch):
    a, b = nodes
    with monkeypatch.context() as only_here:
        only_here.setattr(inbox, "INBOX_FRAMES", 8)
        stalled = RPNCSocket("b", shared_air.device)
    with stalled, RPNCSocket("b", shared_air.device, metadata=True) as crashing:
        threading.Thread(
            target=sniff, kwargs={"opened_socket": crashing, "prn": lambda p: p[RPNCRadio].slot / 0, "timeout": 60}
        ).start()
        send_until(a, lambda: crashing.closed and unread_drops(stalled) >= 32)
        assert len(b.sniff(count=8 + 32, timeout=30)) == 8 + 32 and not unread_drops(b)


def test_timeout_stop_and_the_airs_death_each_wake_a_reader(relayed_air):
    with nodes_on(relayed_air) as (a, b):
        assert not a.sniff(timeout=0.1) and not select.select([a], [], [], 0)[0]
        begun = threading.Event()
        stopped, orphaned = (AsyncSniffer(opened_socket=a, started_callback=begun.set), AsyncSniffer(opened_socket=b))
        stopped.start(), orphaned.start(), begun.wait()
        stopped.stop()
        relayed_air.processes["air"].kill()
        orphaned.join(30)
        assert not stopped.thread.is_alive() and not orphaned.thread.is_alive()
        with pytest.raises(EOFError, match="has gone"):
            a.recv()
        with pytest.raises(RPNCError, match="has gone"):
            a.send(RPNC())


def test_the_extension_and_its_interfaces_load_in_a_fresh_scapy(shared_air):
    script = f"""
from scapy.all import *
conf.exts.load("rpnc")
load_contrib("rpnc")
import rpnc.layers
assert RPNC is rpnc.layers.RPNC and not str(conf.iface).startswith("air:")
with RPNCSocket("b", "{shared_air.device}") as b:
    while not (heard := b.sniff(count=1, timeout=0.5)):
        sendp([RPNC(seq=7, flags="S")] * 5, iface="{shared_air.device}:a", verbose=False)
    beacons = sniff(iface="{shared_air.device}", count=1, lfilter=lambda p: p[RPNC].kind == "beacon")
    print(heard[0].seq, beacons[0].link)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True, timeout=120) == "7 1\n"


def test_misuse_is_named(nodes, shared_air):
    calls = {
        "no air named nowhere": lambda: RPNCSocket("a", "air:nowhere"),
        "air:NAME, uhd:ARGS": lambda: RPNCSocket("a", "usb"),
        "did you mean uplink_hz": lambda: RPNCSocket("a", uplink_hx=1),
        "already has role relay": lambda: RPNCSocket("relay", shared_air.device),
        "air's profile has 5 MS/s": lambda: RPNCSocket("monitor", shared_air.device, profile="wide"),
        "1536 bytes, not 4": lambda: nodes[0].send(b"runt"),
        "put RPNC": lambda: nodes[0].send(ether()),
        "has passed": lambda: nodes[0].send(RPNC(), slot=1),
    }
    for cause, call in calls.items():
        with pytest.raises(RPNCError, match=cause), contextlib.closing(call()):
            pass
