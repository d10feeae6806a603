"""The schedule, and a node's plan. A probes in slots 96 and 104, and B in 101 and 109."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rpnc.radio.mac.plan import Frames, Plan, Probe, Situation, plan_sending
from rpnc.radio.mac.schedule import Schedule, last_probe_slot, prober


@pytest.mark.parametrize(
    ("schedule", "senders"),
    [
        (Schedule("pnc"), ["ab", "ab", "ab", "ab", "ab", "ab"]),
        (Schedule("pnc", pace=3), ["ab", "", "", "ab", "", ""]),
        (Schedule("ts"), ["a", "b", "a", "b", "a", "b"]),
        (Schedule("ts", pace=2), ["a", "b", "", "", "a", "b"]),
    ],
)
def test_who_sends(schedule, senders):
    assert ["".join(schedule.senders(slot)) for slot in range(6)] == senders


def test_who_probes():
    assert {slot: prober(slot) for slot in range(96, 110) if prober(slot)} == {96: "a", 101: "b", 104: "a", 109: "b"}
    assert [last_probe_slot("b", slot) for slot in (100, 101, 108, 109)] == [93, 101, 101, 109]


def test_a_slot_with_only_a_probe_is_not_empty():
    assert [slot for slot in range(9) if not Schedule("pnc", pace=3).is_empty(slot)] == [0, 3, 5, 6, 8]


def plan(**changes):
    """A has heard slot 100, and can make the next."""
    usual = Situation("a", Schedule("pnc"), heard_slot=100, first_slot=101, last_sent_slot=100, last_probe_slot=96)
    return plan_sending(replace(usual, **changes))


def test_a_quick_host_sends_in_the_next_slot():
    assert plan() == Plan([Frames(101)], None, False)


def test_a_late_host_sends_in_the_first_slot_that_it_can_make():
    assert plan(first_slot=103).steps == [Frames(103)]


def test_slots_further_ahead_are_early():
    assert plan(ahead_slots=3).steps == [Frames(101), Frames(102, early=True), Frames(103, early=True)]


def test_no_slot_is_used_twice():
    assert plan(ahead_slots=3, last_sent_slot=102).steps == [Frames(103, early=True)]


def test_the_schedule_is_kept():
    assert plan(schedule=Schedule("ts")).steps == []
    assert plan(schedule=Schedule("ts"), role="b", last_probe_slot=101).steps == [Frames(101)]
    assert plan(schedule=Schedule("pnc", pace=2), ahead_slots=3).steps == [Frames(102, early=True)]


def test_a_probe_follows_its_slots_frames():
    assert plan(first_slot=104).steps == [Frames(104), Probe(104)]


def test_a_slot_that_has_begun_still_gets_its_probe():
    assert plan(first_slot=105).steps == [Probe(104), Frames(105)]


def test_the_catch_up_probe_lies_as_far_ahead_as_a_backlog():
    assert plan(ahead_slots=3).catch_up is None
    assert plan(ahead_slots=5).catch_up == Probe(104)


def test_before_ranging_there_are_only_probes_and_before_a_checked_clock_nothing():
    assert plan(first_slot=104, ranged=False, aimed_slot=104).steps == [Probe(104)]
    assert plan(first_slot=104, ahead_slots=5, ranged=False, may_probe=False) == Plan([], None, False)


@pytest.mark.parametrize("first_slot", [101, 103])
def test_a_fixed_lead_uses_its_one_slot(first_slot):
    assert plan(fixed_lead_slots=2, first_slot=first_slot) == Plan([Frames(103)], None, False)


def test_a_fixed_lead_that_is_out_of_reach_is_missed_and_not_moved():
    assert plan(fixed_lead_slots=0, first_slot=102) == Plan([], None, True)


def test_an_aimed_slot_is_reached_for_even_if_it_is_the_peers():
    assert plan(schedule=Schedule("ts"), aimed_slot=103).steps == [Frames(102), Frames(103)]


@pytest.mark.parametrize("aimed_slot", [100, 106])
def test_an_aimed_slot_that_is_past_or_far_off_changes_nothing(aimed_slot):
    assert plan(aimed_slot=aimed_slot) == plan()


@given(
    st.builds(
        Situation,
        role=st.sampled_from("ab"),
        schedule=st.builds(Schedule, st.sampled_from(["pnc", "ts"]), st.integers(1, 4)),
        heard_slot=st.just(100),
        first_slot=st.integers(101, 112),
        ahead_slots=st.integers(1, 8),
        fixed_lead_slots=st.none() | st.integers(0, 7),
        aimed_slot=st.none() | st.integers(98, 118),
        last_sent_slot=st.integers(90, 110),
        last_probe_slot=st.integers(85, 110),
        may_probe=st.booleans(),
        ranged=st.booleans(),
    )
)
def test_any_plan_runs_forwards_and_sends_only_where_it_may(now):
    steps = plan_sending(now).steps
    places = [(step.slot, isinstance(step, Probe)) for step in steps]
    assert places == sorted(set(places))
    for step in steps:
        if isinstance(step, Probe):
            assert now.may_probe and prober(step.slot) == now.role and step.slot > now.last_probe_slot
        else:
            assert now.ranged and step.slot >= now.first_slot and step.slot > now.last_sent_slot
            assert now.role in now.schedule.senders(step.slot) or step.slot == now.aimed_slot
