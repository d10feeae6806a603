"""Faults under the whole stack in virtual time. Traffic must resume within 2 s, with nothing corrupt or repeated."""

import pytest

from rpnc.air.medium import Medium
from rpnc.lab.sim import Simulation, Traffic
from rpnc.lab.virtual import VirtualNetwork
from rpnc.link.endpoint import endpoint_for
from rpnc.link.port import LinkPort
from rpnc.profiles import AdaptiveProfile
from rpnc.radio.devices.base import Event
from rpnc.radio.sockets.outbox import Outbox
from rpnc.settings import Settings


def started(**values):
    sim = Simulation(Settings().updated({"snr": 12} | values))
    assert sim.start()
    return sim


@pytest.fixture(
    params=[
        pytest.param({}, id="paper"),
        pytest.param({"profile": "adaptive", "snr": 10}, id="cancelling", marks=pytest.mark.long),
        pytest.param({"profile": "adaptive", "snr": 18}, id="amplifying", marks=pytest.mark.long),
    ]
)
def sim(request):
    return started(**request.param)


def resumes(sim, lossless=True, seconds=2):
    more = 150 if isinstance(sim.profile, AdaptiveProfile) else 20  # than can have been on their way
    enough = {role: len(traffic.numbers) + more for role, traffic in sim.traffic.items()}
    assert sim.run(seconds, lambda: all(len(traffic.numbers) > enough[role] for role, traffic in sim.traffic.items()))
    for role, peer in ("ab", "ba"):
        traffic = sim.traffic[role]
        assert not traffic.corrupt
        if lossless:  # whatever is missing was dropped by the queue, before the ARQ accepted it
            assert traffic.numbers == sorted(set(traffic.numbers))
            assert traffic.numbers[-1] + 1 - len(traffic.numbers) <= sim.endpoints[peer].queue_drops.total()


@pytest.mark.parametrize("roles", ["a", "b", "ab"])
def test_nodes_restart(sim, roles):
    for role in roles:
        sim.remove(role)
    sim.run(0.3)
    for role in roles:
        sim.add_node(role)
    resumes(sim, lossless=False)
    if len(roles) == 1:
        assert sim.endpoints["b" if roles == "a" else "a"].drops["peer_restarted"] > 0


@pytest.mark.parametrize("away_s", [0.05, 3])
def test_the_relay_restarts(sim, away_s):
    sim.remove("relay")
    sim.run(away_s)
    sim.add("relay")
    resumes(sim)


def test_the_air_restarts_with_new_clocks(sim):
    sim.medium = Medium(sim.settings.updated({"seed": 9}).air, sim.grid.rate_hz)
    for device in sim.devices.values():
        device.medium, tuning = sim.medium, device.tuning
        device.radio = sim.medium.attach(tuning.name, tuning.rx_hz, tuning.tx_hz, sim.now_s)
        device._events.append(Event("restart"))
    resumes(sim)


@pytest.mark.parametrize("order", [("a", "b", "relay"), ("b", "relay", "a")])
def test_any_order_of_starting(sim, order):
    for role in order:
        sim.remove(role)
    for role in order:
        sim.run(0.7)
        sim.add(role) if role == "relay" else sim.add_node(role)
    resumes(sim)


@pytest.mark.parametrize("role", ["a", "relay"])
@pytest.mark.parametrize("seconds", [0.2, 2.55, 5])
def test_a_process_freezes(sim, role, seconds):
    sim.freeze(role, seconds)
    sim.run(seconds)
    resumes(sim)
    assert all(station.pace.value == 1 and not station.status()["warnings"] for station in sim.stations.values())


@pytest.mark.parametrize(
    ("paths", "seconds"),
    [
        ([("a", "relay"), ("b", "relay"), ("relay", "a"), ("relay", "b")], 10),
        ([("a", "relay")], 3),
        ([("relay", "b")], 3),
    ],
    ids=["fade", "uplink dead", "downlink dead"],
)
def test_paths_go_dead(sim, paths, seconds):
    sim.medium.blocked.update(paths)
    sim.run(seconds)
    if len(paths) == 1 and paths[0][0] == "a":
        assert "does not hear this node" in sim.stations["a"].status()["warnings"]["uplink"]
    sim.medium.blocked.clear()
    resumes(sim)


@pytest.mark.parametrize("level_db", [1, 20])
def test_a_jammer(sim, level_db):
    sim.medium.jammer_db = level_db
    sim.run(2)
    sim.medium.jammer_db = None
    resumes(sim)


@pytest.mark.parametrize("role", ["a", "relay"])
def test_dropped_samples_cost_no_synchronisation(sim, role):
    for count in (1, 999, 123_457):
        sim.devices[role].radio.position += count
        sim.run(0.1)
    resumes(sim)
    assert not sim.stations["a"].drops["sync_lost"]


@pytest.mark.parametrize("role", ["a", "relay"])
@pytest.mark.parametrize("step", [7, -20, 12_345, 50_000, -3_000_000, 10**10])
def test_a_clock_steps(sim, role, step):
    radio = sim.devices[role].radio
    radio.start, radio.position = radio.start + step, radio.position + step
    radio.arrivals.clear()
    resumes(sim)


@pytest.mark.parametrize(("role", "cost_s"), [("relay", 0.011), ("a", 0.011)])
def test_a_slow_host_slows_the_senders_and_says_why(sim, role, cost_s):
    sim.devices[role].cost_s = cost_s
    sim.run(5)
    before, shed = len(sim.traffic["a"].numbers), sim.stations[role].drops["slot_shed"]
    sim.run(2)
    assert f"too slow for profile {sim.profile}" in sim.stations[role].status()["warnings"]["host"]
    assert sim.stations["b"].status()["pace"] > 1 and sim.stations[role].drops["slot_shed"] - shed < 10
    assert len(sim.traffic["a"].numbers) - before > 35
    sim.devices[role].cost_s = 0
    resumes(sim)
    assert sim.run(5, lambda: sim.stations["b"].status()["pace"] == 1)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"scheme": "ts"}, "scheme mismatch: the relay uses pnc"),
        ({"profile": "slot=20ms,frames=1"}, "profile mismatch: the relay uses paper"),
        ({"profile": "modulation=qpsk"}, "profile mismatch"),
    ],
)
def test_a_mismatch_is_named(values, cause):
    sim = started()
    sim.remove("a")
    sim.add_node("a", sim.settings.updated(values).radio)
    sim.run(2)
    assert cause in sim.stations["a"].status()["warnings"]["relay"] and not sim.stations["a"].slots["up_data"]


@pytest.mark.parametrize(
    ("relays", "nodes"), [("adaptive", "paper"), ("paper", "adaptive"), ("adaptive", "adaptive,slot=5ms")]
)
def test_a_mismatch_with_adaptive_is_named(relays, nodes):
    network = VirtualNetwork(Settings().updated({"profile": relays}))
    network.add("relay")
    node = network.add("a", Outbox(), network.settings.updated({"profile": nodes}).radio)
    assert network.run(2, lambda: "profile mismatch" in node.status()["warnings"].get("relay", ""))
    assert node.state == "init"


def test_two_nodes_with_one_role_are_named(sim):
    """The air would refuse the second, so it joins as a radio of another name, as a USRP would."""
    sim.devices["a"].radio.name = "first"
    sim.stations["first"], sim.devices["first"] = sim.stations["a"], sim.devices["a"]
    endpoint = endpoint_for(sim.settings.link, sim.profile)
    sim.add("a", LinkPort(endpoint, Traffic(sim, endpoint)))
    twins = [sim.stations["a"], sim.stations["first"]]
    assert sim.run(5, lambda: any("sending as role a" in twin.status()["warnings"].get("role", "") for twin in twins))


@pytest.mark.parametrize("role", ["a", "relay"])
def test_with_long_slots_recovery_takes_at_most_200_of_them(role):
    sim = started(profile="rate=1M,slot=50ms")
    sim.remove(role)
    sim.add(role) if role == "relay" else sim.add_node(role)
    sim.run(10 * sim.grid.slot_s)  # what was on its way arrives
    resumes(sim, lossless=role == "relay", seconds=190 * sim.grid.slot_s)


def test_a_node_that_first_ran_without_arq_gets_a_session(sim):
    with_arq = sim.settings
    for settings in (with_arq.updated({"arq": False}), with_arq):
        sim.remove("b")
        sim.settings = settings
        sim.add_node("b")
        sim.run(1)
    assert not sim.run(1, lambda: any(endpoint.state != "up" for endpoint in sim.endpoints.values()))


@pytest.mark.parametrize("cost_s", [0.012, 0.016, 0.025])
def test_a_relay_that_is_too_slow_even_for_empty_slots_still_forwards(monkeypatch, cost_s):
    """As with exhaustive correlation, where slowing the senders saves nothing."""
    sim = started()
    relay, device = sim.stations["relay"], sim.devices["relay"]
    quick_locate = relay._locate

    def locate(*arguments):
        device.now_s += cost_s
        return quick_locate(*arguments)

    monkeypatch.setattr(relay, "_locate", locate)
    sim.run(6)
    resumes(sim, seconds=30)
