"""The layout of bursts in packets, alone."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rpnc.radio.devices.base import TimedBurst
from rpnc.radio.devices.burst_padding import FLUSH_SAMPLES
from rpnc.radio.devices.soapy_packets import Packets


@given(
    packet_samples=st.sampled_from([1, 1008, 1016, 1020, 2044]),
    lead_in=st.integers(0, 1000),
    bursts=st.lists(
        st.tuples(st.integers(FLUSH_SAMPLES, 5000), st.integers(1, 5000), st.integers(0, 4000)), max_size=8
    ),
)
def test_only_whole_packets_leave_in_order_and_each_sample_keeps_its_time(packet_samples, lead_in, bursts):
    packets = Packets(packet_samples, lead_in)
    wanted = np.zeros(100_000, np.complex64)
    runs = []
    end = 5000
    for gap, size, notice in bursts:
        start = end + gap
        end = start + size
        wanted[start:end] = np.arange(start, end)
        if packets.has_tail and not packets.shares_packet(start):
            runs.append(packets.take_tail())
        assert packets.fits(start)
        had_tail = packets.has_tail
        runs.append(packets.take([TimedBurst(start, wanted[start:end])], soonest=start - notice))
        assert had_tail or runs[-1].start >= start - notice
        if min(gap - FLUSH_SAMPLES - packet_samples - 16, notice) >= lead_in + packet_samples:
            assert runs[-1].start <= start - lead_in and not packets.has_tail
    if packets.has_tail:
        runs.append(packets.take_tail())

    played = np.zeros_like(wanted)
    free_from = 0
    for run in runs:
        assert run.start >= free_from and run.samples.size % packet_samples == 0
        played[run.start : run.end] = run.samples
        free_from = run.end
    assert np.array_equal(played, wanted) and (not runs or free_from >= end + FLUSH_SAMPLES)
