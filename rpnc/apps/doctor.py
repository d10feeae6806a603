"""What `rpnc doctor` checks."""

import contextlib
import os
import platform
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rpnc.errors import RPNCError
from rpnc.host import rights
from rpnc.radio.devices import open_device
from rpnc.radio.devices.usrp_setup import load_uhd
from rpnc.settings import Settings

_SOCKET_BUFFER_BYTES = {"rmem_max": 50_000_000, "wmem_max": 1_048_576}


class Check(NamedTuple):
    name: str
    verdict: str  # "ok"; "note", for what the chosen device does not need; or "fail"
    found: str
    remedy: str = ""


def run_checks(settings: Settings) -> Iterator[Check]:
    """It looks for no USRP unless the settings name one, since discovery broadcasts on the network."""
    usrp = str(settings.radio.device).lower().startswith("uhd")
    yield Check("numpy", "ok", f"{np.__version__} on Python {platform.python_version()}")
    try:
        load_uhd()
        yield Check("UHD", "ok", "the binding loads, and suits this numpy")
    except RPNCError as error:
        found, _, remedy = str(error).partition("; ")
        yield Check("UHD", "fail" if usrp else "note", f"{found} (only USRPs need it)", remedy)
    yield _tap(settings.link.tap)
    yield _socket_buffers()
    yield _radio(settings)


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
    remedies = []
    for name, wanted in _SOCKET_BUFFER_BYTES.items():
        try:
            enough = int(Path("/proc/sys/net/core", name).read_text()) >= wanted
        except OSError:
            enough = False
        remedies += [] if enough else [f"net.core.{name}={wanted}"]
    if remedies:
        return Check(
            "socket buffers", "note", "not known to suffice for an N210 or X310", f"sysctl -w {' '.join(remedies)}"
        )
    return Check("socket buffers", "ok", "large enough for an Ethernet USRP")


def _radio(settings: Settings) -> Check:
    """Sets the radio up as a node's and receives for a moment. Nothing is transmitted."""
    radio = settings.radio
    if not radio.device:
        return Check("radio", "note", "none was named", "add --device uhd:ARGS with --uplink and --downlink")
    try:
        role = "a" if radio.device.lower().startswith("uhd") else "monitor"
        with contextlib.closing(open_device(radio, role, "down")) as device:
            samples, got = np.zeros(radio.modem.grid.slot_samples, np.complex64), 0
            for _ in range(20):
                got += device.recv(samples)[1]
            faults = sorted({event.kind for event in device.events()})
    except (RPNCError, EOFError) as error:
        found, _, remedy = str(error).partition("; ")
        return Check("radio", "fail", found, remedy or "see docs/hardware.md")
    if faults or not got:
        remedy = "use USB 3 or a gigabit port of its own, raise the socket buffers, or choose a lower rate"
        return Check("radio", "fail", f"the stream is not steady: {', '.join(faults) or 'no samples'}", remedy)
    if role == "a" and np.abs(samples.view(np.float32)).max() > 0.95:
        return Check("radio", "fail", "the receiver is clipping", "lower rx_gain_db, or add attenuation")
    return Check(
        "radio", "ok", f"{radio.device} takes these settings and streams at {radio.modem.grid.rate_hz / 1e6:g} MS/s"
    )


def check_speed(profile: str, result: dict[str, Any]) -> Check:
    """`result` is what `rpnc bench` measures for the profile."""
    found = f"a radio of profile {profile} takes {max(result['load'].values()):.0%} of a core, with warm caches"
    if result["sustains_one_radio"]:
        return Check("speed", "ok", found)
    return Check("speed", "fail", found, "choose a slower profile; rpnc bench shows the fastest that fits")
