"""From settings to stations on open devices."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

from rpnc import units
from rpnc.errors import DeviceError, InputError
from rpnc.host import status
from rpnc.radio.devices import open_device, parse_device
from rpnc.radio.devices.base import Device
from rpnc.radio.devices.playback import Playback
from rpnc.radio.formats.iq import recorded_with
from rpnc.radio.mac.file_monitor import FileMonitor
from rpnc.radio.mac.monitor import Monitor, SlotCount
from rpnc.radio.mac.node import Node, Port
from rpnc.radio.mac.relay import Relay
from rpnc.radio.mac.station import Station
from rpnc.radio.phy.precompile import precompile
from rpnc.radio_header import LINKS
from rpnc.settings import RadioSettings

ROLES = ("a", "b", "relay", "monitor")


def air_profile(name: str) -> str | None:
    """The profile that a running air was started with, if it answers."""
    try:
        return status.query(f"{name}-air")["profile"]
    except DeviceError:
        return None


def resolve(role: str, settings: RadioSettings, link: str | None) -> tuple[RadioSettings, tuple[str, ...]]:
    """Name the device and the profile in full, and say which links the role receives.

    A monitor takes what it was not given from its source: the air's profile, or a recording's profile and link.
    """
    kind, argument = parse_device(settings.device)
    settings, profile = replace(settings, device=f"{kind}:{argument}"), None
    if role != "monitor":
        if link:
            raise InputError(f"link is for role monitor; role {role} has no choice of it")
        link = "up" if role == "relay" else "down"
    elif kind == "file":
        profile, recorded_link = recorded_with(argument, settings)
        link = link or recorded_link
    elif kind == "air":
        link = link or "both"
        profile = air_profile(argument)
    elif not link and (settings.uplink_hz is None) != (settings.downlink_hz is None):
        link = "up" if settings.uplink_hz else "down"
    link = link and units.choice(link, "link", (*LINKS, "both"))
    if not link or (link == "both" and kind != "air"):
        raise InputError(f"{settings.device} carries one link; say which with link up or down (--link)")
    settings = replace(settings, profile=settings.profile or profile)
    return replace(settings, profile=str(settings.modem)), LINKS if link == "both" else (link,)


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
                    monitor = FileMonitor if isinstance(device, Playback) else Monitor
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
