"""A radio on the emulated air, which runs in another process."""

import json
import mmap
import os
import socket
import struct
import time

import numpy as np

from rpnc import runtime
from rpnc.air import protocol
from rpnc.errors import DeviceError
from rpnc.radio.devices.base import RECV_TIMEOUT_S, Device, Event, Tuning

_GREETING_TIMEOUT_S = 2.0


class _AbsentError(DeviceError):
    """No air answers, though one may yet."""


class AirDevice(Device):
    """With `wait_s`, it waits that long for the air to appear, and rejoins one that restarts."""

    def __init__(self, name: str, tuning: Tuning, wait_s: float = 0.0) -> None:
        super().__init__(tuning)
        self._name, self._rejoins = name, wait_s > 0
        self._socket: socket.socket | None = None
        deadline = time.monotonic() + wait_s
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
            hint = (
                f"running: {', '.join(others)}" if others else f"start one with: rpnc air --name {self._name}"
            )
            raise _AbsentError(f"no air named {self._name} answers; {hint}") from None
        if not self._socket:
            raise DeviceError(answer["error"])
        self._socket.settimeout(RECV_TIMEOUT_S)
        self._samples = np.frombuffer(mmap.mmap(descriptors[0], 0), np.complex64)
        os.close(descriptors[0])
        self._clock = (answer["time"], answer["stamp"])
        self.epoch_ns = time.time_ns() - round(self.now() * 1e9 / self.tuning.rate_hz)
        self._asked = False
        self._unread = self._samples[:0]
        self._time = self._tx_used = self._tx_used_when_asked = 0
        self.problem = None

    def recv(self, out: np.ndarray) -> tuple[int, int]:
        if not self._socket:
            self._rejoin()
        elif not self._unread.size:
            try:
                self._fetch(self._socket, out.size)
            except TimeoutError:
                if time.monotonic() - self._clock[1] > 1:
                    self.problem = f"the air named {self._name} does not answer"
            except (OSError, struct.error):
                self.close()
        count = min(out.size, self._unread.size)
        out[:count], self._unread = self._unread[:count], self._unread[count:]
        self._time += count
        return self._time - count, count

    def _fetch(self, connection: socket.socket, count: int) -> None:
        if not self._asked:
            connection.send(
                protocol.REQUEST.pack(protocol.READ, min(count, protocol.MAX_READ_SAMPLES), 0, 0, 0)
            )
            self._asked, self._tx_used_when_asked = True, self._tx_used
        reply = connection.recv(1024)
        self._time, count, offset, overflow, *clock = protocol.REPLY.unpack_from(reply)
        self._asked, self._clock, self.problem = False, (clock[0], clock[1]), None
        if (
            self._tx_used == self._tx_used_when_asked
        ):  # the air copies each burst before it answers a later read
            self._tx_used = 0
        self._unread = self._samples[offset : offset + count]
        self._events.extend(
            Event("late", at) for (at,) in struct.iter_unpack("<q", reply[protocol.REPLY.size :])
        )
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

    def send(self, time_samples: int, samples: np.ndarray) -> None:
        offset = self._tx_used
        if not self._socket or offset + samples.size > protocol.TX_SAMPLES:
            self._events.append(Event("tx_error", time_samples))
            return
        self._samples[protocol.RX_SAMPLES + offset :][: samples.size] = samples
        self._tx_used += samples.size
        try:
            request = (protocol.SEND, samples.size, offset, time_samples, time.monotonic())
            self._socket.send(protocol.REQUEST.pack(*request))
        except OSError:
            self._events.append(Event("tx_error", time_samples))

    def now(self) -> int:
        return int(self._clock[0] + (time.monotonic() - self._clock[1]) * self.tuning.rate_hz)

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None
