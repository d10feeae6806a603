"""Every named profile on every USRP, in every role."""

import pytest

from rpnc.profiles import PROFILE_NAMES
from tests.radio.devices.lockstep import Network
from tests.radio.devices.standin import MODELS

pytestmark = [pytest.mark.usrp, pytest.mark.long]


def on_usrps(network, uhd, model):
    for role in ("relay", "a", "b"):
        network.add(role, f"uhd:model={model}")
        uhd.usrps[-1].send_buffer_samples = 1 << 30  # in lockstep, no time would pass while a send waits for room
    return network


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("profile", PROFILE_NAMES)
def test_three_usrps_fill_every_slot_both_ways(uhd, virtual, monkeypatch, profile, model):
    with Network(virtual, monkeypatch, profile) as network:
        on_usrps(network, uhd, model).check_full()


@pytest.mark.parametrize("profile", PROFILE_NAMES)
def test_every_usrp_monitors_the_link(uhd, virtual, monkeypatch, profile):
    heard = {model: [] for model in MODELS}
    with Network(virtual, monkeypatch, profile, relaying="decode") as network:
        on_usrps(network, uhd, "x310").run(slots=40)
        for model, frames in heard.items():
            network.add("monitor", f"uhd:model={model}").observers.append(frames.append)
        network.run(slots=25)
    assert all(len(frames) >= 10 and {frame.status for frame in frames} == {"ok"} for frames in heard.values())
