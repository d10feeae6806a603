"""The zeros around bursts, alone and under the whole stack in virtual time."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rpnc.lab.sim import Simulation
from rpnc.radio.devices.burst_padding import FLUSH_SAMPLES, Padding
from rpnc.settings import Settings
from tests.radio.devices.standin_streamers import PIPELINE_SAMPLES


@given(
    lead_in=st.integers(0, 1000),
    bursts=st.lists(st.tuples(st.integers(0, 1500), st.integers(80, 400), st.booleans()), max_size=6),
)
def test_pieces_never_overlap_and_each_sample_keeps_its_time(lead_in, bursts):
    padding = Padding(lead_in)
    end = 10_000  # of the last burst itself
    for gap, size, left_open in bursts:
        start = end + gap
        end = start + size
        last_end = padding.end
        piece = padding.next_piece(padding.pad(start, np.arange(start, end).astype(np.complex64)))
        assert piece.start > last_end if piece.opens else piece.start == last_end and padding.is_open
        padding.is_open = left_open

        times = piece.start + np.arange(piece.samples.size)
        assert times[-1] + 1 == end + FLUSH_SAMPLES
        assert np.array_equal(piece.samples, np.where((start <= times) & (times < end), times, 0))
        if gap >= FLUSH_SAMPLES + 45:  # the least that a probe leaves, on the radio with the least delay
            assert piece.start <= start
        if gap > 2 * FLUSH_SAMPLES + lead_in:
            assert piece.start == start - lead_in


def cut_short(device):
    """Pads each burst, and then loses its last samples. None is joined, which is the worse case."""
    padding = Padding(lead_in_samples=1000)
    send = device.send

    def send_cut(start, samples):
        piece = padding.next_piece(padding.pad(start, samples))
        send(piece.start, piece.samples[:-PIPELINE_SAMPLES])

    device.send = send_cut


@pytest.mark.parametrize(("profile", "snr_db"), [("wide", 25), ("max", 38)])
def test_the_fast_profiles_lose_nothing_to_the_transmitters_pipeline(profile, snr_db):
    sim = Simulation(Settings().updated({"profile": profile, "snr": snr_db}))
    for device in sim.devices.values():
        cut_short(device)
    assert sim.start()
    before = len(sim.traffic["a"].numbers)
    slots = 40
    sim.run(slots * sim.grid.slot_s)
    assert len(sim.traffic["a"].numbers) - before >= (slots - 1) * sim.grid.max_frames
    assert not any(station.drops for station in sim.stations.values())
