"""What could be sent in one node's turn, by cancelling or by amplifying, as far as the relay knows the paths."""

import itertools
from dataclasses import dataclass

import numpy as np

from rpnc.profiles import AdaptiveProfile
from rpnc.radio.mac.adaptive.grants import Turn
from rpnc.radio.mac.adaptive.rates import frames_at, needed_db, usable_db
from rpnc.radio.mac.adaptive.reports import BACKOFF_STEP_DB, BACKOFF_STEPS
from rpnc.wire import PEERS

# Most back-offs only give away what a node has to spare for its rate, and each small step of those counts.
_FINE_STEPS = 16
_COARSE_STEP = 3
_CANCELLING_BACKOFFS_DB = np.r_[:_FINE_STEPS, _FINE_STEPS:BACKOFF_STEPS:_COARSE_STEP] * BACKOFF_STEP_DB
_AMPLIFYING_BACKOFFS_DB = np.array([0.0, 1.5, 3.0, 5.0, 7.0, 10.0, 14.0])


@dataclass
class Path:
    """What the relay knows of one node. SNRs are on a tone."""

    uplink_snrs: np.ndarray  # by band, at full power; not in dB
    downlink_db: float  # less the node's margin
    clear_margin_db: float = 0.0  # for its frames when they are alone, or the other node's have been subtracted
    covered_margin_db: float = 0.0  # and when the other node's count as noise
    amplified_error_db: float = 0.0  # what it hears of its peer's amplified frames, over `amplified_snrs`
    demand_frames: float = np.inf  # a slot
    queued_frames: int = 0  # of its own, at the relay


@dataclass
class Knowledge:
    """All that the grants depend on."""

    profile: AdaptiveProfile
    paths: dict[str, Path]
    node_frames: int  # the most in a burst that both nodes' hosts can take
    relay_frames: int  # the most in a slot that the relay's host can decode
    burst_loss: float = 0.0  # the share of bursts that a hop loses whole
    may_collide: bool = True

    def downlink_frames(self, receiver: str) -> int:
        return self.at_least_one(self.paths[receiver].downlink_db)

    def at_least_one(self, snr_db: float) -> int:
        """For a sender who is alone. Granting nothing would end the link for good, with nothing left to learn from."""
        return min(max(int(frames_at(snr_db, self.profile)), 1), self.node_frames)


def _gains(backoffs_db: np.ndarray) -> np.ndarray:
    return 10 ** (-backoffs_db[:, None] / 10)


def _best_turns(known: Knowledge, backoffs_db: np.ndarray, own_db: np.ndarray, peer_db: np.ndarray) -> list[Turn]:
    """Of the collisions at rising back-offs, those that no other beats for both nodes.

    Several back-offs give the same frames. The one is taken that leaves the node who is worse off the most to spare.
    """
    own_frames = np.minimum(frames_at(own_db, known.profile), known.node_frames)
    peer_frames = np.minimum(frames_at(peer_db, known.profile), known.node_frames)
    needed = needed_db(known.profile)
    spare_db = np.minimum(own_db - needed[own_frames], peer_db - needed[peer_frames]).tolist()
    pairs = list(zip(own_frames.tolist(), peer_frames.tolist(), strict=True))
    turns: list[Turn] = []
    for (own, peer), indices in itertools.groupby(range(len(pairs)), key=pairs.__getitem__):
        if not own or not peer or (turns and peer <= turns[-1].peer_frames):
            continue
        if turns and turns[-1].own_frames == own:
            turns.pop()
        turns.append(Turn(own, peer, float(backoffs_db[max(indices, key=spare_db.__getitem__)])))
    return turns


def _within(turn: Turn, most_frames: int) -> Turn:
    """The faster sender gives way first."""
    own, peer = turn.own_frames, turn.peer_frames
    while own + peer > most_frames:
        if own > peer:
            own -= 1
        else:
            peer -= 1
    return Turn(own, peer, turn.backoff_db)


def decoded_turns(known: Knowledge, role: str) -> list[Turn]:
    """The node alone, and then its collisions. The relay decodes the peer under it, subtracts that, and decodes it."""
    own, peer = known.paths[role], known.paths[PEERS[role]]
    own_snrs = _gains(_CANCELLING_BACKOFFS_DB) * own.uplink_snrs
    own_db = usable_db(own_snrs, own.clear_margin_db, known.profile)
    turns = [Turn(known.at_least_one(own_db[0]))]
    if known.may_collide:
        peer_db = usable_db(peer.uplink_snrs / (1 + own_snrs), peer.covered_margin_db, known.profile)
        turns += _best_turns(known, _CANCELLING_BACKOFFS_DB, own_db, peer_db)
    return [_within(turn, known.relay_frames) for turn in turns]


def amplified_snrs(snrs: np.ndarray, all_snrs: np.ndarray, downlink_db: float) -> np.ndarray:
    """End to end, for a sender with `snrs` at the relay. The relay's power is shared by `all_snrs` and its noise."""
    downlink_snr = 10 ** (downlink_db / 10)
    heard = all_snrs.mean(axis=-1, keepdims=True) + 1
    return snrs * (downlink_snr / (downlink_snr + heard))


def _amplified_db(known: Knowledge, snrs: np.ndarray, all_snrs: np.ndarray, receiver: Path) -> np.ndarray:
    return usable_db(amplified_snrs(snrs, all_snrs, receiver.downlink_db), -receiver.amplified_error_db, known.profile)


def amplified_turns(known: Knowledge, role: str) -> list[Turn]:
    """The node alone, and then its collisions. By backing off, it leaves its peer more of the relay's power."""
    own, peer = known.paths[role], known.paths[PEERS[role]]
    alone_db = float(_amplified_db(known, own.uplink_snrs, own.uplink_snrs, peer))
    turns = [Turn(known.at_least_one(alone_db))]
    if known.may_collide:
        own_snrs = _gains(_AMPLIFYING_BACKOFFS_DB) * own.uplink_snrs
        both_snrs = own_snrs + peer.uplink_snrs
        own_db = _amplified_db(known, own_snrs, both_snrs, peer)
        peer_db = _amplified_db(known, peer.uplink_snrs, both_snrs, own)
        turns += _best_turns(known, _AMPLIFYING_BACKOFFS_DB, own_db, peer_db)
    return turns
