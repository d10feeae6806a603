"""A clock steps. Training fields also match half a symbol or a symbol off, and no loop may stay there."""

from collections import Counter

import pytest

from rpnc.lab.sim import Simulation
from rpnc.settings import Settings

EVERY_STEP = range(-400, 401)
# Where the false matches lie, and the edges of the correlation's and the ranging's windows.
HARD_STEPS = [sign * size for size in (9, 24, 32, 33, 40, 48, 64, 80, 96, 112, 160, 400) for sign in (-1, 1)]
SPELL_SLOTS = 24  # three rounds of probes


def started(**values):
    sim = Simulation(Settings().updated({"snr": 15, "arq": False} | values))
    assert sim.start()
    return sim


def step_clock(sim, name, step):
    radio = sim.devices[name].radio
    radio.start, radio.position = radio.start + step, radio.position + step
    radio.arrivals.clear()


def has_a_perfect_spell(sim, counts):
    """Whether, within 2 s, a spell comes in which each of `counts` grows by a frame for every position."""
    wanted = (SPELL_SLOTS - 1) * sim.grid.max_frames
    for _ in range(int(2 / sim.grid.slot_s) // SPELL_SLOTS):
        before = counts()
        sim.run(SPELL_SLOTS * sim.grid.slot_s)
        if all(now - then >= wanted for now, then in zip(counts(), before, strict=True)):
            return True
    return False


def assert_the_link_recovers(sim, name, steps):
    for step in steps:
        step_clock(sim, name, step)
        assert has_a_perfect_spell(sim, lambda: [len(traffic.numbers) for traffic in sim.traffic.values()]), step


def assert_monitors_recover(sim, steps):
    good = Counter(up=0, down=0)
    for link in good:
        sim.add("monitor", link=link).observers.append(lambda heard: good.update([heard.link] * (heard.status == "ok")))
    sim.run(0.05)
    for step in steps:
        for link in good:
            step_clock(sim, link, step)
        assert has_a_perfect_spell(sim, lambda: [good["up"] // 2, good["down"]]), step


@pytest.mark.long
@pytest.mark.parametrize("name", ["relay", "a"])
def test_the_link_recovers_from_the_hard_steps(name):
    assert_the_link_recovers(started(), name, HARD_STEPS)


def test_the_papers_rule_recovers_too():
    assert_the_link_recovers(started(sync="paper"), "relay", [-64, -40, 32, 80])


def test_the_papers_rule_follows_a_change_of_the_round_trip():
    sim = started(sync="paper")
    sim.medium.change(sim.settings.updated({"delay_a_samples": 20}).air)
    assert has_a_perfect_spell(sim, lambda: [len(traffic.numbers) for traffic in sim.traffic.values()])


@pytest.mark.parametrize("delay_samples", [20, 84, 116, 180])
def test_ranging_leaves_a_false_match_that_lies_where_the_true_one_was(delay_samples):
    sim = started(delay_a_samples=100, snr=30)
    sim.medium.change(sim.settings.updated({"delay_a_samples": delay_samples}).air)
    assert has_a_perfect_spell(sim, lambda: [len(traffic.numbers) for traffic in sim.traffic.values()])


@pytest.mark.long
def test_monitors_recover_from_the_hard_steps():
    assert_monitors_recover(started(), HARD_STEPS)


@pytest.mark.long
@pytest.mark.parametrize("name", ["relay", "a", "b"])
def test_the_link_recovers_from_every_step(name):
    assert_the_link_recovers(started(), name, EVERY_STEP)


@pytest.mark.long
def test_monitors_recover_from_every_step():
    assert_monitors_recover(started(), EVERY_STEP)


@pytest.mark.long
@pytest.mark.parametrize("name", ["relay", "b"])
@pytest.mark.parametrize(
    "values",
    [{"snr": 4}, {"snr": 60}, {"sync": "paper"}, {"channel": "rayleigh"}, {"profile": "max", "snr": 35}],
    ids=str,
)
def test_other_links_recover_from_the_hard_steps(name, values):
    assert_the_link_recovers(started(**values), name, HARD_STEPS)
