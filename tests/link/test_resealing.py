"""What a hook's edit does to the lengths and checksums around it."""

import pytest
from scapy.layers.dns import DNS, DNSQR
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_RR, fragment
from scapy.layers.inet6 import ICMPv6EchoRequest, IPv6
from scapy.layers.l2 import GRE, Ether
from scapy.packet import Raw

from rpnc.layers import RPNC, RPNCChunk, RPNCPacked, RPNCWide
from rpnc.link.resealing import resealed

MACS = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
V4 = IP(src="10.86.0.1", dst="10.86.0.2")
V6 = IPv6(src="fd86::1", dst="fd86::2")
PORTS = {"sport": 4000, "dport": 4000}
HEADS = {
    "udp": V4 / UDP(**PORTS),
    "tcp": V4 / TCP(**PORTS),
    "icmp": V4 / ICMP(),
    "ipv6": V6 / UDP(**PORTS),
    "tunnel": V4 / GRE(chksum_present=1) / V4 / UDP(**PORTS),
}


def packed(*frames, layer=RPNC):
    piece = RPNCChunk(last=0) / b"the first piece of another"
    return bytes(layer(flags="SA", seq=3) / RPNCPacked(chunks=[*(RPNCChunk() / frame for frame in frames), piece]))


def plain(frame):
    return bytes(RPNC(flags="SA", seq=3) / frame)


def after(edit, original):
    packet = RPNC(original)
    edit(packet)
    return resealed(packet, original)


@pytest.mark.parametrize("word", [b"N", b"NEW", b"NEW AND LONGER"])
@pytest.mark.parametrize("head", HEADS)
def test_a_new_payload_gets_every_length_and_checksum_above_it(head, word):
    def edit(packet):
        packet.frames[-1][Raw].load = word

    old, new = (MACS / HEADS[head] / load for load in (b"old", word))
    assert after(edit, plain(old)) == plain(new)
    for layer in (RPNC, RPNCWide):
        assert after(edit, packed(old, old, layer=layer)) == packed(old, new, layer=layer)


@pytest.mark.parametrize(
    ("old", "layer", "name", "value"),
    [
        (V4 / UDP(**PORTS) / b"x", IP, "dst", "10.86.0.9"),  # the UDP checksum covers it
        (V4 / UDP(**PORTS) / b"x", IP, "options", [IPOption_RR(routers=["10.0.0.1"])]),
        (V4 / TCP(**PORTS), TCP, "options", [("MSS", 1000)]),
        (V6 / ICMPv6EchoRequest(data=b"x"), ICMPv6EchoRequest, "data", b"longer"),
        (V4 / UDP() / DNS(qd=[DNSQR(qname="a.test")]), DNS, "qd", [DNSQR(qname="a.test"), DNSQR(qname="bb.test")]),
    ],
    ids=["address", "ip options", "tcp options", "icmpv6", "dns"],
)
def test_an_edited_header_is_as_if_it_had_been_built_so(old, layer, name, value):
    new = old.copy()
    setattr(new[layer], name, value)
    assert after(lambda packet: setattr(packet.frames[0][layer], name, value), packed(MACS / old)) == packed(MACS / new)


def test_a_field_that_the_hook_sets_is_kept():
    def edit(packet):
        packet.frames[0][Raw].load = b"longer"
        packet.frames[0][UDP].chksum = 1
        packet.payload.chunks[0].len = 999

    frame = MACS / V4 / UDP(chksum=1, **PORTS) / b"longer"
    assert bytes(RPNCChunk(len=999) / frame) in after(edit, packed(MACS / HEADS["udp"] / b"old"))


@pytest.mark.parametrize(
    "sent",
    [fragment(HEADS["udp"] / bytes(200), 100)[0], V4 / UDP(chksum=0, **PORTS), V4 / TCP(chksum=1, **PORTS)],
    ids=["first fragment", "no checksum", "wrong checksum"],
)
def test_a_field_that_scapy_would_not_have_computed_so_is_kept(sent):
    new = sent.copy()
    new.ttl = 9
    assert after(lambda packet: setattr(packet.frames[0][IP], "ttl", 9), plain(MACS / sent)) == plain(MACS / new)


def test_frames_may_be_emptied_removed_added_or_unpacked():
    one, other = (MACS / HEADS["udp"] / load for load in (b"one", b"another"))

    def add_an_edited_copy(packet):
        chunk = packet.payload.chunks[0].copy()
        chunk[Raw].load = b"another"
        packet.payload.chunks.insert(1, chunk)

    def unpack(packet):
        packet.payload = packet.frames[0].copy()

    assert after(lambda packet: packet.payload.chunks[0].remove_payload(), packed(one, other)) == packed(other)
    assert after(lambda packet: packet.payload.chunks.pop(0), packed(one, other)) == packed(other)
    assert after(add_an_edited_copy, packed(one)) == packed(one, other)
    assert after(unpack, packed(one)) == plain(one)
