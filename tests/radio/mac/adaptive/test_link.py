"""The whole stack in profile `adaptive`, in virtual time. Goodput is emulated, and repeats exactly."""

import statistics

import pytest

from rpnc import RPNCError
from rpnc.lab.settled import run_for_mbit_s
from rpnc.lab.sim import Simulation, simulate
from tests.radio.mac.adaptive.campaign import campaign
from tests.radio.mac.adaptive.snr_step import recoveries
from tests.radio.mac.adaptive.support import check_order, mbit_s_by_sender, rate_status, settings, settled

long = pytest.mark.long


def gain_over_ts(seconds, **values):
    pnc, ts = (run_for_mbit_s(settled(scheme=scheme, **values), seconds) for scheme in ("pnc", "ts"))
    return pnc / ts


@pytest.mark.parametrize(
    ("snr_db", "least_mbit_s", "relaying"),
    [
        (0, 1.1, "cancel"),
        pytest.param(4, 2.25, "cancel", marks=long),
        pytest.param(8, 3.2, "cancel", marks=long),
        pytest.param(12, 4.5, "amplify", marks=long),
        (16, 7.0, "amplify"),
        pytest.param(20, 10, "amplify", marks=long),
        pytest.param(24, 13.3, "amplify", marks=long),
        pytest.param(28, 16.5, "amplify", marks=long),
        pytest.param(32, 18, "amplify", marks=long),
    ],
)
def test_it_finds_its_rate_and_outruns_the_fair_ts_which_never_collides(snr_db, least_mbit_s, relaying):
    pnc, ts = settled(snr=snr_db), settled(snr=snr_db, scheme="ts")
    pnc_mbit_s, ts_mbit_s = run_for_mbit_s(pnc, 1), run_for_mbit_s(ts, 1)
    assert pnc_mbit_s >= least_mbit_s and pnc_mbit_s >= (1.35 if snr_db >= 16 else 1.1) * ts_mbit_s
    assert (rate_status(pnc)["relaying"], rate_status(ts)["relaying"]) == (relaying, "alone")
    assert not ts.stations["relay"].slots["up_collision"]
    check_order(pnc)
    check_order(ts)


@long
@pytest.mark.parametrize("snr_db", [4, 16, 28])
def test_it_outruns_the_fair_ts_under_multipath(snr_db):
    assert statistics.fmean(gain_over_ts(1, snr=snr_db, channel="rayleigh", seed=seed) for seed in (1, 2, 3)) >= 1.05


@long
@pytest.mark.parametrize("snr_db", [4, 16])
def test_one_far_stronger_path_does_not_put_it_behind(snr_db):
    assert gain_over_ts(1, snr=snr_db, gain_a_db=20) >= 0.97


@long
@pytest.mark.parametrize("snr_db", [4, 12, 24])
def test_fading_does_not_put_it_behind(snr_db):
    assert gain_over_ts(3, snr=snr_db, channel="rayleigh", fading=True, doppler_hz=1) >= 0.97


@long
def test_it_bears_a_b210s_faults():
    pnc, ts = (run_for_mbit_s(settled(snr=30, hardware="b210", scheme=scheme), 2) for scheme in ("pnc", "ts"))
    assert pnc >= 12 and pnc >= 1.3 * ts


@pytest.mark.long
def test_each_hop_repairs_its_own_losses():
    sim = settled(snr=6, loss=0.3)
    assert run_for_mbit_s(sim, 3) >= 0.6 * run_for_mbit_s(settled(snr=6), 0.5)
    assert all(rate_status(sim, role)["hop_repeats"] > 100 for role in sim.stations)
    assert all(endpoint.counts["retransmissions"] < 20 for endpoint in sim.endpoints.values())
    check_order(sim)


@long
def test_amplified_frames_are_seldom_lost_though_the_snr_lies_between_two_rates():
    """Each loss holds up the frames behind it, which slows TCP down."""
    assert simulate(settings(snr=20), 4)["frame_loss"] < 0.01


def test_without_arq_nothing_is_repeated():
    sim = settled(snr=6, loss=0.1, arq=False)
    assert run_for_mbit_s(sim, 0.5) > 2 and not any(rate_status(sim, role)["hop_repeats"] for role in sim.stations)
    assert all(traffic.numbers == sorted(set(traffic.numbers)) for traffic in sim.traffic.values())


@pytest.mark.parametrize(("scheme", "least_mbit_s"), [("pnc", 9.5), ("ts", 8.5)])
def test_one_way_traffic_gets_nearly_the_whole_link(scheme, least_mbit_s):
    sim = Simulation(settings(snr=14, scheme=scheme))
    sim.traffic["b"].sending = False
    sim.start()
    sim.run(0.4)
    assert mbit_s_by_sender(sim, 0.6)["a"] >= least_mbit_s


@pytest.mark.long
def test_it_follows_a_fall_of_the_snr_and_its_return():
    for recovery in recoveries(seed=1).values():
        assert recovery.flows_s <= 0.5 and recovery.nearly_full_s <= 2


@pytest.mark.parametrize(
    ("relaying", "snr_db", "unused"), [("decode", 24, "down_amplified"), ("amplify", 8, "down_xor")]
)
def test_the_relaying_can_be_pinned(relaying, snr_db, unused):
    sim = settled(snr=snr_db, relaying=relaying)
    slots_before = sim.stations["relay"].slots[unused]
    assert run_for_mbit_s(sim, 0.2) > 2 and sim.stations["relay"].slots[unused] == slots_before == 0
    check_order(sim)


def test_a_node_that_runs_late_still_knows_its_own_bursts():
    sim = settled(profile="adaptive,slot=2ms", snr=30)
    sim.devices["a"].latency_s = 0.08
    sim.run(0.3)
    node = sim.stations["a"]
    assert node.slots["down_amplified"] > 200 and not node.drops["no_self_information"]
    assert "role" not in node.status()["warnings"]


def test_a_fixed_profile_refuses_to_amplify():
    with pytest.raises(RPNCError, match="amplify needs --profile adaptive"):
        settled(profile="paper", relaying="amplify")


@pytest.mark.parametrize(
    ("role", "limit", "values"),
    [pytest.param("relay", "relay_host", {"relaying": "decode"}, marks=long), ("b", "node_host", {})],
)
def test_no_host_is_asked_for_more_than_it_can_decode(role, limit, values):
    sim = Simulation(settings(snr=26, **values))
    sim.devices[role].frame_cost_s = 0.0012  # so that a slot has time for 8
    sim.start()
    sim.run(2)
    drops_before = sim.stations[role].drops.copy()
    assert run_for_mbit_s(sim, 1) > 3 and not (sim.stations[role].drops - drops_before)["slot_shed"]
    assert rate_status(sim, "a")["limit"] == limit and rate_status(sim, role)["host_frames"] <= 8
    assert sim.stations[role].status()["pace"] == 1
    sim.devices[role].frame_cost_s = 0
    assert sim.run(3, lambda: rate_status(sim, role)["host_frames"] >= 12)


@long
@pytest.mark.parametrize(
    ("values", "least_mbit_s"),
    [
        ({"profile": "adaptive,rate=10M,slot=5ms", "snr": 32}, 36),
        ({"profile": "adaptive,rate=1M,slot=50ms"}, 2),
        ({"profile": "adaptive,slot=2ms"}, 5),
        ({"ppm_a": 25, "ppm_b": 25, "ppm_relay": -25}, 10),
        ({"delay_a_samples": 400, "delay_b_samples": 123.4}, 10),
        ({"tone_db": 10}, 9),
        ({"latency_ms": 10}, 10),
        ({"lead_slots": 3}, 10),
        ({"sync": "paper"}, 9),
        ({"correlation": "standard"}, 10),
        ({"packing": False}, 10),
        ({"window": "paper"}, 1),
    ],
    ids=str,
)
def test_it_runs_with_other_grids_radios_and_settings(values, least_mbit_s):
    sim = settled(**values)
    assert run_for_mbit_s(sim, 100 * sim.grid.slot_s) >= least_mbit_s
    check_order(sim)


@long
def test_a_campaign_of_faults():
    assert campaign(faults=30, seed=3)["slowest_resumption_s"] <= 2
