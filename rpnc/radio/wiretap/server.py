"""The wiretap's end in a station. Until somebody calls, it has nothing to do."""

import socket
import threading
from collections.abc import Callable

from rpnc import wire
from rpnc.errors import DeviceError
from rpnc.host.status import MESSAGE_BYTES, Handler, Status, send_json
from rpnc.profiles import AdaptiveProfile
from rpnc.radio.mac.port import Port
from rpnc.radio.mac.relay import Relay
from rpnc.radio.mac.station import Station
from rpnc.radio.sockets.outbox import Outbox
from rpnc.radio.wiretap import protocol
from rpnc.radio.wiretap.crafted_port import CraftedFirst
from rpnc.radio.wiretap.readers import Readers
from rpnc.radio.wiretap.scope import Scope
from rpnc.radio_header import RadioFrame

MAX_VIEWERS = 4
_AMPLIFYING = (
    "this relay never decodes the bursts that it amplifies, so their frames are missing here; "
    "tap a node, or run the relay with --set relaying=decode"
)


class Wiretap:
    """Put it `around` a node's port, and then `attach` the station. `facts` go with each glimpse."""

    def __init__(self, facts: Callable[[], Status]) -> None:
        self.handlers: dict[str, Handler] = {
            protocol.FRAMES: self._serve_frames,
            protocol.SEND: self._serve_sender,
            protocol.GLIMPSES: self._serve_glimpses,
        }
        self._facts = facts
        self._crafted = Outbox()
        self._crafted_frames = 0
        self._scopes: tuple[Scope, ...] = ()  # replaced and never changed
        self._lock = threading.Lock()  # among the callers' threads

    def around(self, port: Port) -> Port:
        return CraftedFirst(self._crafted, port)

    def attach(self, station: Station) -> None:
        self._station = station
        self._readers = Readers(station)
        if isinstance(station, Relay):
            station.pull = self._crafted.pull

    def copy_frames_to(self, capture: Callable[[RadioFrame], None]) -> None:
        """Every frame, good or bad, in the order of time. It is called on the station's thread, and must not block."""
        self._readers.copy_to(capture)

    def close(self) -> None:
        """Hand on the frames that still wait for their turn."""
        self._readers.close()

    def move_to(self, station: Station) -> None:
        """A node has followed its relay to another profile, and this station takes its place. Callers stay."""
        with self._lock:
            self._station = station
            for scope in self._scopes:
                scope.resize(station.grid.slot_samples)
            self._replace_scopes(self._scopes)
        self._readers.move_to(station)

    def after_step(self) -> None:
        self._readers.flush()
        if self._scopes and self._station.heard:
            for scope in self._scopes:
                scope.take_burst(self._station.heard)

    def status(self) -> Status:
        return {
            "readers": len(self._readers),
            "viewers": len(self._scopes),
            "crafted_frames": self._crafted_frames,
            "crafted_waiting": len(self._crafted),
        }

    def drops(self) -> dict[str, int]:
        return {cause: frames for cause, frames in self._readers.drops.copy().items() if frames}

    # Each caller's own thread

    def _serve_frames(self, connection: socket.socket, request: Status) -> None:
        station = self._station
        is_adaptive_relay = station.role == "relay" and isinstance(station.profile, AdaptiveProfile)
        may_amplify = is_adaptive_relay and station.settings.relaying != "decode"
        self._readers.serve(connection, request, notice=_AMPLIFYING if may_amplify else None)

    def _serve_sender(self, connection: socket.socket, request: Status) -> None:
        send_json(connection, {})
        while frame := connection.recv(MESSAGE_BYTES):
            self._crafted.put(wire.whole_frame(frame), slot=None, positions=self._station.grid.max_frames)
            with self._lock:
                self._crafted_frames += 1
            send_json(connection, {})

    def _serve_glimpses(self, connection: socket.socket, request: Status) -> None:
        scope = Scope(self._station.grid.slot_samples)
        with self._lock:
            if len(self._scopes) == MAX_VIEWERS:
                raise DeviceError(f"this station has {MAX_VIEWERS} viewers already; close one")
            self._replace_scopes((*self._scopes, scope))
        try:
            send_json(connection, {})
            while connection.recv(MESSAGE_BYTES):
                glimpse = scope.glimpse()
                glimpse.facts = self._facts()
                protocol.send_glimpse(connection, glimpse)
        finally:
            with self._lock:
                self._replace_scopes(tuple(other for other in self._scopes if other is not scope))

    def _replace_scopes(self, scopes: tuple[Scope, ...]) -> None:
        self._scopes = scopes
        self._station.stream.listeners = [scope.take_samples for scope in scopes]
