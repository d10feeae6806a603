"""What a socket's user sends and sees in profile `adaptive`. All but the last test run in virtual time."""

import pytest
from scapy.layers.inet import TCP

from rpnc.lab.live import Lab
from rpnc.lab.virtual import VirtualNetwork
from rpnc.layers import RPNC
from rpnc.radio import RPNCSocket
from rpnc.radio.sockets.outbox import Outbox
from tests.radio.mac.adaptive.support import settings
from tests.support import ether, eventually


class Network(VirtualNetwork):
    def __init__(self, **values):
        super().__init__(settings(**values))
        self.outboxes = {role: Outbox() for role in ("a", "b", "relay")}
        self.seen = {role: [] for role in self.outboxes}
        self.add("relay").pull = self.outboxes["relay"].pull
        for role in "ab":
            self.add(role, self.outboxes[role])
        for role, station in self.stations.items():
            station.observers.append(self.seen[role].append)
        self.run(0.4)

    def send(self, role, packet, slot=None):
        self.outboxes[role].put(bytes(packet), slot, self.grid.max_frames)

    def received(self, role, sender):
        packets = [RPNC(seen.frame) for seen in self.seen[role] if seen.origin != "sent" and seen.status == "ok"]
        return [packet for packet in packets if packet.kind == sender]

    def loads(self, role, sender):
        return [packet[TCP].load for packet in self.received(role, sender)]


@pytest.mark.parametrize(("values", "kind"), [({"snr": 10, "loss": 0.2}, "xor"), ({"snr": 30}, "amplified")])
def test_a_flood_both_ways_arrives_whole_and_in_order(values, kind):
    network = Network(**values)
    count = 60 if kind == "xor" else 250
    for role in "ab":
        for number in range(count):
            network.send(role, RPNC() / ether(b"%d" % number))
    network.run(0.8)
    assert network.stations["relay"].slots[f"down_{kind}"]
    assert network.loads("a", "b") == network.loads("b", "a") == [b"%d" % number for number in range(count)]


def test_frames_aimed_at_one_slot_collide_and_go_down_as_their_xor():
    network = Network(snr=14)
    slot = network.stations["a"].slot + 6
    for role in "ab":
        network.send(role, RPNC() / ether(role.encode()), slot)
    network.run(0.2)
    assert [(seen.slot, seen.origin) for seen in network.seen["relay"][:2]] == [(slot, "separated")] * 2
    assert len(network.received("a", "xor")) == 1
    assert (network.loads("a", "b"), network.loads("b", "a")) == ([b"b"], [b"a"])


def test_a_crafted_slot_id_stays_and_a_wrong_fcs_ends_at_the_relay():
    network = Network(snr=14)
    for packet in (RPNC(slot_a=200) / ether(b"own id"), RPNC(fcs=1) / ether(b"broken"), RPNC() / ether(b"plain")):
        network.send("a", packet)
        network.run(0.1)
    assert network.loads("b", "a") == [b"own id", b"plain"] and network.received("b", "a")[0].slot_a == 200
    assert network.stations["relay"].drops == {"bad_fcs": 1}


def test_the_relay_can_send_frames_of_its_own():
    network = Network(snr=14)
    network.send("relay", RPNC(slot_a=7) / ether(b"forged"))
    network.run(0.1)
    assert network.loads("b", "a") == [b"forged"]


@pytest.mark.live
def test_sockets_on_a_running_air():
    with Lab(settings(), nodes=False) as lab:
        lab.wait_until_up()
        with (
            RPNCSocket("a", lab.device, profile="adaptive") as a,
            RPNCSocket("b", lab.device, profile="adaptive") as b,
        ):
            (packet,) = eventually(lambda: a.send(RPNC() / ether()) and b.sniff(count=1, timeout=0.5))
            assert packet[TCP].load == b"hello"
            assert eventually(lambda: a.status()["adaptive"]["rate_mbit_s"]["a"] > 0)
