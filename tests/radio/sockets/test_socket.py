"""RPNCSocket on an air and a relay that run in real time."""

import contextlib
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
from tests.support import ether, eventually, need_root

pytestmark = pytest.mark.live


@pytest.fixture
def nodes(relayed_air):
    with RPNCSocket("a", relayed_air.device) as a, RPNCSocket("b", relayed_air.device) as b:
        eventually(lambda: a.slot and b.slot)
        yield a, b


def loads(packets):
    return [packet[TCP].load for packet in packets if TCP in packet]


def test_sendp_and_an_async_sniffer(nodes):
    a, b = nodes
    sniffer = AsyncSniffer(opened_socket=b, count=20)
    sniffer.start()
    sendp([RPNC(seq=n) / ether(b"%d" % n) for n in range(40)], socket=a, verbose=False)  # a late burst may lose one
    sniffer.join(30)
    numbers = [int(load) for load in loads(sniffer.results)]
    assert len(numbers) == 20 and numbers == sorted(set(numbers)) == [packet.seq for packet in sniffer.results]
    assert all(packet.slot_a and packet.fcs_ok for packet in sniffer.results)


def test_frames_aimed_at_one_slot_collide_and_a_monitor_sees_inside(nodes, relayed_air):
    a, b = nodes
    with RPNCSocket("monitor", relayed_air.device) as monitor:

        def collide():
            slot = a.slot + 5
            a.send(RPNC() / ether(b"from a"), slot=slot), b.send(RPNC() / ether(b"from b"), slot=slot)
            heard = monitor.sniff(timeout=0.6, session=RPNCSession, lfilter=lambda p: p[RPNC].kind != "beacon")
            return len(heard) == 3 and (slot, heard)

        slot, (one, other, coded) = eventually(collide)
    assert loads([one, other]) == [b"from a", b"from b"] and one.slot == other.slot == slot < coded.slot
    assert one.sprintf("%link% %users% %origin%") == "up a+b separated" and int(one.time * 10**9) == one.time_ns
    assert loads(coded[RPNC].halves) == [b"from a", b"from b"] and a.recv()[TCP].load == b"from b"


def test_sr1_gets_the_peers_ack(nodes):
    a, b = nodes
    answerer = AsyncSniffer(opened_socket=b, prn=lambda p: b.send(RPNC(flags="A", ack=250, sack=[(p.seq, 1)])) and None)
    answerer.start()
    reply = a.sr1(RPNC(flags="SA", seq=2) / ether(), timeout=1, retry=10, verbose=False)
    answerer.stop()
    assert reply.slot_b and reply.sack == [(2, 1)]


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
def test_a_frame_can_be_wrong_on_purpose(nodes, relayed_air, fields, status):
    with RPNCSocket("monitor", relayed_air.device, link="up", keep_bad=True) as monitor:
        (heard,) = eventually(lambda: nodes[0].send(RPNC(**fields) / ether()) and monitor.sniff(count=1, timeout=1))
    assert heard.sprintf("%status%") == status and not nodes[1].sniff(timeout=0.2)


def test_a_stalled_or_crashing_sniffer_harms_no_other(nodes, relayed_air, monkeypatch):
    monkeypatch.setattr(inbox, "INBOX_FRAMES", 8)
    a, b = nodes
    with RPNCSocket("b", relayed_air.device) as stalled, RPNCSocket("b", relayed_air.device, metadata=True) as crashing:
        sendp([RPNC() / ether()] * 60, socket=a, verbose=False)
        threading.Thread(
            target=sniff, kwargs={"opened_socket": crashing, "prn": lambda p: p[RPNCRadio].slot / 0, "timeout": 9}
        ).start()
        assert len(b.sniff(count=40, timeout=30)) == 40
        assert crashing.closed and stalled.status()["drops"]["socket"]["reader_too_slow"] > 20


def test_timeout_stop_and_the_airs_death_each_wake_a_reader(nodes, relayed_air):
    a, b = nodes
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


def test_the_extension_and_its_interfaces_load_in_a_fresh_scapy(relayed_air):
    script = f"""
from scapy.all import *
conf.exts.load("rpnc")
load_contrib("rpnc")
import rpnc.layers
assert RPNC is rpnc.layers.RPNC and not str(conf.iface).startswith("air:")
with RPNCSocket("b", "{relayed_air.device}") as b:
    sendp([RPNC(seq=7, flags="S")] * 5, iface="{relayed_air.device}:a", verbose=False)
    beacons = sniff(iface="{relayed_air.device}", count=1, lfilter=lambda p: p[RPNC].kind == "beacon")
    print(b.recv().seq, beacons[0].link)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True, timeout=120) == "7 1\n"


def test_misuse_is_named(nodes, relayed_air):
    calls = {
        "no air named nowhere": lambda: RPNCSocket("a", "air:nowhere"),
        "air:NAME, uhd:ARGS": lambda: RPNCSocket("a", "usb"),
        "did you mean uplink_hz": lambda: RPNCSocket("a", uplink_hx=1),
        "already has role relay": lambda: RPNCSocket("relay", relayed_air.device),
        "air's profile has 5 MS/s": lambda: RPNCSocket("monitor", relayed_air.device, profile="wide"),
        "1536 bytes, not 4": lambda: nodes[0].send(b"runt"),
        "put RPNC": lambda: nodes[0].send(ether()),
        "has passed": lambda: nodes[0].send(RPNC(), slot=1),
    }
    for cause, call in calls.items():
        with pytest.raises(RPNCError, match=cause), contextlib.closing(call()):
            pass
