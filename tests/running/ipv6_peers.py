"""A link socket with IPv6, against another and against the kernel. It needs an empty network namespace.

test_link_socket_ipv6.py runs it, with the air's device as the argument.
"""

import socket
import subprocess
import sys

from scapy.config import conf
from scapy.layers.inet import UDP
from scapy.layers.inet6 import ICMPv6EchoReply, ICMPv6EchoRequest, ICMPv6ND_NA, ICMPv6ND_NS, IPv6, getmacbyip6
from scapy.layers.l2 import Ether
from scapy.sendrecv import sr1

from rpnc.link import Bridge, RPNCLinkSocket
from tests.support import eventually

PATIENTLY = {"timeout": 30, "verbose": False}
MAC_A, MAC_B = "02:52:50:4e:43:0a", "02:52:50:4e:43:0b"
LINK_LOCAL_A, LINK_LOCAL_B = "fe80::52:50ff:fe4e:430a", "fe80::52:50ff:fe4e:430b"


def ip(words):
    return subprocess.check_output(["ip", *words.split()], text=True)


def rebuild_scapys_tables():
    conf.ifaces.reload()
    conf.route.resync()
    conf.route6.resync()


def against_a_link_socket(a, device):
    with RPNCLinkSocket("b", device, ip="fd86::2/64") as b:
        rebuild_scapys_tables()
        assert eventually(lambda: getmacbyip6("fd86::2")) == MAC_B
        assert eventually(lambda: getmacbyip6("fd86::1")) == MAC_A
        a.send(IPv6(dst="fd86::2") / UDP(sport=9, dport=9))
        (got,) = b.sniff(count=1, lfilter=lambda packet: UDP in packet, timeout=30)
        assert (got[Ether].src, got[Ether].dst, got[IPv6].src) == (MAC_A, MAC_B, "fd86::1")
        assert b.sr1(IPv6() / ICMPv6ND_NS(tgt=LINK_LOCAL_A), **PATIENTLY)[ICMPv6ND_NA].tgt == LINK_LOCAL_A


def against_the_kernel(a, device):
    with Bridge("b", device, ip="fd86::2/64") as bridge:
        eventually(lambda: bridge.status()["link"]["state"] == a.status()["link"]["state"] == "up")
        eventually(lambda: LINK_LOCAL_B in ip("-6 address show -tentative") and not ip("-6 address show tentative"))
        # The kernel asks first, while it knows nothing of us.
        with socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as udp:

            def arrives():
                udp.sendto(b"from the kernel", ("fd86::1", 9))
                return a.sniff(count=1, lfilter=lambda packet: UDP in packet, timeout=2)

            assert eventually(arrives)[0][Ether].dst == MAC_A
        conf.netcache.flush()
        rebuild_scapys_tables()
        assert eventually(lambda: getmacbyip6("fd86::2")) == MAC_B
        assert sr1(IPv6(dst="fd86::2") / ICMPv6EchoRequest(), **PATIENTLY)[ICMPv6EchoReply]
        for destination, source in (("fd86::2", "fd86::1"), (LINK_LOCAL_B, LINK_LOCAL_A)):
            reply = a.sr1(IPv6(dst=destination) / ICMPv6EchoRequest(), **PATIENTLY)
            assert ICMPv6EchoReply in reply and reply[IPv6].dst == source
        a.send(IPv6(dst="ff02::1") / ICMPv6EchoRequest())  # `sr1` matches no answer to a group
        (reply,) = a.sniff(count=1, lfilter=lambda packet: ICMPv6EchoReply in packet, timeout=30)
        assert reply[IPv6].dst == LINK_LOCAL_A


if __name__ == "__main__":
    ip("link set lo up")
    with RPNCLinkSocket("a", sys.argv[1], ip="fd86::1/64") as a:
        against_a_link_socket(a, sys.argv[1])
        against_the_kernel(a, sys.argv[1])
    rebuild_scapys_tables()
    assert a.iface not in conf.ifaces and conf.route6.route("fd86::2", verbose=0)[0] != a.iface
