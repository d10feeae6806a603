"""From settings to stations on open devices."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

from rpnc import units
from rpnc.device_kinds.base import DeviceKind
from rpnc.errors import InputError
from rpnc.radio.devices import open_device
from rpnc.radio.devices.base import Device
from rpnc.radio.mac.file_monitor import FileMonitor
from rpnc.radio.mac.monitor import Monitor, SlotCount
from rpnc.radio.mac.node import Node, Port
from rpnc.radio.mac.relay import Relay
from rpnc.radio.mac.station import Station
from rpnc.radio.phy.precompile import precompile
from rpnc.radio_header import LINKS
from rpnc.settings import RadioSettings

ROLES = ("a", "b", "relay", "monitor")


def resolve(role: str, settings: RadioSettings, link: str | None) -> tuple[RadioSettings, tuple[str, ...]]:
    """Name the device and the profile in full, and say which links the role receives.

    A monitor takes what it was not given from its source: the air's profile, or a recording's profile and link.
    """
    kind = settings.device_kind()
    profile = settings.profile
    if role == "monitor":
        source = kind.source_facts(settings.for_device(kind.settings))
        profile = profile or source.profile
        links = _monitored_links(kind, link or source.link or _link_of_only_carrier(kind, settings))
    elif link:
        raise InputError(f"link is for role monitor; role {role} has no choice of it")
    else:
        links = ("up",) if role == "relay" else ("down",)
    modem = replace(settings, profile=profile).modem
    return replace(settings, device=str(kind), profile=str(modem)), links


def _link_of_only_carrier(kind: DeviceKind, settings: RadioSettings) -> str | None:
    """On a device that has no default carriers, to name just one is to choose its link."""
    named = [link for link in LINKS if settings.named_carrier_hz(link) is not None]
    return named[0] if kind.needs_carriers and len(named) == 1 else None


def _monitored_links(kind: DeviceKind, link: str | None) -> tuple[str, ...]:
    chosen = units.choice(link, "link", (*LINKS, "both")) if link else None
    if chosen in LINKS:
        return (chosen,)
    if chosen == "both" and kind.carries_both_links:
        return LINKS
    raise InputError(f"{kind} carries one link; say which with link up or down (--link)")


class StationGroup:
    """One role's stations: a monitor of both links has two."""

    def __init__(
        self,
        role: str,
        settings: RadioSettings,
        links: tuple[str, ...],
        port: Port | None = None,
        wait_s: float = 0.0,
        wrap: Callable[[Device, str], Device] | None = None,
    ) -> None:
        self.stations: list[Station] = []
        count = SlotCount()
        with contextlib.ExitStack() as opened:
            for link in links:
                device = open_device(settings, role, link, wait_s)
                opened.callback(device.close)
                precompile(settings.modem, link)  # no samples pile up meanwhile: a stream begins at its first read
                device = wrap(device, link) if wrap else device
                if role == "monitor":
                    monitor = FileMonitor if settings.device_kind().plays_file else Monitor
                    self.stations.append(monitor(link, device, settings, count))
                elif role == "relay":
                    self.stations.append(Relay(device, settings))
                else:
                    assert port is not None
                    self.stations.append(Node(role, device, settings, port))
            opened.pop_all()

    def step(self) -> None:
        """Serve the station whose samples come first."""
        stations = self.stations
        (stations[0] if len(stations) == 1 else min(stations, key=_due)).step()

    def close(self) -> None:
        for station in self.stations:
            station.device.close()


def _due(station: Station) -> tuple[int, float]:
    return (station.wanted()[1] if station.stream.running else 0), station.time_s
