"""What `rpnc node` and `rpnc relay` run: a station with its device, its files and a node's TAP."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from rpnc.host.spool import Spool, refuse_existing
from rpnc.host.status import Status
from rpnc.running.service import serve
from rpnc.settings import LinkSettings, RadioSettings, Settings

# These are slow to load, so they are imported where they are used: the lab needs only `Outputs`, and the relay no link.
if TYPE_CHECKING:
    from rpnc.link.port import LinkPort
    from rpnc.link.tap import Tap
    from rpnc.radio.devices.base import Device

_AIR_WAIT_S = 10.0  # for an air that is still starting


@dataclass(frozen=True)
class Outputs:
    pcap: Path | None = None
    record: Path | None = None
    overwrite: bool = False

    def check(self) -> None:
        """Before anything is created, so that a refusal leaves no half of the files behind."""
        if self.pcap:
            refuse_existing(self.pcap, self.overwrite)
        if self.record:
            from rpnc.radio.formats.iq.output import recording_target

            recording_target(self.record).refuse_existing(self.overwrite)


def run_station(role: str, settings: Settings, outputs: Outputs) -> None:
    from rpnc.radio.formats.capture import Capture
    from rpnc.radio.station_group import StationGroup, resolve

    outputs.check()
    radio, links = resolve(role, settings.radio, None)
    parts = _Parts(radio, outputs)
    with contextlib.ExitStack() as stack:
        if role != "relay":
            parts.open_interface(role, settings.link, stack)
        group = StationGroup(role, radio, links, parts.bridge, _AIR_WAIT_S, parts.record)
        stack.callback(group.close)
        (station,) = group.stations
        if outputs.pcap:
            capture = stack.enter_context(contextlib.closing(Capture(outputs.pcap, outputs.overwrite)))
            parts.spools["capture"] = capture
            station.observers.append(capture.add)
        name = f"{radio.device_kind().process_name}-{role}"
        serve(name, group.step, lambda: parts.describe(station.status()), radio.realtime)


class _Parts:
    """What stands around a station, and adds to its status."""

    def __init__(self, radio: RadioSettings, outputs: Outputs) -> None:
        self._radio = radio
        self._outputs = outputs
        self.spools: dict[str, Spool] = {}  # by the stage under which their drops are listed
        # Only a node has these.
        self._tap: Tap | None = None
        self.bridge: LinkPort | None = None

    def open_interface(self, role: str, link: LinkSettings, stack: contextlib.ExitStack) -> None:
        from rpnc.link.endpoint import endpoint_for
        from rpnc.link.port import LinkPort
        from rpnc.link.tap import Tap

        endpoint = endpoint_for(link, self._radio.modem)
        self._tap = stack.enter_context(contextlib.closing(Tap(link.tap, role, link.ip, link.mtu)))
        self.bridge = LinkPort(endpoint, self._tap)

    def record(self, device: Device, link: str) -> Device:
        """The device behind a recorder, if the user asked for one."""
        from rpnc.radio.devices.recorder import Recorder

        if not self._outputs.record:
            return device
        recorder = Recorder(device, self._outputs.record, self._outputs.overwrite, self._radio.modem, link)
        self.spools["recording"] = recorder.spool
        return recorder

    def describe(self, station_report: Status) -> Status:
        report: Status = station_report | {"device": self._radio.device}
        drops = report["drops"]
        for stage, spool in self.spools.items():
            drops[stage] = dict(spool.drops)
        if self._tap and self.bridge:
            endpoint = self.bridge.endpoint
            tap_up, tap_drops = self._tap.status()
            report["link"] = endpoint.status() | {"tap": self._tap.name, "tap_up": tap_up}
            drops["link"] = dict(endpoint.drops)
            drops["queue"] = dict(endpoint.queue_drops)
            drops["tap"] = tap_drops
        return report
