"""The bound socket from which a peer asks for the samples that we transmit.

GNU Radio's REQ source never repeats a request. If our last run died with one unanswered, the source reconnects, and
waits in silence for ever. Any reply makes it ask again, but a REP socket cannot reply unasked. So this is a ROUTER,
which answers as a REP does, and which also sends an empty reply to a peer that connects and says nothing.

That takes the peer's ID, which a ROUTER tells only with a message. But it numbers its peers in turn. So we connect to
it ourselves now and then: the numbers between two such marks are those of the peers that came meanwhile.
"""

import contextlib
import errno
import os
import socket
import stat
import time
from typing import Any

import numpy as np

from rpnc.errors import DeviceError
from rpnc.radio.devices.zmq_sockets import REQUEST, load_zmq, new_socket

_MAX_REQUEST_BYTES = 4096  # it also bounds ZeroMQ's handshake
_MAX_PEERS = 16  # with a request standing, or to be roused at once. One is all that makes sense.
_ROUSE_S = 0.25  # a peer that has something to ask does so well within this
_MARK_ADDRESS = "inproc://mark"
_MARK = b"mark"
_ID_BYTES = 5  # a zero, and a number of 32 bits
_ID_NUMBERS = 1 << 32
_IPC = "ipc://"
_ANY_HOST = ("0.0.0.0", "[::]")


class Replier:
    def __init__(self, context: Any, address: str) -> None:
        zmq = self._zmq = load_zmq()
        self._context = context
        self.socket = new_socket(context, zmq.ROUTER, address)
        self.socket.router_mandatory = True  # a reply to a peer that has gone fails, instead of vanishing
        self.socket.maxmsgsize = _MAX_REQUEST_BYTES
        self._requests: dict[bytes, int | None] = {}  # by peer: the most samples that it wants, if it says
        self._last_asker = b""
        self._silent_peers: set[bytes] = set()
        self._rouse_at_s = 0.0

        self.socket.bind(_MARK_ADDRESS)
        self._marker = self._send_mark()
        first_mark, _ = self.socket.recv_multipart()
        self._marked_number = int.from_bytes(first_mark, "big")
        self._bind(address)

    def _bind(self, address: str) -> None:
        try:
            if address.startswith(_IPC):
                _refuse_taken_path(address.removeprefix(_IPC))
            self.socket.bind(address)
        except (OSError, self._zmq.ZMQError) as error:
            self._marker.close()
            raise DeviceError(f"cannot bind tx={address}: {_explain(error)}") from None
        self._bound_address: str = self.socket.last_endpoint.decode()

    # Requests and replies

    def read_requests(self) -> None:
        for _ in range(_MAX_PEERS):
            if not self.socket.getsockopt(self._zmq.EVENTS) & self._zmq.POLLIN:
                break
            peer, *frames = self.socket.recv_multipart()
            if frames == [_MARK]:
                self._note_mark(int.from_bytes(peer, "big"))
            else:
                self._note_request(peer, frames[-1])
        if time.monotonic() > self._rouse_at_s:
            self._rouse_silent_peers()

    def _note_request(self, peer: bytes, request: bytes) -> None:
        """srsRAN's request is one byte, which means nothing."""
        if len(self._requests) >= _MAX_PEERS:
            del self._requests[next(iter(self._requests))]
        self._requests[peer] = REQUEST.unpack(request)[0] if len(request) == REQUEST.size else None
        self._last_asker = peer
        self._silent_peers.discard(peer)
        self._rouse_at_s = time.monotonic() + _ROUSE_S

    @property
    def is_asked(self) -> bool:
        return bool(self._requests)

    def wanted(self, available_samples: int) -> int:
        """How many of them the oldest request takes."""
        most_samples = next(iter(self._requests.values()))
        return available_samples if most_samples is None else min(most_samples, available_samples)

    def reply(self, samples: np.ndarray) -> bool:
        """To the oldest request. False if its peer has gone."""
        peer = next(iter(self._requests))
        del self._requests[peer]
        return self._send(peer, samples.tobytes())

    def _send(self, peer: bytes, reply: bytes) -> bool:
        try:
            self.socket.send_multipart([peer, b"", reply], self._zmq.NOBLOCK)
        except self._zmq.ZMQError:
            return False
        return True

    # Peers that say nothing

    def _send_mark(self) -> Any:
        marker = new_socket(self._context, self._zmq.DEALER, _MARK_ADDRESS)
        marker.connect(_MARK_ADDRESS)
        marker.send(_MARK)
        return marker

    def _note_mark(self, number: int) -> None:
        newcomers = min((number - self._marked_number - 1) % _ID_NUMBERS, _MAX_PEERS)
        numbers = ((number - back) % _ID_NUMBERS for back in range(1, newcomers + 1))
        self._silent_peers = {each.to_bytes(_ID_BYTES, "big") for each in numbers} - {self._last_asker}
        self._marked_number = number

    def _rouse_silent_peers(self) -> None:
        for peer in self._silent_peers:
            self._send(peer, b"")
        self._silent_peers.clear()
        self._marker.close()
        self._marker = self._send_mark()
        self._rouse_at_s = time.monotonic() + _ROUSE_S

    # Forks

    def drop_descriptors(self) -> None:
        """A forked child's copies would keep the address taken, and keep the peer from seeing the parent go."""
        for name in os.listdir("/proc/self/fd"):
            with contextlib.suppress(OSError):  # it is no socket
                if self._bound_address in _addresses_of(int(name)):
                    os.close(int(name))


def _addresses_of(descriptor: int) -> list[str]:
    """Those that could have been bound to give this socket's own end, as ZeroMQ writes them."""
    borrowed = socket.socket(fileno=descriptor)
    try:
        family, socket_type, name = borrowed.family, borrowed.type, borrowed.getsockname()
    finally:
        borrowed.detach()
    if family == socket.AF_UNIX:
        return [_IPC + os.fsdecode(name).replace("\0", "@")]
    if family not in (socket.AF_INET, socket.AF_INET6) or socket_type != socket.SOCK_STREAM:
        return []
    host, port, *_ = name
    own_host = host if family == socket.AF_INET else f"[{host}]"
    return [f"tcp://{each}:{port}" for each in (own_host, *_ANY_HOST)]


def _refuse_taken_path(path: str) -> None:
    """ZeroMQ deletes whatever is at a path that it binds. Only a socket that was left behind may go."""
    if path.startswith("@") or not os.path.lexists(path):
        return
    if not stat.S_ISSOCK(os.lstat(path).st_mode):
        raise FileExistsError(errno.EEXIST, path)
    with socket.socket(socket.AF_UNIX) as caller:
        caller.setblocking(False)
        if caller.connect_ex(path) != errno.ECONNREFUSED:
            raise OSError(errno.EADDRINUSE, path)


def _explain(error: Any) -> str:
    """As "cause; remedy"."""
    if error.errno == errno.EADDRINUSE:
        return "it is in use; stop the program that has it, and check that rx and tx are not swapped"
    if error.errno == errno.EEXIST:
        return "a file that is no socket is there; choose another path"
    if error.errno in (errno.ENODEV, errno.EADDRNOTAVAIL):
        return "that is not an address of this host; give one in numbers, such as 127.0.0.1"
    return f"{os.strerror(error.errno)}; check the address"
