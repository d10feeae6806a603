"""ZeroMQ itself, and the socket that asks a peer for samples."""

import struct
from typing import Any

import numpy as np

from rpnc.errors import DeviceError

REQUEST = struct.Struct("<I")  # GNU Radio's: the most samples that are wanted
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
    """A REQ socket that always has one request out."""

    def __init__(self, context: Any, address: str, wanted_samples: int) -> None:
        self._zmq = load_zmq()
        self._context = context
        self._address = address
        self._request = REQUEST.pack(wanted_samples)
        self._connect()

    def _connect(self) -> None:
        zmq = self._zmq
        self._socket = new_socket(self._context, zmq.REQ, self._address)
        self._socket.maxmsgsize = _MAX_REPLY_BYTES
        self._disconnections = self._socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        self.sockets = [self._socket, self._disconnections]  # to wait on
        try:
            self._socket.connect(self._address)
        except zmq.ZMQError as error:
            cause = zmq.strerror(error.errno)
            raise DeviceError(f"cannot connect to rx={self._address}: {cause}; check the address") from None
        self._has_asked = False

    def ask(self) -> None:
        """Not before the first read, since what it fetches is taken from whoever else reads this address."""
        if not self._has_asked:
            self._socket.send(self._request)
            self._has_asked = True

    def take(self, ready: list[Any]) -> np.ndarray | None:
        """The reply's samples, if `ready` has its socket. None if the peer has gone, and all it sent is read."""
        has_gone = self._disconnections in ready
        if self._socket in ready:
            reply = b"".join(self._socket.recv_multipart())
            if not has_gone:  # or its successor might answer, and seem to continue the stream
                self._socket.send(self._request)
            return self._samples_in(reply)
        if has_gone:
            self._reconnect()
            return None
        return np.empty(0, np.complex64)

    def _reconnect(self) -> None:
        """A REQ socket would wait for ever for the reply that the last peer owed it. So it is replaced."""
        self._socket.disable_monitor()
        self._disconnections.close(linger=0)
        self._socket.close()
        self._connect()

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
