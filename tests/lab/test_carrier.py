"""A running node's TAP has carrier only while the link works."""

import signal
import subprocess

import pytest

from rpnc.lab import traffic
from tests.lab.test_live import running
from tests.support import eventually, need_program

pytestmark = [pytest.mark.live, pytest.mark.long]


def has_carrier(lab, role):
    return "LOWER_UP" in subprocess.check_output(["ip", "-n", lab.namespaces[role], "link", "show", "rpnc0"], text=True)


@pytest.mark.parametrize(("arq", "stopped"), [(True, ["air", "a"]), (False, ["relay"])])
def test_the_carrier_follows_the_link_and_tcp_outlasts_its_loss(arq, stopped):
    need_program("ip")
    with running(arq=arq) as lab:
        ends = traffic.connect(lab)
        with ends["a"], ends["b"]:
            for role in stopped:
                eventually(lambda: has_carrier(lab, "b"))
                lab.processes[role].send_signal(signal.SIGSTOP)
                try:
                    ends["b"].sendall(b"before")
                    eventually(lambda: not has_carrier(lab, "b"))
                    ends["b"].sendall(b", without")
                finally:
                    lab.processes[role].send_signal(signal.SIGCONT)
                with ends["a"].makefile("rb") as received:
                    assert received.read(15) == b"before, without"
            assert has_carrier(lab, "b")
