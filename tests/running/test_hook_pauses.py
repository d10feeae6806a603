"""A hook takes its time after its frame's slot was chosen."""

import pytest

from tests.running.test_hooked_network import ADAPTIVE, Network
from tests.support import long


@pytest.mark.parametrize("values", [{}, {"lead_slots": 1}, long(ADAPTIVE)])
@pytest.mark.parametrize("pause_s", [0.004, 0.025, long(0.045)])
def test_a_pause_over_one_frame_only_delays_it(hook, values, pause_s):
    def pause(packet):
        if packet.flags.S and packet.seq == marked_seq:
            network.devices["a"].now_s += pause_s
        return True

    marked_seq = None
    network = Network(values, outgoing=hook(pause))
    marked_seq = network.endpoints["a"].counts["sent_frames"] + 10
    network.run(0.5)
    assert min(network.frames_in(0.3)) >= 28
    assert not network.stations["a"].drops["late_burst"]
    network.assert_unharmed()


@pytest.mark.parametrize("pause_s", [0.002, 0.005])
def test_a_pause_over_every_frame_costs_no_slots(hook, pause_s):
    def pause(packet):
        for device in devices:
            device.now_s += pause_s
        return True

    devices = []
    network = Network({}, outgoing=hook(pause))
    devices.append(network.devices["a"])
    network.run(0.3)
    assert min(network.frames_in(1)) >= 99 and not network.stations["a"].drops["late_burst"]
