"""From settings to stations on open devices. Those without a profile of their own follow their relay's."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

from rpnc import units
from rpnc.device_kinds.base import DeviceKind
from rpnc.errors import DeviceError, InputError
from rpnc.profiles import AnyProfile
from rpnc.radio.devices import open_device
from rpnc.radio.devices.base import Device
from rpnc.radio.mac.monitor import Findings
from rpnc.radio.mac.node import Node
from rpnc.radio.mac.port import Port
from rpnc.radio.mac.scouting.candidates import first_guess
from rpnc.radio.mac.scouting.scout import Scout
from rpnc.radio.mac.station import Station, log
from rpnc.radio.mac.stations import new_monitor, new_node, new_relay
from rpnc.radio.phy.precompile import precompile
from rpnc.radio_header import LINKS
from rpnc.settings import RadioSettings

ROLES = ("a", "b", "relay", "monitor")
_NO_RELAY_S = 0.5  # a relay sends several times within this, even with the longest slots


def resolve(role: str, settings: RadioSettings, link: str | None) -> tuple[RadioSettings, tuple[str, ...]]:
    """Name the device in full, and say which links the role receives.

    A monitor takes what it was not given from its source: a recording's profile and link. The profile stays unset only
    where there is a relay to follow.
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
    if role == "relay" or kind.plays_file:
        profile = str(replace(settings, profile=profile).modem)
    return replace(settings, device=str(kind), profile=profile), links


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


def _with_first_guess(settings: RadioSettings) -> RadioSettings:
    """A station needs some profile to begin with. It has the device's sample rate, if the device has only one."""
    if settings.profile:
        return settings
    kind = settings.device_kind()
    rate_hz = kind.source_facts(settings.for_device(kind.settings)).rate_hz
    return replace(settings, profile=str(first_guess(rate_hz) if rate_hz else settings.modem))


class StationGroup:
    """One role's stations: a monitor of both links has two.

    If the settings name no profile, `step` replaces the stations whenever the relay is heard to use another one. The
    new ones keep the devices, the observers, the counts and the time, and each of `on_new_profile` is then called.
    """

    def __init__(
        self,
        role: str,
        settings: RadioSettings,
        links: tuple[str, ...],
        port: Port | None = None,
        wait_s: float = 0.0,
        wrap: Callable[[Device, str, AnyProfile], Device] | None = None,
    ) -> None:
        """`port` has a node's frames. `wrap` gets each device with its link, and gives the one to use instead."""
        self.follows = role != "relay" and settings.profile is None
        self.on_new_profile: list[Callable[[AnyProfile], None]] = []
        self.findings = Findings()  # of its monitors
        self._role = role
        self._port = port
        self._links = links
        self._is_changing = False
        # Only the downlink names the profile. So where that can be had too, one more monitor listens there, unseen.
        needs_guide = self.follows and links == ("up",) and settings.device_kind().carries_both_links
        heard_links = LINKS if needs_guide else links

        self.settings = _with_first_guess(settings)
        try:
            self._open(heard_links, wait_s, wrap)
        except DeviceError:
            # A device that has appeared only during the wait may have another rate than the guess.
            guessed, self.settings = self.settings, _with_first_guess(settings)
            if self.settings == guessed:
                raise
            self._open(heard_links, wait_s, wrap)

    def _open(
        self, links: tuple[str, ...], wait_s: float, wrap: Callable[[Device, str, AnyProfile], Device] | None
    ) -> None:
        stations = []
        with contextlib.ExitStack() as opened:
            for link in links:
                device = open_device(self.settings, self._role, link, wait_s)
                opened.callback(device.close)
                precompile(self.profile, link)  # no samples pile up meanwhile: a stream begins at its first read
                stations.append(self._new_station(link, wrap(device, link, self.profile) if wrap else device))
            opened.pop_all()  # all went well, so the devices stay open
        self._employ(stations)

    def _new_station(self, link: str, device: Device) -> Station:
        if self._role == "relay":
            return new_relay(device, self.settings)
        if self._role != "monitor":
            assert self._port is not None
            return new_node(self._role, device, self.settings, self._port)
        if link in self._links:
            return new_monitor(link, device, self.settings, self.findings)
        guide = new_monitor(link, device, self.settings)
        guide.findings.warn = None  # the user did not ask for its frames
        return guide

    def _employ(self, stations: list[Station]) -> None:
        """The last one has the scout, since it hears the downlink if any does."""
        last = stations[-1]
        if isinstance(last, Node):
            self._scout: Scout | None = last.scout
        else:
            listens_live = self._role == "monitor" and not self.settings.device_kind().plays_file
            self._scout = Scout(last) if listens_live else None
        self._is_confirmed = False  # whether the relay has been heard to use their profile
        self._all_stations = stations
        self.stations = [station for station in stations if station.link in self._links]

    @property
    def profile(self) -> AnyProfile:
        return self.settings.modem

    @property
    def is_loading(self) -> bool:
        """Whether it is held up by another profile's kernels. Whoever waits for the relay should not count that."""
        scout = self._scout
        return self._is_changing or bool(scout and scout.is_loading)

    @property
    def is_profile_in_doubt(self) -> bool:
        """Whether it may be about to follow the relay to another profile."""
        scout = self._scout
        if not self.follows or not scout or scout.heard == self.profile:
            return False
        return scout.has_seen_bursts or self._all_stations[-1].time_s < _NO_RELAY_S

    def share(self, profile: str | None) -> bool:
        """Whether it suits one more user, who has set that profile or none. If so, a set one is kept from then on."""
        if profile is None:  # a node's role can be taken only once, but another monitor might do better
            heard = self._scout.heard if self._scout and self._role == "monitor" else None
            return self.follows or heard in (None, self.profile)
        if profile != self.settings.profile:
            return False
        self.follows = False
        return True

    def step(self) -> None:
        """Serve the station whose samples come first."""
        stations, scout = self._all_stations, self._scout
        station = stations[0] if len(stations) == 1 else min(stations, key=_due)
        if not scout or station is not stations[-1]:
            station.step()
            return
        scout.follows = self.follows
        station.step()
        if self._role == "monitor":  # a node knows for itself when to look
            scout.look()
            self._is_confirmed |= scout.heard == self.profile
        if self.follows and scout.heard and scout.heard != self.profile:
            self._change_to(scout.heard)

    def _change_to(self, profile: AnyProfile) -> None:
        log.info("following the relay to profile %s", profile)
        self._is_changing = True
        try:
            for station in self._all_stations:
                precompile(profile, station.link)
            self.settings = replace(self.settings, profile=str(profile))
            self._employ([self._successor_of(station) for station in self._all_stations])
            for tell in self.on_new_profile:
                tell(profile)
        finally:
            self._is_changing = False

    def _successor_of(self, old: Station) -> Station:
        old.device.change_slot(self.profile.grid.slot_samples)
        new = self._new_station(old.link, old.device)
        new.time_s = old.time_s
        new.observers = old.observers
        if self._role != "monitor" or self._is_confirmed:  # else its counts are of bursts that it has misread
            new.slots.update(old.slots)
            new.drops.update(old.drops)
        return new

    def close(self) -> None:
        for station in self._all_stations:
            station.device.close()


def _due(station: Station) -> tuple[int, float]:
    """Sorts by the last sample that a station needs. One whose stream has not begun goes first.

    Among equals, the one that has run for the least time goes first, so that they take turns.
    """
    if not station.stream.running:
        return 0, station.time_s
    _, last_needed = station.wanted()
    return last_needed, station.time_s
