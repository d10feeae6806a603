"""What `rpnc node` and `rpnc relay` run: a station with its device, its files and a node's TAP."""

import contextlib
from dataclasses import dataclass
from pathlib import Path

from rpnc.apps.serving import serve
from rpnc.host.spool import Spool, refuse_existing
from rpnc.host.status import Status
from rpnc.settings import Settings

_AIR_WAIT_S = 10.0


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
    from rpnc.radio.devices.base import Device
    from rpnc.radio.devices.recorder import Recorder
    from rpnc.radio.formats.capture import Capture
    from rpnc.radio.station_group import StationGroup, resolve

    outputs.check()
    radio, links = resolve(role, settings.radio, None)
    spools: dict[str, Spool] = {}

    def record(device: Device, link: str) -> Device:
        if outputs.record:
            device = Recorder(device, outputs.record, outputs.overwrite, radio.modem, link)
            spools["recording"] = device.spool
        return device

    with contextlib.ExitStack() as stack:
        bridge = None
        if role != "relay":
            from rpnc.link.bridge import Bridge
            from rpnc.link.endpoint import Endpoint
            from rpnc.link.tap import Tap

            link = settings.link
            tap = stack.enter_context(contextlib.closing(Tap(link.tap, role, link.ip, link.mtu)))
            bridge = Bridge(Endpoint(link, radio.modem.grid.slot_s, radio.modem.grid.max_frames), tap)
        group = stack.enter_context(contextlib.closing(StationGroup(role, radio, links, bridge, _AIR_WAIT_S, record)))
        station = group.stations[0]
        if outputs.pcap:
            spools["capture"] = capture = stack.enter_context(
                contextlib.closing(Capture(outputs.pcap, outputs.overwrite))
            )
            station.observers.append(capture.add)

        def describe() -> Status:
            report: Status = station.status() | {"device": radio.device}
            report["drops"] |= {stage: dict(spool.drops) for stage, spool in spools.items()}
            if bridge:
                tap_up, tap_drops = tap.status()
                report["link"] = bridge.endpoint.status() | {"tap": tap.name, "tap_up": tap_up}
                report["drops"] |= {"link": dict(bridge.endpoint.drops), "queue": dict(bridge.endpoint.queue_drops)}
                report["drops"]["tap"] = tap_drops
            return report

        serve(f"{radio.device_kind().process_name}-{role}", group.step, describe, radio.realtime)
