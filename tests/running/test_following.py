"""Sockets and commands with no profile of their own, in real time."""

import json

import pytest
from scapy.layers.l2 import Ether
from scapy.utils import rdpcap

from rpnc import RPNCError
from rpnc.lab.live import Lab
from rpnc.layers import RPNC
from rpnc.link import RPNCLinkSocket
from rpnc.radio import RPNCSocket
from rpnc.running.node import RunningNode
from rpnc.running.outputs import Outputs
from rpnc.settings import Settings
from tests.link.pair import numbered
from tests.support import eventually, rpnc

pytestmark = [pytest.mark.live, pytest.mark.long]


def lab_of(profile):
    return Lab(Settings().updated({"profile": profile}), nodes=False)


def restart_relay(lab, profile):
    lab.processes["relay"].terminate()
    lab.processes["relay"].wait()
    lab.settings = lab.settings.updated({"profile": profile})
    lab.start("relay")


def crosses(a, b, number):
    eventually(lambda: a.status()["link"]["state"] == b.status()["link"]["state"] == "up")
    a.send(numbered(number, 3000))
    return [bytes(packet) for packet in b.sniff(count=1, timeout=60)] == [numbered(number, 3000)]


def test_link_sockets_follow_the_relay_and_not_the_air():
    with lab_of("adaptive") as lab:
        lab.wait_until_up()
        with RPNCLinkSocket("a", lab.device) as a, RPNCLinkSocket("b", lab.device) as b:
            assert crosses(a, b, 1) and a.status()["profile"] == "adaptive"
            assert "2 frames" in rpnc("sniff", "--device", lab.device, "-c", 2).stderr
            restart_relay(lab, "paper")
            eventually(lambda: a.status()["profile"] == b.status()["profile"] == "paper")
            assert crosses(a, b, 2)
            with RPNCLinkSocket("a", lab.device, profile="paper") as pinning:
                assert pinning.name == a.name
                restart_relay(lab, "adaptive")
                eventually(lambda: "the relay uses adaptive" in str(a.status()["fault"]))
                assert a.status()["profile"] == "paper"


def test_raw_sockets_take_the_airs_rate_and_the_relays_profile():
    with lab_of("adaptive,rate=2M") as lab:
        lab.wait_until_up()
        with pytest.raises(RPNCError, match="--profile adaptive,rate=2000000,slot=10ms"):
            RPNCSocket("a", lab.device, profile="paper")
        with RPNCSocket("a", lab.device) as a, RPNCSocket("b", lab.device) as b:
            eventually(lambda: a.slot and b.slot)
            eventually(lambda: a.send(RPNC() / Ether(numbered(1, 60))) and b.sniff(count=1, timeout=1))
            assert b.status()["profile"] == "adaptive,rate=2000000,slot=10ms"


class Idle:
    """An interface with no traffic."""

    name = "idle"
    read = staticmethod(list)

    def status(self):
        return True, {}

    def close(self):
        pass


def test_a_nodes_files_follow_too(tmp_path):
    outputs = Outputs(tmp_path / "frames.pcapng", tmp_path / "samples")
    with lab_of("adaptive,rate=1M") as lab:
        lab.wait_until_up()
        node = RunningNode("a", Settings().updated({"device": lab.device}), outputs, 0.0, {})
        node.start_on(Idle, "tap")
        eventually(lambda: node.status()["slots"].get("up_data", 0) > 2)
        node.close()
    meta = json.loads((tmp_path / "samples.sigmf-meta").read_text())
    assert meta["global"]["rpnc:profile"] == "adaptive,rate=1000000,slot=10ms"
    assert len(rdpcap(str(outputs.pcap))) > 2
