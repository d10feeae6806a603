from scapy.layers.inet import ICMP, IP

from rpnc.lab.traffic import is_echo_reply


def test_an_error_that_quotes_a_ping_is_no_reply():
    ip = IP(src="10.86.0.1", dst="10.86.0.2")
    body = bytes([0, 7, 0, 1]) + bytes(56)
    request, reply = (ip / ICMP(type=kind, id=7, seq=1) / bytes(56) for kind in ("echo-request", "echo-reply"))
    unreachable = bytes(ip / ICMP(type="dest-unreach") / request)
    assert is_echo_reply(bytes(reply), body)
    assert unreachable.endswith(body) and not is_echo_reply(unreachable, body)
