"""Any profile that the settings accept carries frames."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from rpnc import wire
from rpnc.errors import InputError
from rpnc.lab.sim import Simulation
from rpnc.profiles import CODE_RATES, MAX_FRAMES, TONE_BITS, get_profile
from rpnc.radio import demodulate, modulate
from rpnc.settings import Settings
from tests.support import long


@pytest.mark.parametrize(
    "profile",
    [
        "adaptive,rate=1M,slot=9.12ms",
        "adaptive,rate=100M,slot=1ms",
        "adaptive,rate=1M,slot=100ms",
        "rate=1M,slot=100ms",
        "max,rate=9M,slot=1ms",
        "rate=100M,slot=1ms,modulation=qpsk,code=2/3",
        long("adaptive,rate=25M,slot=100ms"),
        long("rate=100M,slot=100ms,frames=1"),
    ],
)
def test_a_link_runs_at_each_corner_of_rate_and_slot(profile):
    sim = Simulation(Settings().updated({"snr": 30, "profile": profile}))
    assert sim.start()
    for traffic in sim.traffic.values():
        assert traffic.numbers and not traffic.corrupt


KINDS = ["adaptive", *(f"modulation={name},code={code},frames={{}}" for name in TONE_BITS for code in CODE_RATES)]


@settings(max_examples=40)
@given(st.sampled_from(KINDS) | st.just("adaptive"), st.integers(5_000, 300_000), st.integers(1, MAX_FRAMES))
def test_a_burst_of_any_length_decodes(kind, slot_samples, frames):
    name = f"{kind.format(frames)},rate=5M,slot={slot_samples / 5000}ms"
    try:
        most_frames = get_profile(name).grid.max_frames
    except InputError:
        assume(False)
    sent = [wire.stamp(wire.BEACON, "a", 1 + position) for position in range(min(frames, most_frames))]
    burst = modulate(sent, "relay", name)
    assert demodulate(np.pad(burst, 64), "down", 64, name).frames == sent
