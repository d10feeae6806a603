"""Every named profile on every model, in every role."""

import pytest

from rpnc import RPNCError
from rpnc.profiles import PROFILE_NAMES
from tests.radio.devices.lockstep import Network
from tests.radio.devices.soapy.models import MODELS, naming
from tests.radio.devices.soapy.support import LISTENERS, TRANSCEIVERS, opened
from tests.support import long

pytestmark = pytest.mark.usrp
ROLES = ["relay", "a", "b"]
TOO_NARROW = {("plutosdr", "wide"), ("plutosdr", "max"), *(("rtlsdr", profile) for profile in PROFILE_NAMES)}


def on_radios(network, models):
    for role, model in zip(ROLES, models, strict=True):
        network.add(role, f"soapy:{naming(model)}")
    return network


def spoilt_bursts(bench):
    return [radio.tx.spoilt for radio in bench.radios]


@pytest.mark.parametrize(
    ("profile", "models"),
    [
        ("paper", ["lime", "bladerf", "uhd"]),
        ("max", ["bladerf2", "lime", "bladerf"]),
        *(long(profile, [model] * 3) for profile in PROFILE_NAMES for model in TRANSCEIVERS),
    ],
    ids=lambda value: value if isinstance(value, str) else "-".join(value),
)
def test_three_radios_fill_every_slot_both_ways(bench, virtual, monkeypatch, profile, models):
    with Network(virtual, monkeypatch, profile) as network:
        on_radios(network, models).check_full()
        assert spoilt_bursts(bench) == [0, 0, 0]


@pytest.mark.parametrize(("profile", "latency_ms"), [long("max", 2), long("adaptive", 6)])
def test_bladerfs_send_in_time_though_they_would_not_tell_of_their_latency(
    bench, virtual, monkeypatch, profile, latency_ms
):
    with Network(virtual, monkeypatch, profile, latency_ms=latency_ms) as network:
        on_radios(network, ["bladerf2", "bladerf", "bladerf2"]).check_full()
        assert spoilt_bursts(bench) == [0, 0, 0]


@pytest.mark.long
@pytest.mark.parametrize("model", ["bladerf2", "lime"])
def test_the_last_burst_before_a_pause_keeps_its_tail(bench, virtual, monkeypatch, model):
    with Network(virtual, monkeypatch, "max") as network:
        on_radios(network, [model] * 3).settle()
        network.ports["a"].sends_in = lambda slot: slot % 5 < 3
        network.ports["b"].sends_in = lambda slot: slot % 10 == 1
        network.run(slots=10)
        assert network.frames_in(slots=30) == pytest.approx([3 * 9, 18 * 9], abs=9)
        network.check_order()
        assert not network.drops and spoilt_bursts(bench) == [0, 0, 0]


@pytest.mark.long
@pytest.mark.parametrize("profile", PROFILE_NAMES)
def test_every_model_monitors_the_link_or_says_why_not(bench, virtual, monkeypatch, profile):
    heard = {model: [] for model in MODELS if (model, profile) not in TOO_NARROW}
    with Network(virtual, monkeypatch, profile, relaying="decode") as network:
        on_radios(network, ["uhd"] * 3).run(slots=40)
        for model in heard:
            network.add("monitor", f"soapy:{naming(model)}").observers.append(heard[model].append)
        for model in MODELS.keys() - heard.keys():
            with pytest.raises(RPNCError, match=r"widest rate, .* cannot hold this profile's .*--profile paper"):
                opened(naming(model), "monitor", profile=profile)
        network.run(slots=30)
    assert all(len(frames) >= 10 and {frame.status for frame in frames} == {"ok"} for frames in heard.values())


@pytest.mark.parametrize("model", LISTENERS)
def test_a_listener_is_refused_every_other_role_in_every_profile(bench, model):
    for profile in PROFILE_NAMES:
        for role in ROLES:
            with pytest.raises(RPNCError, match=f"cannot be the device of role {role}; use role monitor"):
                opened(naming(model), role, profile=profile)
