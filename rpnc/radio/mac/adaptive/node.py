"""A node of waveform 2. It sends what the relay grants, reports what it hears, and puts its peer's frames in order."""

import math
from typing import Any, NamedTuple

from rpnc import wire
from rpnc.radio.mac.acquisition import RelayTracker
from rpnc.radio.mac.adaptive.grants import Grant, GrantedTurns, Grants
from rpnc.radio.mac.adaptive.hearing import Hearing
from rpnc.radio.mac.adaptive.hop import LIFE_SLOTS, HopReceiver
from rpnc.radio.mac.adaptive.outgoing import Load, Outgoing
from rpnc.radio.mac.adaptive.reports import NodeReport, Stream, pack_node_report, unpack_relay_report
from rpnc.radio.mac.adaptive.station import AdaptiveStation
from rpnc.radio.mac.finder import Found
from rpnc.radio.mac.node import Node, Reference
from rpnc.radio.mac.plan import Frames
from rpnc.radio.mac.transmission import Transmitter
from rpnc.radio.phy.adaptive import modulator
from rpnc.radio.phy.adaptive.burst import Burst
from rpnc.radio.phy.adaptive.cancelling import decode_relay, decode_users
from rpnc.radio.phy.adaptive.header import NodeHeader, contents_of
from rpnc.radio.phy.decoder import Decoded
from rpnc.radio_header import RadioFrame
from rpnc.wire import PEERS

_REPORT_EVERY_SLOTS = 8  # at least, if the grants allow
_ON_THEIR_WAY_SLOTS = 2 * LIFE_SLOTS  # the longest that a frame can take over both hops


class _Arrival(NamedTuple):
    """One of the peer's frames, with what observers get of it once it is in order."""

    frame: bytes
    described: list[RadioFrame]


class AdaptiveNode(AdaptiveStation, Node):
    def _find_relay(self) -> Reference | None:
        found = self._finder.find()
        if not found:
            return None
        self.measured.update(found.burst.measured)
        header = found.burst.relay_header
        return Reference(found.start, found.burst.measured["relay"], header.control if header else None)

    def _restart(self) -> None:
        super()._restart()
        self._begin_with_relay()

    def _begin_with_relay(self) -> None:
        self._peer = PEERS[self.role]
        self._grants = Grants()
        self._outgoing = Outgoing(self.role, self.grid, self.port, self.drops)
        self._incoming: HopReceiver[_Arrival] = HopReceiver(self.drops)
        self._hearing = Hearing(self.modem)
        # Its reports
        self._bursts_sent = 0
        self._reported_slot = -math.inf
        self._owes_ack = False

    # Receiving

    def _receive(self, tracker: RelayTracker, slot: int, low: int, high: int) -> list[bytes]:
        boundary, _ = tracker.clock.boundary(slot)
        found = self._burst_near(boundary, low, high, tracker.downlink_offsets)
        if not found:
            self.slots["down_idle"] += 1
            return []
        burst = found.burst
        header = burst.relay_header
        if not header or burst.is_amplified != (header.frames is None):
            self.slots["down_bad"] += 1
            self.drops["bad_header"] += 1
            return []
        is_our_relay = tracker.take_control(slot, header.control)
        if not is_our_relay or not tracker.take_reference(slot, found.start, burst.measured["relay"]):
            self._restart()
            return []

        self._hearing.downlink.measure(burst.tone_snrs("relay"), slot)
        report = unpack_relay_report(header, slot, self.grid.max_frames)
        self._grants = report.grants
        unknown_before = self.drops["no_self_information"]
        if burst.is_amplified:
            arrivals = self._hear_amplified(found, slot, report.predicted_db[self._peer])
        else:
            arrivals = self._hear_decoded(found, slot, report.streams[self.role], report.streams[self._peer])
        own_frames = burst.frames.get(self.role) if burst.is_amplified else report.streams[self.role].frames
        if own_frames:
            self._check_for_twin(tracker, slot, are_unknown=self.drops["no_self_information"] > unknown_before)
        for arrival in arrivals:
            self._tell_all(arrival.described)
        return [arrival.frame for arrival in arrivals]

    def told_until_ns(self) -> int:
        held_ns = [frame.time_ns for arrival in self._incoming.held for frame in arrival.described]
        return min([super().told_until_ns(), *held_ns])

    def _check_for_twin(self, tracker: RelayTracker, slot: int, are_unknown: bool) -> None:
        """The relay forwards frames of our role. Soon after locking, they may be from this node's last run."""
        last_sent_slot = self._outgoing.last_frames_slot
        since_slot = tracker.locked_slot if are_unknown or last_sent_slot is None else last_sent_slot
        if slot - since_slot > _ON_THEIR_WAY_SLOTS:
            self._warn_of_twin()

    def _hear_decoded(self, found: Found[Burst], slot: int, own: Stream, peers: Stream) -> list[_Arrival]:
        """Positions that hold only our own frames are not decoded. Those after both streams' hold loose frames."""
        all_frames = found.burst.frames.get("relay", 0)
        self.slots[f"down_{self._kind_of(own, peers)}"] += 1
        if own.ack:
            self._outgoing.take_ack(own.ack)
        if peers.floor is not None:
            self._incoming.take_floor(peers.floor, slot)
        wanted = {*range(peers.frames), *range(max(own.frames, peers.frames), all_frames)}
        frames = decode_relay(found.burst, self.modem, wanted) if wanted else []
        self._count_decoded(len(frames))

        numbered = [decoded for decoded in frames if decoded.position < peers.frames]
        if numbered:
            self._owes_ack = True
            self._hearing.downlink_margin.judge(numbered, all_frames, found.burst.tone_snrs("relay"))
        loose = []
        for decoded in frames:
            arrival = self._arrival_of(decoded, self._peers_frame(decoded, own), found, slot, "heard")
            if arrival and decoded.position < peers.frames:
                self._incoming.take(arrival.frame[wire.ID_BYTE[self._peer]], arrival)
            elif arrival:
                loose.append(arrival)
        return [*self._incoming.release(slot).values(), *loose]

    def _kind_of(self, own: Stream, peers: Stream) -> str:
        if own.frames:
            return "xor" if peers.frames else self.role
        return self._peer if peers.frames else "beacon"

    def _peers_frame(self, decoded: Decoded, own: Stream) -> bytes | None:
        frame = decoded.good
        if not frame or wire.kind(frame) not in (self._peer, "xor"):
            return None
        if wire.kind(frame) == self._peer:
            return frame
        own_frame = None if own.floor is None else self._outgoing.own_frame(frame[wire.ID_BYTE[self.role]], own.floor)
        peers_frame = own_frame and wire.subtract(frame, own_frame)
        if not peers_frame:
            self.drops["wrong_self_information" if own_frame else "no_self_information"] += 1
        return peers_frame

    def _arrival_of(
        self, decoded: Decoded, peers_frame: bytes | None, found: Found[Burst], slot: int, origin: str
    ) -> _Arrival | None:
        """Observers get any other frame at once, since it has no order to wait for."""
        if not decoded.good:
            self.drops[decoded.status] += 1
        described = []
        if self.observers:
            described = self._with_recovered(self._describe(decoded, found, slot, origin), peers_frame)
        if peers_frame:
            return _Arrival(peers_frame, described)
        self._tell_all(described)
        return None

    def _hear_amplified(self, found: Found[Burst], slot: int, predicted_db: float | None) -> list[_Arrival]:
        burst = found.burst
        self.slots["down_amplified"] += 1
        peers_frames = burst.frames.get(self._peer, 0)
        if not peers_frames or self._peer not in burst.users:
            return []
        arrivals = list(self._incoming.release_all().values())
        known = {}
        if burst.frames.get(self.role):
            payload = self._outgoing.own_burst(burst.contents[self.role])
            if not payload:
                self.drops["no_self_information"] += peers_frames
                return arrivals
            known[self.role] = payload
            if self.heard:
                self.heard.own_frames = payload.frames

        frames = decode_users(burst, self.modem, known)[self._peer]
        self._count_decoded(len(frames))
        if predicted_db is not None:
            self._hearing.judge_amplified(frames, burst.tone_snrs(self._peer), predicted_db, slot)
        for decoded in frames:
            if decoded.good and wire.kind(decoded.frame) != self._peer:
                decoded.status = "bad_slot_id"
            if arrival := self._arrival_of(decoded, decoded.good, found, slot, "recovered" if known else "heard"):
                arrivals.append(arrival)
        return arrivals

    # Sending

    def _schedule(self, tracker: RelayTracker) -> GrantedTurns:
        self._turns = GrantedTurns(self._grants, self._agreed_pace(tracker))
        return self._turns

    def _fill_slot(self, transmitter: Transmitter, step: Frames) -> bool:
        """With no frames to send, a burst goes out if its report is due."""
        slot = step.slot
        grants = self._turns.grants
        grant = grants.grant(self.role, slot, self._turns.pace)
        load = self._outgoing.load(step, grant.frames, grants.amplify)
        if not load.frames:
            if step.early or not (self._owes_ack or slot - self._reported_slot >= _REPORT_EVERY_SLOTS):
                return False
            grant = Grant()

        contents = contents_of(load.frames)
        payload = modulator.encode_frames(load.frames, self.role, self.modem)
        header = NodeHeader(contents, pack_node_report(self._next_report(load, grant, slot), slot))
        aim = transmitter.aim(slot, grant.backoff_db)
        transmitter.send(
            aim, modulator.coded_burst(payload, self.role, header, self.modem, aim.shape, self.device.reserve)
        )
        if not load.frames:
            self.slots["up_report"] += 1
            return True
        if grants.amplify:
            self._outgoing.keep_burst(contents, payload)
        self.host_limit.note_frames(len(load.frames))
        self._note_sent(load.frames, aim)
        return True

    def _next_report(self, load: Load, grant: Grant, slot: int) -> NodeReport:
        heard_slot = self.slot - 1
        amplify = self._turns.grants.amplify
        self._bursts_sent += 1
        self._reported_slot = slot
        self._owes_ack = False
        return NodeReport(
            floor=load.floor,
            is_loose=load.is_loose,
            wants_repairs=self.port.wants_repairs and not amplify,
            amplify=amplify,
            bursts=self._bursts_sent,
            backoff_db=grant.backoff_db,
            waiting_frames=self.port.waiting_frames + self._outgoing.unsent_repairs,
            host_frames=self.host_limit.frames,
            ack=self._incoming.ack(heard_slot),
            downlink_db=self._hearing.downlink_db(),
            amplified_error_db=self._hearing.amplified_error_db(heard_slot),
        )

    def status(self) -> dict[str, Any]:
        report = super().status()
        return report | {"adaptive": self._rate_status(self._grants, report["pace"], self._outgoing.hop.repeats)}
