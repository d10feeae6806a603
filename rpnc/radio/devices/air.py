"""A radio on the emulated air, which runs in another process."""

import contextlib
import json
import mmap
import os
import socket
import struct
import time

import numpy as np

from rpnc.air import protocol
from rpnc.errors import DeviceError
from rpnc.host import runtime
from rpnc.radio.devices.base import RECV_TIMEOUT_S, Device, DeviceRequest, Event

_GREETING_TIMEOUT_S = 2.0


class _AbsentError(DeviceError):
    """No air answers, though one may yet."""


class AirDevice(Device):
    """With the request's `wait_s`, it waits that long for the air to appear, and rejoins one that restarts."""

    _socket: socket.socket | None = None

    def __init__(self, request: DeviceRequest) -> None:
        super().__init__(request.tuning)
        self._name = request.argument
        self._rejoins = request.wait_s > 0
        deadline = time.monotonic() + request.wait_s
        while not self._socket:
            try:
                self._join()
            except _AbsentError:
                if time.monotonic() >= deadline:
                    raise
                time.sleep(RECV_TIMEOUT_S / 2)

    def _join(self) -> None:
        path = runtime.socket_path(self._name, "air")
        hello = json.dumps({"version": protocol.VERSION, **self.tuning._asdict()}).encode()
        try:
            with runtime.connect(path, _GREETING_TIMEOUT_S) as connection:
                connection.send(hello)
                message, descriptors, _, _ = socket.recv_fds(connection, 1024, 1, socket.MSG_CMSG_CLOEXEC)
                answer = json.loads(message)
                self._socket = connection.dup() if descriptors else None
        except (OSError, ValueError):
            others = [name for name in runtime.running("air") if name != self._name]
            hint = f"running: {', '.join(others)}" if others else f"start one with: rpnc air --name {self._name}"
            raise _AbsentError(f"no air named {self._name} answers; {hint}") from None
        if not self._socket:
            raise DeviceError(answer["error"])
        self._socket.settimeout(RECV_TIMEOUT_S)
        self._rows = np.frombuffer(mmap.mmap(descriptors[0], 0), np.complex64).reshape(-1, protocol.ROW_SAMPLES)
        self._reserved: np.ndarray | None = None
        os.close(descriptors[0])
        self._clock = (answer["time"], answer["stamp"])
        self.epoch_ns = time.time_ns() - round(self.now() * 1e9 / self.tuning.rate_hz)
        self._asked = False
        self._unread = self._rows[0, :0]
        self._time = self._busy_cells = self._cells_since_asking = 0
        self.problem = None

    def recv(self, out: np.ndarray) -> tuple[int, int]:
        first, samples = self.borrow(out.size)
        out[: samples.size] = samples
        return first, samples.size

    def borrow(self, count: int) -> tuple[int, np.ndarray]:
        if not self._socket:
            self._rejoin()
        elif not self._unread.size:
            try:
                self._fetch(self._socket, count)
            except TimeoutError:
                if time.monotonic() - self._clock[1] > 1:
                    self.problem = f"the air named {self._name} does not answer"
            except (OSError, struct.error):
                self.close()
        samples, self._unread = self._unread[:count], self._unread[count:]
        self._time += samples.size
        return self._time - samples.size, samples

    def _fetch(self, connection: socket.socket, count: int) -> None:
        if not self._asked:
            self._asked, self._cells_since_asking = True, 0
            connection.send(protocol.REQUEST.pack(protocol.READ, min(count, protocol.MAX_READ_SAMPLES), 0, 0, 0))
        reply = connection.recv(1024)
        self._time, count, offset, overflow, busy, now, stamp = protocol.REPLY.unpack_from(reply)
        self._asked, self._clock, self.problem = False, (now, stamp), None
        self._busy_cells = busy | self._cells_since_asking
        self._unread = self._rows[0, offset : offset + count]
        if len(reply) > protocol.REPLY.size:
            self._events.extend(Event("late", at) for (at,) in struct.iter_unpack("<q", reply[protocol.REPLY.size :]))
        if overflow:
            self._events.append(Event("overflow", self._time))

    def _rejoin(self) -> None:
        self.problem = f"the air named {self._name} has gone"
        if not self._rejoins:
            raise EOFError(self.problem)
        time.sleep(RECV_TIMEOUT_S)
        try:
            self._join()
            self._events.append(Event("restart"))
        except DeviceError as error:
            self.problem = str(error)

    def reserve(self, count: int) -> np.ndarray:
        self._cell = (~self._busy_cells & (self._busy_cells + 1)).bit_length() - 1  # the lowest free one
        if self._cell >= protocol.CELLS:
            return super().reserve(count)
        self._reserved = self._rows[1 + self._cell, protocol.PAD_SAMPLES : protocol.PAD_SAMPLES + count]
        return self._reserved

    def send(self, time_samples: int, samples: np.ndarray) -> None:
        if samples is not self._reserved:
            self.reserve(samples.size)[:] = samples
        cell, self._reserved = self._cell, None
        if self._socket and cell < protocol.CELLS:
            self._busy_cells |= 1 << cell
            self._cells_since_asking |= 1 << cell
            with contextlib.suppress(OSError):
                self._socket.send(
                    protocol.REQUEST.pack(protocol.SEND, samples.size, cell, time_samples, time.monotonic())
                )
                return
        self._events.append(Event("tx_error", time_samples))

    def now(self) -> int:
        return int(self._clock[0] + (time.monotonic() - self._clock[1]) * self.tuning.rate_hz)

    def close(self) -> None:
        if self._socket:
            with contextlib.suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)  # frees the role, even if a child still has the descriptor
        self._drop_descriptor()

    def disown(self) -> None:
        """Or the role would stay taken for as long as the child outlives a killed parent."""
        super().disown()
        self._drop_descriptor()

    def _drop_descriptor(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None
