"""The relay's scheduler. It learns from bursts and from the nodes' reports, and keeps the grants up to date."""

import math
from collections.abc import Callable

import numpy as np

from rpnc.profiles import AdaptiveProfile
from rpnc.radio.mac.adaptive.grants import NODES, ROUND_SLOTS, Grants, Limit, Turn
from rpnc.radio.mac.adaptive.planner import Choice, best_grants
from rpnc.radio.mac.adaptive.quality import Margin, Quality
from rpnc.radio.mac.adaptive.rates import BANDS, effective_db, to_bands
from rpnc.radio.mac.adaptive.reports import BURST_COUNTS, NodeReport
from rpnc.radio.mac.adaptive.turns import Knowledge, Path, amplified_snrs
from rpnc.radio.phy.adaptive.burst import Burst
from rpnc.radio.phy.decoder import Decoded
from rpnc.wire import PEERS

_FIRST_GRANTS = Grants(Turn(1), Turn(1), ROUND_SLOTS // 2)
_UNKNOWN_SNR_DB = -3.0  # for a node that has not reported. It gives one frame a slot.
_ABSENT_SLOTS = 96  # without a report, after which a node has gone
_PLANNING_S = 0.04  # between two plans. Each takes as long as receiving a burst.
_MOST_PLANNING_SLOTS = 8

# What each new value weighs in a running mean
_USAGE_WEIGHT = 1 / 8
_LOSS_WEIGHT = 1 / 64
_BACKLOG_KEPT = 0.9  # of the largest, after a slot
_BACKLOG_WEIGHT = 3  # frames a slot that each waiting one asks for. What waits is only the tip of what is wanted.
_COVERED_UNREST_SHARE = 0.5  # a node that is decoded under its peer suffers from the peer's rises too
_MOST_BURST_LOSS = 0.9

# The error of the predicted amplified SNR fades while the relay decodes, so that amplifying is tried again.
_ERROR_MEMORY_S = 1.5

# Each change of relaying costs a few frames. So it must gain this much, as the logarithm of the rates' product.
_SWITCHING_GAIN = 0.03
_GAIN_MEMORY_S = 0.25  # of the mean that decides, since a gain that is gone by then does not pay for two changes
_PLAIN_GAIN = 0.3  # one so large decides at once
# Fading costs amplified frames more than decoded ones: either hop's fall loses them, and nothing waits out a fade.
_UNREST_COST = 0.15  # of the gain, for each dB
_MOST_OVERTAKEN_FRAMES = 2  # amplifying gives up what waits at the relay, so it does not begin while more does
_DEMAND_HEADROOM = 1.5
# Decoded frames are repaired sooner, and can be sniffed. So the relay returns to that once it has sufficed for so long.
_SUFFICING_S = 1.0


class _Node:
    """What the relay has learnt about one."""

    def __init__(self, profile: AdaptiveProfile) -> None:
        self.report = NodeReport()  # the latest
        self.heard_slot = -math.inf
        self.uplink = Quality()
        self.clear_margin = Margin(profile)
        self.covered_margin = Margin(profile)
        self.amplified_error_db = 0.0
        self.usage_frames = 0.0  # a slot
        self.backlog_frames = 0.0


class Scheduler:
    """Call `hear` for each node in a burst, `judge` for what was decoded, then `end_slot`."""

    def __init__(self, profile: AdaptiveProfile, may_collide: Callable[[int], bool], relaying: str | None) -> None:
        """`may_collide` takes a slot."""
        self.grants = _FIRST_GRANTS
        self.downlink_frames = dict.fromkeys(NODES, 1)  # the most in a burst, by receiver
        self._profile = profile
        self._may_collide = may_collide
        self._pinned_relaying = relaying
        self._nodes = {role: _Node(profile) for role in NODES}
        self._burst_loss = 0.0
        self._planning_slots = min(math.ceil(_PLANNING_S / profile.grid.slot_s), _MOST_PLANNING_SLOTS)
        self._planned_slot = -math.inf
        self._amplifying_paid_slot = -math.inf
        self._mean_gain = 0.0

    # Learning

    def hear(self, role: str, slot: int, report: NodeReport, frames: int, tone_snrs: np.ndarray) -> None:
        node = self._nodes[role]
        if self._is_present(role, slot):
            for _ in range((report.bursts - node.report.bursts - 1) % BURST_COUNTS):
                self._burst_loss += _LOSS_WEIGHT * (1 - self._burst_loss)
            self._burst_loss -= _LOSS_WEIGHT * self._burst_loss
        node.uplink.measure(tone_snrs * 10 ** (report.backoff_db / 10), slot)
        node.usage_frames += _USAGE_WEIGHT * frames
        node.backlog_frames = max(node.backlog_frames, report.waiting_frames)
        if report.amplified_error_db is not None:
            node.amplified_error_db = report.amplified_error_db
        node.report = report
        node.heard_slot = slot

    def judge(self, burst: Burst, decoded: dict[str, list[Decoded]]) -> None:
        """In the order of decoding. If the first node's frames failed, the second's had no chance."""
        senders = [role for role, frames in decoded.items() if frames]
        if not senders or any(
            self._nodes[role].report.is_loose or self._nodes[role].report.amplify for role in senders
        ):
            return
        first, last = senders[0], senders[-1]
        if first != last:
            covered_snrs = burst.tone_snrs(first) / (1 + burst.tone_snrs(last))
            self._nodes[first].covered_margin.judge(decoded[first], len(decoded[first]), covered_snrs)
            if any(frame.is_lost for frame in decoded[first]):
                return
        self._nodes[last].clear_margin.judge(decoded[last], len(decoded[last]), burst.tone_snrs(last))

    def end_slot(self, slot: int, pace: int, relay_frames: int, queued_frames: dict[str, int]) -> None:
        """`relay_frames` is how many its host can decode in a slot."""
        if slot % pace == 0:
            for node in self._nodes.values():
                node.usage_frames *= 1 - _USAGE_WEIGHT
                node.backlog_frames *= _BACKLOG_KEPT
                node.amplified_error_db *= 1 - self._profile.grid.slot_s / _ERROR_MEMORY_S
        if slot - self._planned_slot >= self._planning_slots:
            self._planned_slot = slot
            self._plan(self._knowledge(slot, relay_frames, queued_frames), slot)

    def _is_present(self, role: str, slot: int) -> bool:
        return slot - self._nodes[role].heard_slot <= _ABSENT_SLOTS

    def _knowledge(self, slot: int, relay_frames: int, queued_frames: dict[str, int]) -> Knowledge:
        max_frames = self._profile.grid.max_frames
        present = [role for role in NODES if self._is_present(role, slot)]
        hosts_frames = [self._nodes[role].report.host_frames or max_frames for role in present]
        return Knowledge(
            self._profile,
            {role: self._path(role, role in present, queued_frames[role]) for role in NODES},
            node_frames=min([max_frames, *hosts_frames]),
            relay_frames=relay_frames,
            burst_loss=min(self._burst_loss, _MOST_BURST_LOSS),
            may_collide=self._may_collide(slot),
        )

    def _path(self, role: str, is_present: bool, queued_frames: int) -> Path:
        node = self._nodes[role]
        bands = node.uplink.expected_bands()
        if not is_present or bands is None:
            return Path(np.full(BANDS, 10 ** (_UNKNOWN_SNR_DB / 10)), _UNKNOWN_SNR_DB, demand_frames=0.0)
        peers_unrest_db = self._nodes[PEERS[role]].uplink.trend.unrest_db
        sent_frames = node.usage_frames / (1 - _USAGE_WEIGHT) / (1 - min(self._burst_loss, _MOST_BURST_LOSS))
        return Path(
            uplink_snrs=bands,
            downlink_db=self._downlink_db(role),
            clear_margin_db=node.clear_margin.db,
            covered_margin_db=node.covered_margin.db + _COVERED_UNREST_SHARE * peers_unrest_db,
            amplified_error_db=node.amplified_error_db,
            demand_frames=sent_frames + _BACKLOG_WEIGHT * node.backlog_frames,
            queued_frames=queued_frames,
        )

    def predicted_db(self, burst: Burst, senders: list[str]) -> dict[str, float | None]:
        """By sender, for a burst that is to be amplified: the SNR at its peer, without the error that that reports."""
        bands = {role: to_bands(burst.tone_snrs(role)) for role in senders}
        all_snrs = np.add.reduce(list(bands.values()))
        predicted: dict[str, float | None] = {}
        for role in senders:
            snrs = amplified_snrs(bands[role], all_snrs, self._downlink_db(PEERS[role]))
            predicted[role] = float(effective_db(snrs, self._profile.tone_bits(burst.frames[role])))
        return predicted

    def _downlink_db(self, role: str) -> float:
        reported_db = self._nodes[role].report.downlink_db
        return _UNKNOWN_SNR_DB if reported_db is None else reported_db

    # Planning

    def _plan(self, known: Knowledge, slot: int) -> None:
        for role in NODES:
            self.downlink_frames[role] = known.downlink_frames(role)
        a_slots = self.grants.a_slots
        if self._pinned_relaying or not known.may_collide:
            grants = best_grants(known, self._pinned_relaying == "amplify", a_slots).grants
        else:
            decoding, amplifying = best_grants(known, False, a_slots), best_grants(known, True, a_slots)
            gain = _demand_met(amplifying, known) - _demand_met(decoding, known)
            grants = amplifying.grants if self._should_amplify(gain, known, slot) else decoding.grants
        if not all(self._is_present(role, slot) for role in NODES):
            grants = grants._replace(limit=Limit.STARTING)
        self.grants = grants

    def _should_amplify(self, gain: float, known: Knowledge, slot: int) -> bool:
        slot_s = self._profile.grid.slot_s
        gain -= _UNREST_COST * sum(node.uplink.trend.unrest_db for node in self._nodes.values()) / len(NODES)
        self._mean_gain += min(self._planning_slots * slot_s / _GAIN_MEMORY_S, 1.0) * (gain - self._mean_gain)
        if abs(gain) > _PLAIN_GAIN:
            self._mean_gain = math.copysign(_PLAIN_GAIN, gain)
        if gain > 0:
            self._amplifying_paid_slot = slot
        if self.grants.amplify:
            return self._mean_gain > -_SWITCHING_GAIN and (slot - self._amplifying_paid_slot) * slot_s < _SUFFICING_S
        queued_frames = sum(path.queued_frames for path in known.paths.values())
        return min(gain, self._mean_gain) > _SWITCHING_GAIN and queued_frames <= _MOST_OVERTAKEN_FRAMES


def _demand_met(choice: Choice, known: Knowledge) -> float:
    """The logarithm of the product of the rates, as far as each may soon be wanted."""
    return sum(
        math.log1p(min(frames, _DEMAND_HEADROOM * known.paths[role].demand_frames) * 100)
        for role, frames in choice.frames.items()
    )
