"""Changing a running air's settings, at the request of `rpnc air --change`."""

import socket
import threading

from rpnc.air.medium import Medium
from rpnc.errors import InputError
from rpnc.host.status import Status, send_json
from rpnc.settings import Settings, is_of_the_air, setting_name

_FIXED_AT_JOINING = ("ppm", "ppm_a", "ppm_b", "ppm_relay")


class Changes:
    """A change is made whole or not at all, and on the caller's thread, so that the air need not pause."""

    def __init__(self, medium: Medium) -> None:
        self._medium = medium
        self._lock = threading.Lock()

    def serve(self, connection: socket.socket, request: Status) -> None:
        """The reply has each named setting's old and new value."""
        values = request.get("values")
        if not isinstance(values, dict):
            raise InputError("a change needs values, by their settings' names")
        names = [_changeable(key) for key in values]
        with self._lock:
            old = Settings(air=self._medium.settings)
            new = old.updated(values)
            self._medium.precompile(new.air)
            self._medium.change(new.air)
        send_json(connection, {"changed": {name: [old[name], new[name]] for name in names}})


def _changeable(key: str) -> str:
    name = setting_name(key)
    if not is_of_the_air(name):
        raise InputError(f"{name} is a setting of the stations, not of the air; restart them with it")
    if name in _FIXED_AT_JOINING:
        raise InputError(f"{name} cannot change while the air runs: a radio's oscillator is fixed when it joins")
    return name
