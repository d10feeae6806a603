"""From what the relay knows to the best grants for one way of relaying. This only decides, and keeps no state.

It tries each turn of A's with each of B's, in each share of the slots. The best mix has the largest product of the two
nodes' rates, each counted as far as it is wanted. So equal nodes get equal rates, and a weak one is not starved.
"""

from typing import NamedTuple

import numpy as np

from rpnc.radio.mac.adaptive.grants import NODES, ROUND_SLOTS, Grants, Limit, Turn
from rpnc.radio.mac.adaptive.rates import frames_at, usable_db
from rpnc.radio.mac.adaptive.turns import Knowledge, amplified_turns, decoded_turns
from rpnc.wire import PEERS

_A_SHARES = np.arange(ROUND_SLOTS + 1) / ROUND_SLOTS
_LEAST_SHARE = 1 / 8  # of the slots, in which each node may send. Its ACKs and reports must not wait longer.
_LEAST_DEMAND_FRAMES = 0.1
_SPARE_WEIGHT = 0.1  # of frames that are not wanted yet, against those that are
# A node that misses a change of the shares sends in the wrong turn. So they change only for this much more.
_STEADY_BONUS = 0.01
_DRAINING_SLOTS = 24  # a queue at the relay slows its sender so as to be gone in about this time
_TINY = 1e-3  # keeps a logarithm finite

Rates = dict[str, np.ndarray]  # frames a slot by node, for each mix


class Choice(NamedTuple):
    grants: Grants
    frames: dict[str, float]  # a slot by node, that would get through if none were queued at the relay


def _mixed(a_turns: list[Turn], b_turns: list[Turn]) -> tuple[Rates, np.ndarray]:
    """By A's turn, B's turn and A's slots: the rates, and whether both nodes get to send often enough."""
    frames = {
        "a": ([turn.own_frames for turn in a_turns], [turn.peer_frames for turn in b_turns]),
        "b": ([turn.peer_frames for turn in a_turns], [turn.own_frames for turn in b_turns]),
    }
    rates = {}
    is_allowed = np.array(True)
    for role, (in_a_turns, in_b_turns) in frames.items():
        of_a = np.array(in_a_turns)[:, None, None]
        of_b = np.array(in_b_turns)[None, :, None]
        rates[role] = of_b + (of_a - of_b) * _A_SHARES
        is_allowed = is_allowed & ((of_a > 0) * _A_SHARES + (of_b > 0) * (1 - _A_SHARES) >= _LEAST_SHARE)
    return rates, is_allowed


def _through_downlink(rates: Rates, known: Knowledge) -> Rates:
    """What the downlink carries of these. It gains an axis, for two ways to share it.

    A burst of XORs goes at the slower receiver's rate. The other slots can serve the faster one alone, at its own. So
    the faster one gains if the slower is held back, which pays if they are more than twice apart.
    """
    most = {role: known.downlink_frames(PEERS[role]) for role in NODES}
    slow, fast = sorted(NODES, key=most.__getitem__)
    held_back_frames = most[slow] * most[fast] / max(2 * (most[fast] - most[slow]), most[fast])
    draining = {role: known.paths[role].queued_frames / _DRAINING_SLOTS for role in NODES}
    of_slow = np.minimum(rates[slow][..., None], np.array([most[slow], held_back_frames]) - draining[slow])
    room = of_slow + most[fast] * (1 - of_slow / most[slow]) - draining[fast]
    return {slow: of_slow, fast: np.minimum(rates[fast][..., None], room)}


def _worth(rates: Rates, known: Knowledge) -> np.ndarray:
    demands = {role: max(known.paths[role].demand_frames, _LEAST_DEMAND_FRAMES) for role in NODES}
    weights = {role: min(demand, known.profile.grid.max_frames) for role, demand in demands.items()}
    worth = np.array(0.0)
    for role, frames in rates.items():
        logs = np.log(np.maximum(frames, _TINY))
        spare_weight = _SPARE_WEIGHT * weights[role] / max(weights.values())
        worth = worth + np.minimum(logs, np.log(demands[role])) + spare_weight * logs
    return worth


def _trimmed(grants: Grants, role: str, most_frames: float) -> Grants:
    """Fewer frames are sturdier, so a node is granted no more than it takes to reach what the downlink carries."""
    peer = PEERS[role]
    while True:
        own, peers = grants.turn_of(role), grants.turn_of(peer)
        in_own = own.own_frames if grants.slots_of(role) else 0
        in_peers = peers.peer_frames if grants.slots_of(peer) else 0
        if in_own >= in_peers:
            own = own._replace(own_frames=own.own_frames - 1)
        else:
            peers = peers._replace(peer_frames=peers.peer_frames - 1)
        fewer = grants._replace(a=own, b=peers) if role == "a" else grants._replace(a=peers, b=own)
        if max(in_own, in_peers) <= 1 or fewer.mean_frames(role) < most_frames:
            return grants
        grants = fewer


def _limit(grants: Grants, known: Knowledge) -> Limit:
    """The host that holds the senders back; or else the weakest hop, if that cannot fill a slot."""
    profile = known.profile
    turns = [grants.turn_of(role) for role in NODES if grants.slots_of(role)]
    if not grants.amplify and any(turn.own_frames + turn.peer_frames >= known.relay_frames for turn in turns):
        return Limit.RELAY_HOST
    fastest_frames = max(max(turn.own_frames, turn.peer_frames) for turn in turns)
    if known.node_frames <= fastest_frames < profile.grid.max_frames:
        return Limit.NODE_HOST
    hops_db = {}
    for role, path in known.paths.items():
        hops_db[Limit(f"uplink_{role}")] = float(usable_db(path.uplink_snrs, path.clear_margin_db, profile))
    for role, path in known.paths.items():
        hops_db[Limit(f"downlink_{role}")] = path.downlink_db
    # To be named, a downlink must be worse by a whole frame. An uplink at its rate must also bear the other node.
    weakest = min(hops_db, key=lambda hop: int(frames_at(hops_db[hop], profile)))
    is_full = all(grants.mean_frames(role) == profile.grid.max_frames for role in NODES)
    is_at_top = not known.may_collide and frames_at(hops_db[weakest], profile) == profile.grid.max_frames
    return Limit.PROFILE if is_full or is_at_top else weakest


def best_grants(known: Knowledge, amplify: bool, present_a_slots: int) -> Choice:
    a_turns, b_turns = ((amplified_turns if amplify else decoded_turns)(known, role) for role in NODES)
    sent, is_allowed = _mixed(a_turns, b_turns)
    if amplify:
        # A burst that the downlink loses must cross the uplink again, which a decoded one need not.
        rates = {role: frames[..., None] * (1 - known.burst_loss) for role, frames in sent.items()}
    else:
        rates = _through_downlink(sent, known)
    worth = np.where(is_allowed[..., None], _worth(rates, known), -np.inf)
    worth[:, :, present_a_slots] += _STEADY_BONUS
    best = np.unravel_index(np.argmax(worth), worth.shape)
    a_index, b_index, a_slots, _ = best

    grants = Grants(a_turns[a_index], b_turns[b_index], int(a_slots), amplify)
    frames = {role: max(float(rates[role][best]), _TINY) for role in NODES}
    if not amplify:
        for role in NODES:
            grants = _trimmed(grants, role, frames[role])
            drained_frames = known.paths[role].queued_frames / _DRAINING_SLOTS
            frames[role] = min(frames[role] + drained_frames, float(sent[role][a_index, b_index, a_slots]))
    return Choice(grants._replace(limit=_limit(grants, known)), frames)
