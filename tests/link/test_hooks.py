"""The user's functions between the ARQ and the radio."""

import random
import sys
import threading

import pytest
from scapy.layers.l2 import Ether

from rpnc import RPNCError, wire
from rpnc.layers import RPNC
from rpnc.layers.deferred import deferred
from rpnc.link.endpoint import Endpoint
from rpnc.link.hooked_port import HookedPort
from rpnc.link.hooks import Hook
from rpnc.link.port import LinkPort
from rpnc.settings import LinkSettings
from tests.link.pair import SLOT_S, number_of, numbered
from tests.support import ether, eventually

FRAME = bytes(RPNC(flags="SA", seq=3, ack=4) / ether())
OTHER = bytes(RPNC(flags="A", ack=9))


def counts(hook):
    return {name: count for name, count in hook.counts.items() if count}


@pytest.mark.parametrize(
    ("function", "frames", "counted"),
    [
        (lambda packet: packet, [FRAME], {"passed": 1}),
        (lambda packet: packet.seq == 3, [FRAME], {"passed": 1}),
        (lambda packet: None, [], {"dropped": 1}),
        (lambda packet: False, [], {"dropped": 1}),
        (lambda packet: [], [], {"dropped": 1}),
        (lambda packet: OTHER, [OTHER], {"changed": 1}),
        (lambda packet: (RPNC(flags="A", ack=9), packet), [OTHER, FRAME], {"passed": 1, "added": 1}),
        (lambda packet: (packet for _ in range(3)), [FRAME] * 3, {"passed": 1, "added": 2}),
    ],
)
def test_it_may_pass_change_drop_or_add(hook, function, frames, counted):
    made = hook(function)
    assert made.apply([FRAME]) == frames and counts(made) == counted and not made.recent_problem


def test_an_edit_gets_its_length_and_checks_unless_it_sets_them(hook):
    def lengthen(packet):
        packet.remove_payload()
        packet.add_payload(ether(bytes(100)))
        return True

    def spoil(packet):
        packet.fcs = 0
        return packet

    assert hook(lengthen).apply([FRAME]) == [bytes(RPNC(flags="SA", seq=3, ack=4) / ether(bytes(100)))]
    assert hook(spoil).apply([FRAME]) == [FRAME[:-4] + bytes(4)]


def test_a_packet_may_be_kept_and_edited_later(hook):
    kept = []

    def delay(packet):
        kept.append(packet)
        kept[0].ack = 5
        return kept[0] if len(kept) == 2 else None

    assert hook(delay).apply([FRAME, OTHER]) == [bytes(RPNC(flags="SA", seq=3, ack=5) / ether())]


@pytest.mark.parametrize(
    ("function", "named"),
    [
        (lambda packet: 1 / 0, "raised ZeroDivisionError: division by zero (" + __file__),
        (lambda packet: sys.exit(), "SystemExit"),
        (lambda packet: ether(), "returned Ether, not an RPNC packet"),
        (lambda packet: 7, "returned int"),
        (lambda packet: b"short", "1536 bytes, not 5"),
        (lambda packet: packet / bytes(2000), "too long"),
        (lambda packet: iter(lambda: packet, None), "more than 256"),
    ],
)
def test_a_failure_is_counted_and_named_once_and_the_packets_pass(hook, caplog, function, named):
    made = hook(function, "incoming")
    assert made.apply([FRAME, OTHER]) == [FRAME, OTHER] and counts(made) == {"raised": 2}
    assert named in made.recent_problem and made.recent_problem.startswith("the incoming function <lambda>")
    assert len(caplog.records) == 1


def test_packets_pass_a_function_that_hangs_until_it_is_back():
    released, seen = threading.Event(), []

    def hang(packet):
        seen.append(bytes(packet))
        released.wait()

    made = Hook("outgoing", hang, SLOT_S)
    made.start()
    assert made.apply([FRAME, OTHER]) == [FRAME, OTHER] and made.apply([OTHER]) == [OTHER]
    assert counts(made) == {"too_slow": 3} and "function hang is too slow" in made.recent_problem
    released.set()
    eventually(lambda: made.apply([FRAME]) == [])
    made.close()
    assert OTHER not in seen


def test_what_is_no_function_is_refused():
    with pytest.raises(RPNCError, match="outgoing: needs a function"):
        Hook("outgoing", "drop", SLOT_S)


class Numbers:
    """An interface that sends so many numbered frames, one a slot."""

    def __init__(self, count):
        self.unsent = [deferred(Ether, numbered(number, 1514)) for number in range(count)]
        self.received = []

    def read(self):
        return [self.unsent.pop(0)] if self.unsent else []

    def write(self, packet):
        self.received.append(number_of(bytes(packet)))


def carry(count, slots, **own_hooks):
    """From a node with hooks to one without. Gives both ports."""
    ends = [Endpoint(LinkSettings(), SLOT_S, 1, random.Random(seed)) for seed in (1, 2)]
    ports = HookedPort(ends[0], Numbers(count), **own_hooks), LinkPort(ends[1], Numbers(0))
    flying = [[], []]
    for slot in range(slots):
        for port, frames in zip(ports, reversed(flying), strict=True):
            port.deliver([frame for frame in frames if wire.fcs_ok(frame)], slot * SLOT_S, 1)
        flying = [port.pull(slot, 1) for port in ports]
        assert max(map(len, flying)) <= 1
    return ports


def test_the_arq_repairs_what_the_functions_drop_repeat_or_spoil(hook):
    rng = random.Random(1)

    def spoil_some(packet):
        return bytes(packet)[:-4] + bytes(4) if rng.random() < 0.2 else True

    outgoing, incoming = hook(lambda packet: [packet] * rng.choice([0, 1, 1, 2])), hook(spoil_some, "incoming")
    sender, receiver = carry(12, 200, outgoing=outgoing, incoming=incoming)
    assert receiver.interface.received == list(range(12)) and receiver.endpoint.drops["duplicate"]
    assert sender.endpoint.counts["retransmissions"] and sender.endpoint.drops["bad_fcs"] == incoming.counts["changed"]


def test_added_packets_wait_for_their_slots_within_a_bound(hook):
    endpoint = Endpoint(LinkSettings(arq=False, packing=False), SLOT_S, 2)
    port = HookedPort(endpoint, Numbers(2), outgoing=hook(lambda packet: [packet] * 200))
    port.deliver([], 0.0, 1), port.deliver([], 0.0, 1)
    assert len(port.pull(0, 2)) == 2 and port.waiting_frames == 254 and endpoint.drops["hook_backlog_full"] == 144


def test_a_packet_that_is_only_passed_on_is_never_dissected(hook, monkeypatch):
    monkeypatch.setattr(RPNC, "do_dissect", lambda self, data: 1 / 0)
    for function in (lambda packet: packet, lambda packet: True, lambda packet: [packet]):
        made = hook(function)
        assert made.apply([FRAME]) == [FRAME] and counts(made) == {"passed": 1}
