"""A radio on the emulated air, which runs in another process."""

import contextlib
import json
import mmap
import os
import socket
import struct
import time
from typing import Any

import numpy as np

from rpnc.air import protocol
from rpnc.errors import DeviceError
from rpnc.host import runtime
from rpnc.radio.devices.base import RECV_TIMEOUT_S, ClockReading, Device, DeviceRequest

_GREETING_TIMEOUT_S = 2.0
_UNANSWERED_S = 1.0  # after so long without a reply, the user is told
_MAX_MESSAGE_BYTES = 1024
_RECEIVE_ROW = 0  # of the shared memory
_FIRST_CELL_ROW = 1


class _AbsentError(DeviceError):
    """No air answers, though one may yet."""


def _lowest_clear_bit(bits: int) -> int:
    """Adding 1 carries into the lowest clear bit, which is the only one that it sets."""
    return (~bits & (bits + 1)).bit_length() - 1


class AirDevice(Device):
    """With the request's `wait_s`, it waits that long for the air to appear, and rejoins one that restarts."""

    _socket: socket.socket | None = None

    def __init__(self, request: DeviceRequest) -> None:
        super().__init__(request.tuning)
        self._name = request.argument
        grid = request.radio.modem.grid
        self._burst_samples = min(grid.slot_samples, 2 * grid.max_payload_samples)  # more than any burst has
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
        """Connect, and forget all about any earlier air."""
        memory, answer = self._greet()
        try:
            self._map(memory)
        except DeviceError:
            self.close()
            raise
        finally:
            os.close(memory)
        self._clock = ClockReading(answer["time"], answer["stamp"])
        self.epoch_ns = time.time_ns() - round(self.now() * 1e9 / self.tuning.rate_hz)
        self.problem = None
        # Receiving
        self._awaiting_reply = False
        self._unread = self._rows[_RECEIVE_ROW, :0]
        self._unread_time = 0  # of its first sample
        # Sending. A set of cells has a bit for each.
        self._reserved: np.ndarray | None = None
        self._busy_cells = 0
        self._cells_since_asking = 0

    def _map(self, memory: int) -> None:
        try:
            self._rows = np.frombuffer(mmap.mmap(memory, 0), np.complex64).reshape(protocol.ROWS, -1)
        except OSError as error:
            raise DeviceError(f"cannot map the air's memory: {error.strerror}; allow more address space") from None
        self._cell_samples = self._rows.shape[1] - 2 * protocol.PAD_SAMPLES
        if self._cell_samples < self._burst_samples:
            raise DeviceError(
                f"the air named {self._name} takes bursts of at most {self._cell_samples} samples, "
                "which is too few for this profile; shorten the slot or lower the rate"
            )

    def _greet(self) -> tuple[int, dict[str, Any]]:
        """Open the socket. Gives the descriptor of the shared memory, and the air's answer."""
        path = runtime.socket_path(self._name, "air")
        about = {"version": protocol.VERSION, "burst_samples": self._burst_samples, **self.tuning._asdict()}
        hello = json.dumps(about).encode()
        try:
            with runtime.connect(path, _GREETING_TIMEOUT_S) as connection:
                connection.send(hello)
                message, descriptors, _, _ = socket.recv_fds(connection, _MAX_MESSAGE_BYTES, 1, socket.MSG_CMSG_CLOEXEC)
                answer = json.loads(message)
                self._socket = connection.dup() if descriptors else None
        except (OSError, ValueError):
            others = [name for name in runtime.running("air") if name != self._name]
            hint = f"running: {', '.join(others)}" if others else f"start one with: rpnc air --name {self._name}"
            raise _AbsentError(f"no air named {self._name} answers; {hint}") from None
        if not self._socket:
            raise DeviceError(answer["error"])
        self._socket.settimeout(RECV_TIMEOUT_S)
        return descriptors[0], answer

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
                if self._clock.age_s > _UNANSWERED_S:
                    self.problem = f"the air named {self._name} does not answer"
            except (OSError, struct.error):
                self.close()
        first = self._unread_time
        samples = self._unread[:count]
        self._unread = self._unread[count:]
        self._unread_time += samples.size
        return first, samples

    def _fetch(self, connection: socket.socket, wanted: int) -> None:
        if not self._awaiting_reply:  # after a timeout, the last request still stands
            self._awaiting_reply = True
            self._cells_since_asking = 0
            connection.send(protocol.REQUEST.pack(protocol.READ, min(wanted, protocol.MAX_READ_SAMPLES), 0, 0, 0))
        reply = connection.recv(_MAX_MESSAGE_BYTES)
        first, count, offset, overflow, busy_cells, now, stamp_s = protocol.REPLY.unpack_from(reply)
        self._awaiting_reply = False
        self._clock = ClockReading(now, stamp_s)
        self.problem = None
        self._unread = self._rows[_RECEIVE_ROW, offset : offset + count]
        self._unread_time = first
        # The air may have replied before it saw the bursts sent since the request. Their cells are not free.
        self._busy_cells = busy_cells | self._cells_since_asking
        if len(reply) > protocol.REPLY.size:
            for (late_time,) in struct.iter_unpack("<q", reply[protocol.REPLY.size :]):
                self.report("late", late_time)
        if overflow:
            self.report("overflow", first)

    def _rejoin(self) -> None:
        self.problem = f"the air named {self._name} has gone"
        if not self._rejoins:
            raise EOFError(self.problem)
        time.sleep(RECV_TIMEOUT_S)
        try:
            self._join()
            self.report("restart")
        except DeviceError as error:
            self.problem = str(error)

    def change_slot(self, slot_samples: int) -> None:
        self._burst_samples = max(self._burst_samples, slot_samples)
        if self.tuning.tx_hz and self._cell_samples < slot_samples:  # the air sizes the cells as a radio joins
            self.close()
            self._join()
            self.report("restart")

    def reserve(self, count: int) -> np.ndarray:
        self._cell = _lowest_clear_bit(self._busy_cells) if count <= self._cell_samples else protocol.CELLS
        if self._cell >= protocol.CELLS:  # none is free and long enough, and `send` will report it
            return super().reserve(count)
        self._reserved = self._rows[_FIRST_CELL_ROW + self._cell, protocol.PAD_SAMPLES : protocol.PAD_SAMPLES + count]
        return self._reserved

    def send(self, time_samples: int, samples: np.ndarray) -> None:
        if samples is not self._reserved:
            self.reserve(samples.size)[:] = samples
        self._reserved = None
        if not self._socket or self._cell >= protocol.CELLS:
            self.report("tx_error", time_samples)
            return
        self._busy_cells |= 1 << self._cell
        self._cells_since_asking |= 1 << self._cell
        request = protocol.REQUEST.pack(protocol.SEND, samples.size, self._cell, time_samples, time.monotonic())
        try:
            self._socket.send(request)
        except OSError:
            self.report("tx_error", time_samples)

    def now(self) -> int:
        return int(self._clock.time + self._clock.age_s * self.tuning.rate_hz)

    def close(self) -> None:
        if self._socket:
            with contextlib.suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)  # frees the role, even if a child still has the descriptor
        self._drop_descriptor()

    def disown(self) -> None:
        """If the parent were killed, the child's copy of the socket would keep its role taken. So drop that copy."""
        super().disown()
        self._drop_descriptor()

    def _drop_descriptor(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None
