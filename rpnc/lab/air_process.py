"""The emulated air as a process of its own."""

import contextlib

from rpnc.air.changes import Changes
from rpnc.air.server import AirServer
from rpnc.host.status import Status
from rpnc.running.service import serve
from rpnc.settings import Settings


def run_air(name: str, settings: Settings) -> None:
    profile = settings.radio.modem
    with contextlib.closing(AirServer(name, settings.air, profile.grid.rate_hz, str(profile))) as server:

        def describe() -> Status:
            return server.status() | {"profile": str(profile), "rate_hz": profile.grid.rate_hz}

        serve(f"{name}-air", server.step, describe, settings.radio.realtime, {"change": Changes(server.medium).serve})
