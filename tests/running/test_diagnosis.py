"""What `rpnc status` would say of a link in virtual time. A healthy one shows no FAULT."""

from collections import deque

import pytest

from rpnc.cli.status import _describe
from rpnc.lab.sim import Simulation
from rpnc.running.diagnosis import diagnose
from rpnc.settings import Settings


def describe(sim, role):
    report = sim.stations[role].status()
    if role != "relay":
        report["link"] = sim.endpoints[role].status() | {"tap": "rpnc0", "tap_up": True}
    return report


def faults(sim, seconds):
    """Asked ten times a second, each against the report of 2 s before."""
    found = set()
    earlier = {role: deque([describe(sim, role)], maxlen=20) for role in sim.stations}
    for _ in range(round(10 * seconds)):
        sim.run(0.1)
        for role, reports in earlier.items():
            if fault := diagnose(describe(sim, role), reports[0], len(reports) / 10)["fault"]:
                found.add((role, fault["stage"], fault["cause"]))
            reports.append(describe(sim, role))
    return found


def link(busy, cost_s=0.0, latency_s=0.0, **values):
    sim = Simulation(Settings().updated({"snr": 14} | values))
    for device in sim.devices.values():
        device.cost_s, device.latency_s = cost_s, latency_s
    for traffic in sim.traffic.values():
        traffic.sending = busy
    assert sim.start()
    return sim


def test_work_is_charged_as_it_is_done():
    """A node that could just make the next slot cannot once decoding takes time."""
    assert [link(True, cost_s).stations["a"].status()["lead_slots"] for cost_s in (0.0, 0.002)] == [0, 1]


@pytest.mark.parametrize("seed", range(1, 5))
@pytest.mark.parametrize(("cost_s", "latency_s"), [(0.0012, 0), (0.003, 0), (0.003, 0.008)])
def test_an_idle_node_on_a_slowish_host_keeps_probing(seed, cost_s, latency_s):
    assert not faults(link(False, cost_s, latency_s, seed=seed), 4)


@pytest.mark.parametrize("role", ["a", "relay"])
def test_a_fixed_lead_that_is_too_short_is_blamed_on_the_host(role):
    sim = link(True, lead_slots=0)
    sim.devices[role].cost_s = 0.002
    sim.run(0.1)
    assert {stage for station, stage, _ in faults(sim, 3) if station == role} == {"host"}


@pytest.mark.parametrize("role", ["a", "relay"])
def test_a_host_that_is_too_slow_is_the_only_fault(role):
    sim = link(True)
    sim.devices[role].cost_s = 0.011
    assert {stage for _, stage, _ in faults(sim, 8)} == {"host"}


def test_a_node_whose_bursts_leave_late_never_ranges_and_is_told_why():
    """As behind GNU Radio, where a radio's sink starts some time after its source."""
    sim = Simulation(Settings().updated({"snr": 14}))
    sim.remove("b")
    device = sim.devices["a"]
    send = device.send
    device.send = lambda time, samples: send(time + 2000, samples)
    assert sim.run(10, until=lambda: "uplink" in sim.stations["a"].status()["warnings"])
    ((stage, cause),) = [(stage, cause) for role, stage, cause in faults(sim, 0.2) if role == "a"]
    assert sim.stations["a"].state == "ranging" and stage == "uplink" and "time their bursts" in cause
    device.problem = "it runs free"
    assert [fault[1:] for fault in faults(sim, 0.2) if fault[0] == "a"] == [("device", "it runs free")]


def share_a_core(sim):
    for _ in range(80):
        sim.freeze("a", 0.06)
        sim.run(0.08)
    return sim.stations["a"]


def test_a_backlog_that_costs_no_throughput_is_no_fault():
    assert not share_a_core(link(True)).status()["warnings"]


def test_a_host_that_is_always_catching_up_says_so_though_it_sheds_nothing():
    sim = link(False, profile="modulation=16qam,code=3/4", snr=35)
    node = share_a_core(sim)
    assert "too slow" in node.status()["warnings"]["host"] and not node.drops["slot_shed"]
    assert sim.run(7, lambda: not node.status()["warnings"])


def test_a_radios_own_latency_is_no_fault():
    assert not faults(link(False, latency_s=0.025, profile="modulation=16qam,code=3/4", snr=35), 7)


def test_a_silent_peer_is_not_blamed_while_a_slow_host_holds_the_link_back():
    sim = link(True)
    report = describe(sim, "a") | {"pace": 16}
    report["link"]["state"] = "silent"
    assert diagnose(report, describe(sim, "a"), 1)["fault"]["stage"] == "host"


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"snr": 32}, ["A 19.4 Mbit/s (16 frames a slot)", "amplify: ", "the profile"]),
        ({"snr": 20, "gain_b_db": -15}, ["cancel: ", "the SNR from B to the relay"]),
    ],
)
def test_an_adaptive_link_shows_its_rate_its_relaying_and_its_limit_and_no_fault(values, words):
    sim = link(True, profile="adaptive", **values)
    assert not faults(sim, 0.5)
    for role in sim.stations:
        shown = _describe(role, diagnose(describe(sim, role), describe(sim, role), 1))
        assert all(word in shown for word in words), shown


def test_an_adaptive_downlink_that_is_too_weak_for_its_headers_is_blamed():
    sim = link(True, profile="adaptive")
    sim.medium.jammer_db = 9
    sim.run(0.1)
    earlier = describe(sim, "a")
    sim.run(0.2)
    assert "none decodes" in diagnose(describe(sim, "a"), earlier, 0.2)["fault"]["cause"]


@pytest.mark.long
@pytest.mark.parametrize("busy", [False, True], ids=["idle", "busy"])
def test_a_healthy_adaptive_link_shows_no_fault_in_twenty_seconds(busy):
    assert not faults(link(busy, 0.0012, profile="adaptive"), 20)


@pytest.mark.long
@pytest.mark.parametrize("busy", [False, True], ids=["idle", "busy"])
@pytest.mark.parametrize("values", [{}, {"arq": False, "scheme": "ts", "snr": 5, "loss": 0.05}], ids=["pnc", "ts"])
def test_a_healthy_link_shows_no_fault_in_ten_minutes(busy, values):
    assert not faults(link(busy, 0.0012, **values), 600)
