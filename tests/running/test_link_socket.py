"""`RPNCLinkSocket` and `Bridge`, in real time."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import threading

import pytest
from scapy.config import conf
from scapy.layers.inet import ICMP, IP, ICMPEcho_am, TCP_client
from scapy.layers.l2 import ARP_am, Ether
from scapy.packet import Raw
from scapy.sendrecv import sr1, srp1

from rpnc import RPNCError
from rpnc.host import namespaces, runtime
from rpnc.lab import traffic
from rpnc.lab.live import Lab
from rpnc.layers import RPNC
from rpnc.link import Bridge, RPNCLinkSocket
from rpnc.settings import Settings
from tests.forking import in_child
from tests.link.pair import numbered
from tests.support import eventually, need_program, need_root, rpnc

pytestmark = pytest.mark.live
PATIENTLY = {"timeout": 30, "verbose": False}  # the link loses nothing, so the limit only ends a hang


@pytest.fixture(scope="module")
def lab():
    """Node B is a real one, and role A is free."""
    need_root()
    with Lab(Settings()) as lab:
        lab.wait_until_up()
        lab.processes["a"].terminate()
        lab.processes.pop("a").wait()
        yield lab


@pytest.fixture
def sock(lab):
    with RPNCLinkSocket("a", lab.device) as sock:
        eventually(lambda: all(end["link"]["state"] == "up" for end in (sock.status(), lab.status("b"))))
        yield sock


def pings_from_b(lab, address):
    need_program("ping", "ip")
    command = ["ip", "netns", "exec", lab.namespaces["b"], "ping", "-c", "1", "-w", "30", address]
    return subprocess.run(command, capture_output=True).returncode == 0


def test_the_far_kernel_answers_however_scapy_asks(sock):
    ping = IP(dst="10.86.0.2") / ICMP()
    replies = [
        srp1(Ether() / ping, iface=sock.iface, **PATIENTLY),
        sock.srp1(Ether() / ping, **PATIENTLY),
        sock.sr1(ping, **PATIENTLY),
        sr1(ping, **PATIENTLY),
    ]
    assert [type(reply) for reply in replies] == [Ether, Ether, Ether, IP]
    assert all(reply[ICMP].type == 0 and reply[IP].dst == "10.86.0.1" for reply in replies)
    sock.close()
    assert sock.iface not in conf.ifaces and conf.route.route("10.86.0.2", verbose=0)[0] != sock.iface


def test_scapys_tcp_client_and_answering_machines_work(lab, sock):
    with namespaces.inside(lab.namespaces["b"], lambda: socket.create_server(("10.86.0.2", 0))) as server:
        server.settimeout(30)
        assert sock.sr1(IP(dst="10.86.0.2") / ICMP(), **PATIENTLY)  # the client gives its SYN only a second
        with TCP_client.tcplink(Raw, *server.getsockname(), sock=sock.dup()) as client, server.accept()[0] as far:
            client.send(b"question")
            far.sendall(far.recv(99).upper())
            assert client.recv().load == b"QUESTION"
            far.shutdown(socket.SHUT_WR)

    machines = [ARP_am(iface=sock.iface, IP_addr="10.86.0.9", verbose=False), sock.am(ICMPEcho_am, verbose=False)]
    sniffers = [machine.bg() for machine in machines]
    eventually(lambda: pings_from_b(lab, "10.86.0.9"))
    for sniffer in sniffers:
        sniffer.stop()


def test_bad_use_names_its_cause(lab, sock):
    for wrong, cause in ((RPNC(), "RPNCSocket"), (b"runt", "not 4"), (bytes(70_000), "not 70000")):
        with pytest.raises(RPNCError, match=cause):
            sock.send(wrong)
    for keywords, cause in (
        ({"snr": 3}, "of the air"),
        ({"outgoing": print}, "open already"),
        ({"arq": False}, "role a"),
    ):
        with pytest.raises(RPNCError, match=cause):
            RPNCLinkSocket("a", lab.device, **keywords)
    with pytest.raises(RPNCError, match="before a fork"):
        in_child(lambda: sock.send(bytes(60)))
    in_child(sock.close)
    assert sock.sr1(IP(dst="10.86.0.2") / ICMP(), **PATIENTLY)


def test_a_bridge_runs_its_functions_and_names_one_that_raises(lab):
    seen = []

    def lose_first_tries(packet):
        if ICMP not in packet or packet.seq in seen:
            return packet
        seen.append(packet.seq)

    def broken(packet):
        raise KeyError("oops")

    options = {"outgoing": lose_first_tries, "incoming": broken}
    with namespaces.inside(lab.namespaces["a"], lambda: Bridge("a", lab.device, **options)) as bridge:
        eventually(lambda: traffic.ping(lab, 1) and bridge.status()["hooks"]["outgoing"]["counts"]["dropped"])
        assert bridge.status()["link"]["retransmissions"] and os.sched_getscheduler(0) == os.SCHED_OTHER
        assert bridge.status()["hooks"]["incoming"]["counts"]["raised"]
        eventually(lambda: "hook: the incoming function broken raised KeyError" in rpnc("status", bridge.name).stdout)
        threading.Thread(target=bridge.close).start()
        bridge.wait()
    assert bridge.name not in runtime.running("status")


@pytest.mark.long
def test_every_frame_arrives_once_and_in_order_with_a_fifth_lost_on_each_hop(lab):
    """The sender is a program without rights, which exits without closing its socket."""
    need_program("setpriv")
    lab.processes["b"].terminate()
    lab.processes.pop("b").wait()
    assert "loss was 0, and is now 0.2" in rpnc("air", "--name", lab.name, "--change", "loss=0.2").stdout
    frames = [numbered(number, (60, 1514, 3000)[number % 3]) for number in range(120)]
    script = f"""
import json, sys
from rpnc.link import RPNCLinkSocket
sock = RPNCLinkSocket("a", "{lab.device}")
for frame in json.load(sys.stdin):
    sock.send(bytes.fromhex(frame))
"""
    command = ["setpriv", "--bounding-set=-all", "--inh-caps=-all", sys.executable, "-c", script]
    with RPNCLinkSocket("b", lab.device) as receiver, contextlib.closing(receiver.dup()) as other:
        subprocess.run(command, input=json.dumps([frame.hex() for frame in frames]), text=True, check=True)
        assert list(map(bytes, receiver.sniff(count=len(frames), timeout=30))) == frames
        assert bytes(other.recv()) == frames[0] and receiver.status()["link"]["counts"]["delivered_frames"] == 120
    assert lab.status("air")["counts"]["lost_bursts"] > 30
