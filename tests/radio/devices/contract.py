"""What every back end promises. A back end's tests subclass one of these, with a `device` fixture.

Each device that can transmit is tuned to hear itself.
"""

import collections
import contextlib

import numpy as np
import pytest
from scapy.layers.inet import TCP

from rpnc.layers import RPNC
from rpnc.radio import RPNCSocket
from rpnc.radio.devices.base import Tuning
from tests.support import aim_at_one_slot, ether, eventually

TUNING = Tuning("loop", 5e6, 1e9, 1e9)
# Three stations and their stand-ins share one interpreter, which at the usual 5 MS/s a busy host cannot keep up with.
SLOW_GRID = "rate=1M,slot=50ms"
BURST = np.full(3000, 0.5, np.complex64)


def read(device):
    out = np.empty(50_000, np.complex64)
    _, count = device.recv(out)
    return out[:count]


def read_until(device, condition):
    def step():
        for _ in range(10):
            read(device)
            if condition():
                return True
        return False

    eventually(step)


def loud_times(device, until):
    out, times, end = np.empty(50_000, np.complex64), [], 0
    while end < until:
        time, count = device.recv(out)
        times += (time + np.flatnonzero(np.abs(out[:count]) > 0.25)).tolist()
        end = time + count if count else end
    return times


class ReceiverContract:
    def test_reads_are_stamped_back_to_back_unless_a_gap_is_reported(self, device):
        following, reads = None, 0
        for size in (1, 999, 20_000, 7) * 10:
            out = np.zeros(size + 1, np.complex64)
            time, count = device.recv(out[:size])
            following = None if device.events() else following
            if count:
                assert type(time) is int and following in (None, time) and out[:count].all() and not out[count:].any()
                following, reads = time + count, reads + 1
        assert reads > 30 and abs(device.now() - following) < 5e6
        device.close()


class TransceiverContract(ReceiverContract):
    def test_a_timed_burst_comes_back_after_a_constant_delay(self, device):
        def send_and_listen():
            loud_times(device, device.now())
            device.events()
            starts = [device.now() + 1_500_000 + offset for offset in (0, 77_777)]
            for start in starts:
                device.send(start, BURST)
            heard = loud_times(device, starts[1] + 10_000)
            stalled = "overflow" in [event.kind for event in device.events()]  # then samples were lost, so try again
            return not stalled and (starts, heard)

        starts, heard = eventually(send_and_listen)
        assert len(heard) == pytest.approx(6000, abs=4) and 44 <= heard[0] - starts[0] <= 166
        assert heard[-1] - starts[1] - 2999 == pytest.approx(heard[0] - starts[0], abs=1)

    def test_a_late_burst_is_reported_and_not_sent(self, device):
        loud_times(device, device.now() + 100_000)
        start = device.now() - 1000
        device.send(start, np.tile(BURST, 10))
        assert not loud_times(device, start + 100_000)
        (late,) = eventually(lambda: [event for event in device.events() if event.kind == "late"])
        assert -300 < late.time - start <= 0


def _collided_ids(packets):
    """A's and B's for each slot. The relay gives the XOR of their frames, or in `adaptive` each of the two."""
    ids = collections.defaultdict(lambda: (0, 0))
    for packet in packets:
        id_a, id_b = ids[packet.slot]
        ids[packet.slot] = (id_a or packet.slot_a, id_b or packet.slot_b)
    return [pair for pair in ids.values() if all(pair)]


def check_coded_exchange(devices, carriers, profile):
    """`devices` names the relay's, A's and B's, in that order, on one running air with the SLOW_GRID."""
    settings = carriers | {"profile": f"{profile},{SLOW_GRID}", "relaying": "decode", "metadata": True}
    with contextlib.ExitStack() as stack:
        relay, a, b = (stack.enter_context(RPNCSocket(role, name, **settings)) for role, name in devices.items())
        eventually(lambda: a.slot and b.slot)
        frames = {a: RPNC() / ether(b"from a"), b: RPNC() / ether(b"from b")}

        def exchange():
            for after_slots in range(8):
                aim_at_one_slot(frames, after_slots)
            collided = _collided_ids(relay.sniff(timeout=1.5))
            at_a = {packet.slot_b: packet[TCP].load for packet in a.sniff(timeout=0.1)}
            at_b = {packet.slot_a: packet[TCP].load for packet in b.sniff(timeout=0.1)}
            return {(at_a[id_b], at_b[id_a]) for id_a, id_b in collided if id_b in at_a and id_a in at_b}

        assert eventually(exchange) == {(b"from b", b"from a")}
