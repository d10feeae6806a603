"""The relay of waveform 2. It schedules the nodes, and amplifies their bursts or decodes and repairs them."""

from typing import Any

from rpnc import wire
from rpnc.radio.mac.adaptive.downlink import Downlink
from rpnc.radio.mac.adaptive.drowning import Drowning
from rpnc.radio.mac.adaptive.grants import NODES, GrantedTurns
from rpnc.radio.mac.adaptive.hop import HopReceiver
from rpnc.radio.mac.adaptive.reports import NodeReport, RelayReport, Stream, pack_relay_report, unpack_node_report
from rpnc.radio.mac.adaptive.scheduler import Scheduler
from rpnc.radio.mac.adaptive.station import AdaptiveStation
from rpnc.radio.mac.finder import Found
from rpnc.radio.mac.relay import Opening, Relay
from rpnc.radio.mac.schedule import prober
from rpnc.radio.mac.station import wanted_life_slots, who_sent
from rpnc.radio.phy.adaptive import modulator
from rpnc.radio.phy.adaptive.burst import Burst
from rpnc.radio.phy.adaptive.cancelling import decode_users
from rpnc.radio.phy.adaptive.header import Contents, RelayHeader
from rpnc.radio.phy.decoder import Decoded
from rpnc.wire import PEERS


class AdaptiveRelay(AdaptiveStation, Relay):
    def _restart(self) -> None:
        super()._restart()
        self._drowning = Drowning(self.grid.slot_s, self.ranges)
        self.scheduler = Scheduler(self.modem, self._may_collide, self.settings.relaying)
        self._uplinks: dict[str, HopReceiver[bytes]] = {role: HopReceiver(self.drops) for role in NODES}
        self._downlink = Downlink(self.drops)
        self._owes_ack = False

    def _frame_life_slots(self) -> int:
        """A node knows its own frames by their numbers or their burst's contents, so slot IDs may wrap."""
        return wanted_life_slots(self.grid)

    def _may_collide(self, slot: int) -> bool:
        return self.scheme == "pnc" and self._drowning.allows_collisions(slot)

    def _is_empty(self, slot: int) -> bool:
        return slot % self.pace.value != 0 and prober(slot) is None

    def _serve(self, slot: int, low: int, high: int) -> None:
        found = self._burst_near(slot * self.grid.slot_samples, low, high)
        reports = self._take_reports(found.burst, slot) if found else {}
        senders = [role for role in found.burst.users if found.burst.frames.get(role) != 0] if found else []
        self.slots["up_report" if reports and not senders else f"up_{who_sent(senders)}"] += 1
        if found and senders and self._should_amplify(senders, reports, slot):
            self._amplify(found.burst, senders, slot)
        else:
            if found and senders:
                self._decode(found, reports, slot)
            self._queue_released(reports, slot)
            self._forward(slot)
        if found:
            self._check_for_drowning(found.burst, reports, slot)
        self.scheduler.end_slot(slot, self.pace.value, self._decodable_frames(), self._downlink.queued_frames)

    def _decodable_frames(self) -> int:
        """A host that keeps up with two full bursts sets no limit, not even at that."""
        frames = self.host_limit.frames
        return frames + 1 if frames == len(NODES) * self.grid.max_frames else frames

    # The uplink

    def _take_reports(self, burst: Burst, slot: int) -> dict[str, NodeReport]:
        reports = {}
        for role in burst.users:
            if role not in burst.frames:
                self.drops["bad_header"] += 1
                continue
            report = unpack_node_report(burst.reports[role], slot)
            if report.floor is None:  # as from `modulate`
                report = report._replace(is_loose=True)
            else:
                self._uplinks[role].take_floor(report.floor, slot)
            if report.ack:
                self._downlink.hops[PEERS[role]].take_ack(report.ack)
            self.scheduler.hear(role, slot, report, burst.frames[role], burst.tone_snrs(role))
            reports[role] = report
        return reports

    def _check_for_drowning(self, burst: Burst, reports: dict[str, NodeReport], slot: int) -> None:
        granted = GrantedTurns(self.scheduler.grants, self.pace.value).senders(slot)
        self._drowning.observe(burst, reports, slot, is_shared=len(granted) == len(NODES))
        if warning := self._drowning.warning(slot):
            self.warn("uplink", warning)

    def _should_amplify(self, senders: list[str], reports: dict[str, NodeReport], slot: int) -> bool:
        """By the grants that the senders went by, which may not be the latest.

        A lone sender can be decoded at any rate. It is, while decoded frames wait, so that it does not shut them out.
        """
        if not all(role in reports and reports[role].amplify for role in senders):
            return False
        return len(senders) == len(NODES) or not self._downlink.has_frames(slot)

    def _decode(self, found: Found[Burst], reports: dict[str, NodeReport], slot: int) -> None:
        by_sender = decode_users(found.burst, self.modem, known={})
        self.scheduler.judge(found.burst, by_sender)
        self._count_decoded(sum(len(frames) for frames in by_sender.values()))
        self._owes_ack = True
        origin = "separated" if all(by_sender.get(role) for role in NODES) else "heard"
        for role, frames in by_sender.items():
            for decoded in frames:
                self._take_frame(decoded, role, reports[role])
                if self.observers:
                    self._tell(self._describe(decoded, found, slot, origin))

    def _take_frame(self, decoded: Decoded, role: str, report: NodeReport) -> None:
        if decoded.good and wire.kind(decoded.frame) != role:
            decoded.status = "bad_slot_id"
        if not decoded.good:
            self.drops[decoded.status] += 1
        elif not report.is_loose:
            self._uplinks[role].take(decoded.frame[wire.ID_BYTE[role]], decoded.frame)
        elif self.settings.forward:
            self._downlink.add_loose(decoded.frame)
        else:
            self.drops["not_forwarded"] += 1

    def _queue_released(self, reports: dict[str, NodeReport], slot: int) -> None:
        for role, report in reports.items():
            uplink, hop = self._uplinks[role], self._downlink.hops[role]
            for number, frame in uplink.release(slot).items():
                if self.settings.forward:
                    hop.add(number, frame, slot + self.latency_slots, report.wants_repairs)
                else:
                    self.drops["not_forwarded"] += 1
            hop.end = uplink.base

    # The downlink

    def _amplify(self, burst: Burst, senders: list[str], heard_slot: int) -> None:
        """In the first free slot. A late relay so shifts its output, and catches up at the next idle slot."""
        for role in senders:
            if overtaken := self._uplinks[role].release(heard_slot):
                self.drops["overtaken"] += len(overtaken)
            self._downlink.hops[role].give_up()
            self._downlink.hops[role].end = self._uplinks[role].base
            self._downlink.queued_frames[role] = 0
        self._downlink.give_up_loose()
        opening = self._next_opening(heard_slot)
        if self._may_forward(sum(burst.frames.values()), opening):
            predicted_db = self.scheduler.predicted_db(burst, senders)
            header = self._header(opening, None, burst.contents, RelayReport(self.scheduler.grants, {}, predicted_db))
            samples = modulator.amplified_burst(burst.rows, header, self.modem, self.device.reserve)
            self._send(opening.slot, samples, "amplified", frames=[])
            for role in senders:
                self.forwarded_frames[role] += burst.frames[role]
            if self.host_limit.begin_trial(sum(burst.frames.values())):
                self._count_decoded(sum(map(len, decode_users(burst, self.modem, known={}).values())))
        else:
            self._forward(heard_slot)

    def _forward(self, heard_slot: int) -> None:
        """Decoded frames can wait. So a late relay sends ahead only a full burst, and otherwise catches up."""
        opening = self._next_opening(heard_slot)
        slot = opening.slot
        load = self._downlink.choose(slot, self.scheduler.downlink_frames)
        if opening.slack_slots and (not load.is_full or slot - heard_slot > self._life_slots):
            return
        streams = {role: self._stream(role, len(load.numbers[role]), heard_slot) for role in NODES}
        frames = self._downlink.send(load, slot)
        frames += self.pull(slot, load.positions + load.loose_room - len(frames))
        if not (frames or self._owes_ack or self._owes_reference(opening)):
            return
        self._owes_ack = False
        payload = modulator.encode_frames(frames, "relay", self.modem)
        header = self._header(opening, len(frames), {}, RelayReport(self.scheduler.grants, streams, {}))
        samples = modulator.coded_burst(payload, "relay", header, self.modem, reserve=self.device.reserve)
        self._send(slot, samples, wire.kind(frames[0]) if frames else "beacon", frames)

    def _stream(self, role: str, frames: int, heard_slot: int) -> Stream:
        uplink = self._uplinks[role]
        if not uplink.has_heard_floor:
            return Stream()
        return Stream(uplink.ack(heard_slot), self._downlink.hops[role].floor, frames)

    def _header(
        self, opening: Opening, frames: int | None, forwarded: dict[str, Contents], report: RelayReport
    ) -> RelayHeader:
        grants = report.grants
        control = self._control_for(opening, grants.a.backoff_db, grants.b.backoff_db)
        return RelayHeader(control, frames, forwarded, pack_relay_report(report, opening.slot))

    def status(self) -> dict[str, Any]:
        repeats = sum(hop.repeats for hop in self._downlink.hops.values())
        return super().status() | {"adaptive": self._rate_status(self.scheduler.grants, self.pace.value, repeats)}
