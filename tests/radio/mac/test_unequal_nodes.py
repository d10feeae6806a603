"""One node so strong that it overloads the relay's receiver, in virtual time. Only goodput and status are read."""

import pytest

from tests.pins import pinned
from tests.radio.mac.adaptive.support import mbit_s_by_sender, settled
from tests.support import long


def uplink_warning(sim):
    return sim.stations["relay"].status()["warnings"].get("uplink", "")


def change_gain(sim, role, gain_db):
    sim.medium.change(sim.settings.updated({f"gain_{role}_db": gain_db}).air)


def with_gap(strong, gap_db, appears_later, **values):
    if not appears_later:
        return settled(hardware="b210", **{f"gain_{strong}_db": gap_db}, **values)
    sim = settled(hardware="b210", **values)
    assert not uplink_warning(sim)
    change_gain(sim, strong, gap_db)
    sim.run(1)
    return sim


@pytest.mark.parametrize(
    ("snr_db", "strong", "gap_db", "appears_later"),
    [
        (10, "a", 23, False),
        long(20, "a", 14, False),
        long(4, "b", 30, False),
        long(20, "b", 20, True),
        long(20, "a", 35, True),
    ],
)
def test_the_weak_node_gets_its_share_and_the_relay_warns(snr_db, strong, gap_db, appears_later):
    pnc, ts = (with_gap(strong, gap_db, appears_later, snr=snr_db, scheme=scheme) for scheme in ("pnc", "ts"))
    pnc_mbit_s, ts_mbit_s = mbit_s_by_sender(pnc, 2), mbit_s_by_sender(ts, 1)
    assert all(pnc_mbit_s[role] > 0.7 * ts_mbit_s[role] > 0 for role in "ab")
    assert f"node {strong.upper()} is so much stronger" in uplink_warning(pnc)


@pytest.mark.long
def test_both_send_at_once_again_when_the_gap_closes():
    sim = with_gap("a", 26, False, snr=20)
    assert sim.stations["relay"].status()["adaptive"]["relaying"] == "alone"
    change_gain(sim, "a", 0)
    assert sim.run(1, lambda: sim.stations["relay"].status()["adaptive"]["relaying"] != "alone")
    assert sim.run(2.1, lambda: not uplink_warning(sim))


@pytest.mark.long
def test_lost_bursts_are_not_blamed_on_a_gap_that_the_receiver_bears():
    sim = settled(snr=8, gain_a_db=12, loss=0.3)
    assert not sim.run(3, lambda: uplink_warning(sim))
    assert sim.stations["relay"].slots["up_collision"] > 100


@pytest.mark.long
def test_a_node_of_which_only_probes_arrive_is_named(monkeypatch):
    sim = settled(snr=10)
    device = sim.devices["b"]
    send = device.send
    monkeypatch.setattr(device, "send", lambda time, samples: samples.size < 1000 and send(time, samples))
    assert sim.run(3, lambda: "node B's probes are heard, but not its bursts" in uplink_warning(sim))


@pytest.mark.long
@pytest.mark.parametrize(("strong", "gap_db", "appears_later"), [("a", 30, True), ("b", 40, False)])
def test_in_a_fixed_profile_the_strong_node_backs_off_further_than_its_clipped_probes_show(
    strong, gap_db, appears_later
):
    sim = with_gap(strong, gap_db, appears_later, profile="paper", snr=20)
    sim.run(1)
    assert mbit_s_by_sender(sim, 1) == pinned({"a": 1.176, "b": 1.176})
    assert f"node {strong.upper()} overloads" in uplink_warning(sim)
    change_gain(sim, strong, 0)
    sim.run(1.5)
    assert mbit_s_by_sender(sim, 1) == pinned({"a": 1.176, "b": 1.176})
    assert not uplink_warning(sim)
