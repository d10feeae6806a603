"""The socket of a running process, which only its owner can reach.

The process greets each caller with its status, as one JSON object, and that is all that `rpnc status` wants. A caller
may then make one request, such as {"request": "frames"}. The reply is a JSON object too, with "error" if the request is
refused. What follows depends on the request, and is only ever JSON or plain bytes.
"""

import contextlib
import itertools
import json
import os
import socket
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from rpnc.errors import DeviceError, InputError, RPNCError
from rpnc.host import runtime

STATUS_VERSION = 1
MESSAGE_BYTES = 1 << 16  # at most
_MAX_CALLERS = 64  # any more get the status alone
_REQUEST_WAIT_S = 2.0
Status = dict[str, Any]
# Serves a request on a thread of its own, and begins by replying. To refuse, it raises RPNCError.
Handler = Callable[[socket.socket, Status], None]


def send_json(connection: socket.socket, message: Status) -> None:
    connection.send(json.dumps(message).encode(), socket.MSG_NOSIGNAL)


def receive_json(connection: socket.socket) -> Status:
    """Raises EOFError if the other end has gone, and ValueError if it talks nonsense."""
    data = connection.recv(MESSAGE_BYTES)
    if not data:
        raise EOFError
    message = json.loads(data)
    if not isinstance(message, dict):
        raise ValueError("not a JSON object")
    return message


def hang_up(connection: socket.socket) -> None:
    """Unlike closing, this wakes a thread that waits on it, and works though a forked child has a copy."""
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)


def _share_priority(thread: threading.Thread) -> None:
    """No thread inherits a raised priority. But below the radio's, this one could be held up while it has the GIL."""
    assert thread.native_id
    with contextlib.suppress(OSError):  # it has ended already
        os.sched_setscheduler(thread.native_id, os.sched_getscheduler(0), os.sched_getparam(0))


class StatusServer:
    """A name that is taken gets a number."""

    def __init__(self, name: str, describe: Callable[[], Status], handlers: Mapping[str, Handler]) -> None:
        taken = runtime.running("status")
        numbered = itertools.chain([name], (f"{name}.{number}" for number in itertools.count(2)))
        self.name = next(free for free in numbered if free not in taken)
        self._listener = runtime.Listener(self.name, "status")
        self._describe = describe
        self._handlers = handlers
        self._callers: set[socket.socket] = set()
        threading.Thread(target=self._serve, name="rpnc status", daemon=True).start()

    def _serve(self) -> None:
        while True:
            try:
                connection = self._listener.socket.accept()[0]
            except OSError:
                return
            if self._greet(connection) and len(self._callers) < _MAX_CALLERS:
                self._callers.add(connection)
                caller = threading.Thread(target=self._attend, args=(connection,), name="rpnc caller", daemon=True)
                caller.start()
                _share_priority(caller)
            else:
                connection.close()

    def _greet(self, connection: socket.socket) -> bool:
        try:
            connection.settimeout(_REQUEST_WAIT_S)
            send_json(connection, {"pid": os.getpid()} | self._describe())
        except OSError:
            return False
        return True

    def _attend(self, connection: socket.socket) -> None:
        """A caller that has gone, or talks nonsense, costs only its own connection."""
        with connection, contextlib.suppress(OSError, EOFError, ValueError, RecursionError):
            try:
                request = receive_json(connection)
                connection.settimeout(None)
                self._handler_of(request)(connection, request)
            except RPNCError as error:
                send_json(connection, {"error": str(error), "is_bad_input": isinstance(error, InputError)})
            finally:
                self._callers.discard(connection)
                hang_up(connection)

    def _handler_of(self, request: Status) -> Handler:
        wanted = str(request.get("request"))
        if wanted not in self._handlers:
            raise InputError(f"{self.name} does not serve {wanted[:40]!r}")
        return self._handlers[wanted]

    def close(self) -> None:
        self._listener.close()
        for connection in self._callers.copy():
            hang_up(connection)


def _frozen(name: str) -> DeviceError:
    return DeviceError(f"{name} does not answer: its process is frozen or starved of CPU")


class Call:
    """A caller's connection to a running process, whose greeting is `status`."""

    def __init__(self, name: str, timeout_s: float) -> None:
        self.name = name
        path = runtime.socket_path(name, "status")
        with contextlib.ExitStack() as stack:
            try:
                self.connection = stack.enter_context(runtime.connect(path, timeout_s))
                self.status = receive_json(self.connection)
            except (TimeoutError, BlockingIOError):
                raise _frozen(name) from None
            except (OSError, EOFError, ValueError):
                raise DeviceError(f"no process named {name} is running") from None
            stack.pop_all()

    @contextlib.contextmanager
    def naming_faults(self) -> Iterator[None]:
        """Around any use of the connection."""
        try:
            yield
        except RPNCError:
            raise
        except TimeoutError:
            raise _frozen(self.name) from None
        except (OSError, EOFError, ValueError):
            raise DeviceError(f"{self.name} has stopped") from None

    def request(self, wanted: str, **arguments: object) -> Status:
        """Gives the reply. A refusal raises, and closes the call."""
        with contextlib.ExitStack() as stack, self.naming_faults():
            stack.callback(self.close)
            try:
                send_json(self.connection, {"request": wanted, **arguments})
                reply = self.reply()
            except (ConnectionError, EOFError):
                cause = f"it has stopped, has {_MAX_CALLERS} callers, or is an older RPNC and needs a restart"
                raise DeviceError(f"{self.name} hung up: {cause}") from None
            stack.pop_all()
        return reply

    def reply(self) -> Status:
        message = receive_json(self.connection)
        if "error" in message:
            raise (InputError if message.get("is_bad_input") else DeviceError)(message["error"])
        return message

    def close(self) -> None:
        self.connection.close()


def query(name: str, timeout_s: float = 2.0) -> Status:
    with contextlib.closing(Call(name, timeout_s)) as call:
        return call.status
