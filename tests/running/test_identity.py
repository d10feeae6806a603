"""A link socket's answers to IPv6's neighbour solicitations, held against Scapy's own layers."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.layers.inet6 import ICMPv6ND_NA, ICMPv6ND_NS, ICMPv6NDOptDstLLAddr, ICMPv6NDOptSrcLLAddr, IPv6
from scapy.layers.l2 import Ether

from rpnc.running.link_socket.identity import Identity

OURS, LINK_LOCAL = "02:52:50:4e:43:0b", "fe80::52:50ff:fe4e:430b"
SENDER, ASKER = "02:00:00:00:00:01", "02:00:00:00:00:09"
B = Identity("b", "fd86::2/64")


def solicitation(target="fd86::2", source="fd86::1", options=b"", hops=255, **fields):
    headers = Ether(src=SENDER, dst="33:33:ff:00:00:02") / IPv6(src=source, dst="ff02::1:ff00:2", hlim=hops)
    return bytes(headers / ICMPv6ND_NS(tgt=target, **fields) / options)


def advertisement(target="fd86::2", mac=SENDER, destination="fd86::1", solicited=1):
    headers = Ether(src=OURS, dst=mac) / IPv6(src=target, dst=destination)
    return bytes(headers / ICMPv6ND_NA(tgt=target, R=0, S=solicited, O=1) / ICMPv6NDOptDstLLAddr(lladdr=OURS))


def test_it_answers_for_its_address_and_its_link_local_one():
    assert B.reply_to(solicitation()) == B.reply_to(solicitation() + bytes(4)) == advertisement()
    assert B.reply_to(solicitation(options=ICMPv6NDOptSrcLLAddr(lladdr=ASKER))) == advertisement(mac=ASKER)
    for identity in (B, Identity("b", None)):
        assert identity.reply_to(solicitation(LINK_LOCAL)) == advertisement(LINK_LOCAL)
    assert Identity("b", "none").reply_to(solicitation(LINK_LOCAL)) is None


def test_it_defends_its_address_against_a_duplicate():
    nonce = bytes([14, 1]) + bytes(6)  # Linux sends one (RFC 7527)
    to_all_nodes = advertisement(mac="33:33:00:00:00:01", destination="ff02::1", solicited=0)
    assert B.reply_to(solicitation(source="::", options=nonce)) == to_all_nodes


@pytest.mark.parametrize(
    "wrong",
    [{"target": "fd86::3"}, {"hops": 254}, {"code": 1}, {"cksum": 1}, {"options": bytes(8)}, {"options": b"\1"}],
    ids=str,
)
def test_it_ignores_a_solicitation_that_is_invalid_or_for_another(wrong):
    assert B.reply_to(solicitation(**wrong)) is None


@given(st.binary(max_size=24), st.integers(0, 110))
def test_any_options_and_any_cut_give_an_answer_or_none(options, length):
    whole = solicitation(options=options)
    reply = B.reply_to(whole[:length])
    assert reply is None or (length >= len(whole) and reply[6:] == advertisement()[6:])
