"""From settings to stations on open devices."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

from rpnc import units
from rpnc.device_kinds.base import DeviceKind
from rpnc.errors import InputError
from rpnc.radio.devices import open_device
from rpnc.radio.devices.base import Device
from rpnc.radio.mac.monitor import Findings
from rpnc.radio.mac.port import Port
from rpnc.radio.mac.station import Station
from rpnc.radio.mac.stations import new_monitor, new_node, new_relay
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
        """`port` has a node's frames. `wrap` gets each device with its link, and gives the one to use instead."""
        self.stations: list[Station] = []
        self.findings = Findings()  # of its monitors
        with contextlib.ExitStack() as opened:
            for link in links:
                device = open_device(settings, role, link, wait_s)
                opened.callback(device.close)
                precompile(settings.modem, link)  # no samples pile up meanwhile: a stream begins at its first read
                if wrap:
                    device = wrap(device, link)
                if role == "monitor":
                    self.stations.append(new_monitor(link, device, settings, self.findings))
                elif role == "relay":
                    self.stations.append(new_relay(device, settings))
                else:
                    assert port is not None
                    self.stations.append(new_node(role, device, settings, port))
            opened.pop_all()  # all went well, so the devices stay open

    def step(self) -> None:
        """Serve the station whose samples come first."""
        if len(self.stations) == 1:
            self.stations[0].step()
        else:
            min(self.stations, key=_due).step()

    def close(self) -> None:
        for station in self.stations:
            station.device.close()


def _due(station: Station) -> tuple[int, float]:
    """Sorts by the last sample that a station needs. One whose stream has not begun goes first.

    Among equals, the one that has run for the least time goes first, so that they take turns.
    """
    if not station.stream.running:
        return 0, station.time_s
    _, last_needed = station.wanted()
    return last_needed, station.time_s
