"""ZeroMQ itself, and the socket that asks a peer for samples."""

import contextlib
import struct
from typing import Any

import numpy as np

from rpnc.errors import DeviceError

REQUEST = struct.Struct("<I")  # GNU Radio's: the most samples that are wanted
_EVENT = struct.Struct("=H")  # how a message from a socket's monitor begins
_SAMPLE = np.dtype("<c8")
_MAX_REPLY_BYTES = 1 << 27  # a peer may ignore the count that was asked for. One that sends more is disconnected.


def load_zmq() -> Any:
    try:
        import zmq
    except ImportError:
        raise DeviceError("pyzmq is not installed; install it with: pip install pyzmq") from None
    return zmq


def new_socket(context: Any, socket_type: int, address: str) -> Any:
    socket = context.socket(socket_type)
    socket.linger = 0
    socket.ipv6 = address.startswith("tcp://[")
    return socket


class Requester:
    """A REQ socket that keeps one request out."""

    def __init__(self, context: Any, address: str, wanted_samples: int) -> None:
        self._zmq = load_zmq()
        self._context = context
        self._address = address
        self._request = REQUEST.pack(wanted_samples)
        self.is_refused = False  # the last peer hung up during the handshake, as a socket of another type does
        self._connect()

    def _connect(self) -> None:
        zmq = self._zmq
        self._socket = new_socket(self._context, zmq.REQ, self._address)
        self._socket.maxmsgsize = _MAX_REPLY_BYTES
        self._events = self._socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED)
        self.sockets = [self._socket, self._events]  # to wait on
        self._has_asked = False
        self._has_met = False
        self._has_gone = False
        try:
            self._socket.connect(self._address)
        except zmq.ZMQError as error:
            cause = zmq.strerror(error.errno)
            raise DeviceError(f"cannot connect to rx={self._address}: {cause}; check the address") from None

    def ask(self) -> None:
        """Not before the first read, since what it fetches is taken from whoever else reads this address."""
        # Once the peer has gone, its successor might answer, and seem to continue the stream.
        if not self._has_asked and not self._has_gone:
            with contextlib.suppress(self._zmq.Again):  # a refused handshake leaves nowhere to queue the request
                self._socket.send(self._request, self._zmq.NOBLOCK)
                self._has_asked = True

    def take(self, ready: list[Any]) -> np.ndarray | None:
        """The reply's samples, if `ready` has its socket. None if the peer has gone, and all it sent is read."""
        if self._events in ready:
            self._read_events()
        if self._socket in ready:
            reply = b"".join(self._socket.recv_multipart())
            self._has_asked = False
            self.ask()
            return self._samples_in(reply)
        if self._has_gone:
            # A REQ socket would wait for ever for the reply that the last peer owed it. So it is replaced.
            self.close()
            self._connect()
            return None
        return np.empty(0, np.complex64)

    def _read_events(self) -> None:
        while self._events.poll(0):
            (event,) = _EVENT.unpack_from(self._events.recv_multipart()[0])
            if event == self._zmq.EVENT_DISCONNECTED:
                self._has_gone = True
            else:
                self._has_met = True
            self.is_refused = not self._has_met

    def close(self) -> None:
        """In this order: ZeroMQ's own thread waits for ever to report an event that has no room or no reader."""
        if not self._socket.closed:
            self._read_events()
            self._socket.disable_monitor()
            self._events.close(linger=0)
            self._socket.close()

    def _samples_in(self, reply: bytes) -> np.ndarray:
        if len(reply) % _SAMPLE.itemsize:
            raise DeviceError(
                f"rx={self._address} sent {len(reply)} bytes, which is no whole number of complex64 samples; "
                "set the sink's type to complex, and Pass Tags to No"
            )
        samples = np.frombuffer(reply, _SAMPLE)
        if np.isfinite(samples.view("<f4")).all():
            return samples
        return np.nan_to_num(samples, posinf=0, neginf=0)
