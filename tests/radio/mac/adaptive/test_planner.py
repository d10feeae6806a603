"""From what the relay knows to grants, with no radio."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rpnc.profiles import get_profile
from rpnc.radio.mac.adaptive.grants import NODES, ROUND_SLOTS, Limit
from rpnc.radio.mac.adaptive.planner import best_grants
from rpnc.radio.mac.adaptive.rates import BANDS, frames_at
from rpnc.radio.mac.adaptive.turns import Knowledge, Path

PROFILE = get_profile("adaptive")


def path(snr_db, downlink_db=None, **values):
    return Path(np.full(BANDS, 10 ** (snr_db / 10)), snr_db if downlink_db is None else downlink_db, **values)


def plan(a, b, amplify=False, node_frames=16, relay_frames=33, **values):
    known = Knowledge(PROFILE, {"a": a, "b": b}, node_frames, relay_frames, **values)
    return best_grants(known, amplify, present_a_slots=8).grants


def frames_by_slot(grants):
    return [tuple(grants.grant(role, slot, pace=1).frames for role in NODES) for slot in range(ROUND_SLOTS)]


def test_equal_nodes_take_turns_as_the_faster_sender_and_so_get_a_rate_between_whole_frames():
    grants = plan(path(5.5), path(5.5))
    assert set(frames_by_slot(grants)) == {(4, 1), (1, 4)}
    assert grants.mean_frames("a") == grants.mean_frames("b") == 2.5 and grants.relaying == "cancel"


def test_one_way_traffic_gets_the_whole_rate_with_its_acks_underneath():
    grants = plan(path(15), path(15, demand_frames=0.5))
    assert set(frames_by_slot(grants)) == {(frames_at(15, PROFILE), 1)}


def test_the_fair_ts_gives_slots_by_demand():
    assert plan(path(15), path(15), may_collide=False).a_slots == 8
    assert plan(path(15), path(15, demand_frames=0.5), may_collide=False).a_slots == 14


@pytest.mark.parametrize(
    ("a", "b", "values", "limit"),
    [
        (path(10, 30), path(30), {}, Limit.UPLINK_A),
        (path(30), path(30, 10), {}, Limit.DOWNLINK_B),
        (path(35), path(35), {"amplify": True}, Limit.PROFILE),
        (path(30), path(30), {"may_collide": False}, Limit.PROFILE),
        (path(30), path(30), {"relay_frames": 6}, Limit.RELAY_HOST),
        (path(30), path(30), {"amplify": True, "node_frames": 6}, Limit.NODE_HOST),
    ],
)
def test_the_grants_say_why_they_are_not_larger(a, b, values, limit):
    assert plan(a, b, **values).limit == limit


levels_db = st.floats(-15, 60)
paths = st.builds(path, levels_db, levels_db, demand_frames=st.floats(0, 60), queued_frames=st.integers(0, 255))


@given(paths, paths, st.booleans(), st.booleans(), st.integers(1, 16), st.integers(1, 33))
def test_grants_starve_no_node_and_overload_no_host(a, b, amplify, may_collide, node_frames, relay_frames):
    slots = frames_by_slot(plan(a, b, amplify, node_frames, relay_frames, may_collide=may_collide))
    assert all(sum(frames[index] > 0 for frames in slots) >= 2 for index in (0, 1))
    assert max(map(max, slots)) <= node_frames
    assert amplify or max(map(sum, slots)) <= relay_frames
    assert may_collide or not any(map(all, slots))
