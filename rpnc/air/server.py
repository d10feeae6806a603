"""The air in real time: one thread, serving radios in other processes."""

import json
import logging
import math
import mmap
import os
import select
import socket
import struct
import time
import weakref
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rpnc.air import protocol
from rpnc.air.medium import Medium
from rpnc.air.radio import Radio
from rpnc.errors import DeviceError, RPNCError
from rpnc.host.runtime import Listener
from rpnc.settings import AirSettings, Settings

log = logging.getLogger(__name__)
_MAX_CLIENTS = 64
_IDLE_S = 0.1


@dataclass
class _Client:
    radio: Radio
    rows: np.ndarray
    lent: "weakref.WeakValueDictionary[int, np.ndarray]" = field(default_factory=weakref.WeakValueDictionary)
    wanted: int | None = None  # the size of the read that it waits for
    streaming: bool = False
    late: list[int] = field(default_factory=list)


class AirServer:
    def __init__(self, name: str, settings: AirSettings, rate_hz: float, profile: str | None = None) -> None:
        """The name of its `profile` is only for the user of a radio that has another rate."""
        self._profile = profile
        self.medium = Medium(settings, rate_hz, live=True)
        self.medium.precompile()
        self._listener = Listener(name, "air")
        self._clients: dict[socket.socket, _Client | None] = {}
        self._began = time.monotonic()

    def step(self) -> None:
        """Wait for the next message or due read. Messages go first, so no burst misses its receivers."""
        due_s, connection = min(self._reads(), key=lambda read: read[0], default=(math.inf, None))
        wait_s = min(max(due_s - self._now_s(), 0), _IDLE_S)
        ready = select.select([self._listener.socket, *self._clients], [], [], wait_s)[0]
        for source in ready:
            if source is self._listener.socket:
                self._accept()
            else:
                self._guarded(self._receive, source)
        if not ready and connection and due_s <= self._now_s():
            self._guarded(self._answer, connection)

    def status(self) -> dict[str, Any]:
        names = sorted(radio.name for radio in list(self.medium.radios))
        settings = self.medium.settings
        return {
            "role": "air",
            "state": "up",
            "snr_db": settings.snr_db,
            "loss": settings.loss,
            "gain_a_db": settings.gain_a_db,
            "gain_b_db": settings.gain_b_db,
            "settings": Settings(air=settings).changes(["air"]),
            "radios": names,
            "counts": dict(self.medium.counts),
        }

    def close(self) -> None:
        self._listener.close()
        for connection in list(self._clients):
            self._drop(connection)

    def _now_s(self) -> float:
        return time.monotonic() - self._began

    def _reads(self) -> list[tuple[float, socket.socket | None]]:
        return [
            (self.medium.ready_s(client.radio, client.wanted), connection)
            for connection, client in self._clients.items()
            if client and client.wanted is not None
        ]

    def _accept(self) -> None:
        connection = self._listener.socket.accept()[0]
        connection.setblocking(False)
        self._clients[connection] = None
        if len(self._clients) > _MAX_CLIENTS:
            self.medium.counts["refused_radios"] += 1
            self._drop(connection)

    def _drop(self, connection: socket.socket) -> None:
        if client := self._clients.pop(connection):
            self.medium.detach(client.radio)
            log.info("%s left", client.radio.name)
        connection.close()

    def _guarded(self, action: Any, connection: socket.socket) -> None:
        """A radio that has gone, or talks nonsense, costs only its own connection."""
        try:
            action(connection)
        except (OSError, EOFError):
            self._drop(connection)
        except (ValueError, LookupError, TypeError, struct.error):
            self.medium.counts["bad_messages"] += 1
            self._drop(connection)

    def _receive(self, connection: socket.socket) -> None:
        message, client = connection.recv(1024), self._clients[connection]
        if not message:
            raise EOFError
        if client is None:
            self._greet(connection, json.loads(message))
            return
        kind, count, cell, burst_time, stamp = protocol.REQUEST.unpack(message)
        if kind == protocol.READ:
            if not client.streaming:  # as on a USRP, no samples pile up while a process is still starting
                client.streaming, client.radio.position = True, math.ceil(client.radio.time_at(self._now_s()))
            client.wanted = min(count, protocol.MAX_READ_SAMPLES)
            return
        samples = client.rows[1 + cell, : count + 2 * protocol.PAD_SAMPLES]
        if len(client.lent) < protocol.CELLS // 2:
            client.lent[cell] = samples
        else:  # a slow receiver must not use up the sender's cells
            samples = samples.copy()
        if not self.medium.transmit(client.radio, burst_time, samples, stamp - self._began):
            client.late = [*client.late, burst_time][-protocol.MAX_LATE_REPORTS :]

    def _greet(self, connection: socket.socket, hello: dict[str, Any]) -> None:
        try:
            if hello["version"] != protocol.VERSION:
                raise DeviceError("this air is from another version of RPNC; restart it")
            if hello["rate_hz"] != self.medium.rate_hz:
                rates = f"{self.medium.rate_hz / 1e6:g} MS/s, this radio's has {hello['rate_hz'] / 1e6:g}"
                advice = f"the air has --profile {self._profile}" if self._profile else "give both the same --profile"
                raise DeviceError(f"profile mismatch: the air's profile has {rates}; {advice}")
            row_samples = protocol.row_samples(int(hello.get("burst_samples", 0)))
            tx_hz = hello["tx_hz"] and float(hello["tx_hz"])
            radio = self.medium.attach(str(hello["name"]), float(hello["rx_hz"]), tx_hz, self._now_s())
        except RPNCError as error:
            connection.send(json.dumps({"error": str(error)}).encode())
            return
        size = 8 * protocol.ROWS * row_samples
        with os.fdopen(os.memfd_create("rpnc-air"), "r+b") as memory:
            os.fchmod(memory.fileno(), 0o600)
            memory.truncate(size)
            rows = np.frombuffer(mmap.mmap(memory.fileno(), size), np.complex64).reshape(protocol.ROWS, -1)
            self._clients[connection] = _Client(radio, rows)
            clock = {"time": radio.time_at(self._now_s()), "stamp": time.monotonic()}
            socket.send_fds(connection, [json.dumps(clock).encode()], [memory.fileno()])
        log.info("%s joined", radio.name)

    def _answer(self, connection: socket.socket) -> None:
        client = self._clients[connection]
        assert client and client.wanted is not None
        radio, count, client.wanted = client.radio, client.wanted, None
        overflow = self.medium.catch_up(radio, count, self._now_s())
        first, count = radio.position, 0 if overflow else count
        offset = self.medium.read(radio, count, client.rows[0]) if count else 0
        stamp = time.monotonic()
        busy = sum(1 << cell for cell in client.lent)
        reply = protocol.REPLY.pack(first, count, offset, overflow, busy, radio.time_at(stamp - self._began), stamp)
        connection.send(reply + struct.pack(f"<{len(client.late)}q", *client.late))
        client.late = []
