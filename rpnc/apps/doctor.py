"""What `rpnc doctor` checks."""

import contextlib
import os
import pkgutil
import platform
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rpnc.device_kinds.base import DeviceKind, Library, OnlyListensError
from rpnc.device_kinds.registry import BUILT_IN_KINDS
from rpnc.errors import DeviceError, RPNCError
from rpnc.host import rights
from rpnc.radio.devices import open_device
from rpnc.settings import DEVICE_KINDS, RadioSettings, Settings

_SOCKET_BUFFER_BYTES = {"rmem_max": 50_000_000, "wmem_max": 33_554_432}
_TRIAL_READS = 15  # of up to a slot each
_SETTLING_READS = 5  # before those. A stream may begin with old samples and a gap, or need a second start.
_CLIPPING_LEVEL = 0.95  # of full scale


class Check(NamedTuple):
    name: str
    verdict: str  # "ok"; "note", for what the chosen device does not need; or "fail"
    found: str
    remedy: str = ""


def _from_error(name: str, verdict: str, error: Exception) -> Check:
    """Errors for users read "cause; remedy"."""
    found, _, remedy = str(error).partition("; ")
    return Check(name, verdict, found, remedy)


def run_checks(settings: Settings) -> Iterator[Check]:
    """It looks for no radio unless the settings name one, since discovery broadcasts on the network."""
    yield Check("numpy", "ok", f"{np.__version__} on Python {platform.python_version()}")
    chosen = _chosen_kind(settings.radio)
    for kind in BUILT_IN_KINDS.values():
        if kind.library:
            yield _library(kind.library, needed=kind is chosen)
    yield _tap(settings.link.tap)
    yield _socket_buffers()
    yield _radio(settings.radio)


def _chosen_kind(radio: RadioSettings) -> type[DeviceKind] | None:
    try:
        return DEVICE_KINDS.kind_of(radio.device)
    except RPNCError:
        return None  # the radio's check reports it


def _library(library: Library, needed: bool) -> Check:
    try:
        pkgutil.resolve_name(library.loader)()
    except RPNCError as error:
        check = _from_error(library.name, "fail" if needed else "note", error)
        return check._replace(found=f"{check.found} (only {library.needed_by} need it)")
    return Check(library.name, "ok", library.when_loaded)


def _tap(name: str) -> Check:
    if rights.tun_error():
        return Check("TAP", "note", f"{rights.TUN_DEVICE} cannot be opened, so no node can run", rights.advice())
    if rights.has("NET_ADMIN"):
        return Check("TAP", "ok", "this user may make one")
    with contextlib.suppress(OSError):
        if int(Path("/sys/class/net", name, "owner").read_text()) == os.geteuid():
            return Check("TAP", "ok", f"{name} was made for this user")
    return Check("TAP", "note", "this user may not make one, so no node can run", rights.tap_advice(name))


def _socket_buffers() -> Check:
    too_small = [
        f"net.core.{name}={wanted}" for name, wanted in _SOCKET_BUFFER_BYTES.items() if _buffer_bytes(name) < wanted
    ]
    if too_small:
        remedy = f"sysctl -w {' '.join(too_small)}"
        return Check("socket buffers", "note", "not known to suffice for an N210 or X310", remedy)
    return Check("socket buffers", "ok", "large enough for an Ethernet USRP")


def _buffer_bytes(name: str) -> int:
    """0 if the kernel does not tell."""
    try:
        return int(Path("/proc/sys/net/core", name).read_text())
    except OSError:
        return 0


class _Reception(NamedTuple):
    sample_count: int
    faults: list[str]  # the kinds of the device's events
    last_peak: float  # of I and Q in the last slot


def _receive_briefly(radio: RadioSettings, role: str) -> _Reception:
    # A listener may have been given just the uplink's carrier.
    only_uplink = role == "monitor" and radio.device_kind().needs_carriers and radio.uplink_hz and not radio.downlink_hz
    samples = np.zeros(radio.modem.grid.slot_samples, np.complex64)
    sample_count = 0
    with contextlib.closing(open_device(radio, role, "up" if only_uplink else "down")) as device:
        for _ in range(_SETTLING_READS):
            device.recv(samples)
        device.events()
        for _ in range(_TRIAL_READS):
            _, count = device.recv(samples)
            sample_count += count
        faults = sorted({event.kind for event in device.events()})
        if device.problem:
            raise DeviceError(device.problem)
    return _Reception(sample_count, faults, float(np.abs(samples.view(np.float32)).max()))


def _radio(radio: RadioSettings) -> Check:
    """Sets the radio up and receives for a moment. Nothing is transmitted."""
    if not radio.device:
        remedy = "add --device uhd:ARGS or soapy:ARGS, with --uplink and --downlink"
        return Check("radio", "note", "none was named", remedy)
    try:
        return _try_radio(radio)
    except (RPNCError, EOFError) as error:
        check = _from_error("radio", "fail", error)
        return check._replace(remedy=check.remedy or f"see {(_chosen_kind(radio) or DeviceKind).manual}")


def _try_radio(radio: RadioSettings) -> Check:
    kind = radio.device_kind()
    found = f"{radio.device} takes these settings and streams at {radio.modem.grid.rate_hz / 1e6:g} MS/s"
    try:
        reception = _receive_briefly(radio, kind.doctor_role)
    except OnlyListensError:
        reception = _receive_briefly(radio, "monitor")
        found += ", but it can only listen"
    if reception.faults or not reception.sample_count:
        found = f"the stream is not steady: {', '.join(reception.faults) or 'no samples'}"
        remedy = "use USB 3 or a gigabit port of its own, raise the socket buffers, or choose a lower rate"
        return Check("radio", "fail", found, remedy)
    if kind.clipping_remedy and reception.last_peak > _CLIPPING_LEVEL:
        return Check("radio", "fail", "the receiver is clipping", kind.clipping_remedy)
    return Check("radio", "ok", found)


def check_speed(profile: str, result: dict[str, Any]) -> Check:
    """`result` is what `rpnc bench` measures for the profile."""
    found = f"a radio of profile {profile} takes {max(result['load'].values()):.0%} of a core, with warm caches"
    if result["sustains_one_radio"]:
        return Check("speed", "ok", found)
    return Check("speed", "fail", found, "choose a slower profile; rpnc bench shows the fastest that fits")
