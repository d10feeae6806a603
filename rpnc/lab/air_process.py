"""The emulated air as a process of its own."""

import contextlib

from rpnc.air.server import AirServer
from rpnc.running.service import serve
from rpnc.settings import Settings


def run_air(name: str, settings: Settings) -> None:
    profile = settings.radio.modem
    with contextlib.closing(AirServer(name, settings.air, profile.grid.rate_hz)) as server:
        serve(f"{name}-air", server.step, lambda: server.status() | {"profile": str(profile)}, settings.radio.realtime)
