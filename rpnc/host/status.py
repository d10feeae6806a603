"""How `rpnc status` reaches running processes: each answers a connection with one JSON object."""

import contextlib
import itertools
import json
import os
import threading
from collections.abc import Callable
from typing import Any

from rpnc.errors import DeviceError
from rpnc.host import runtime

STATUS_VERSION = 1
Status = dict[str, Any]


class StatusServer:
    """It reads nothing from its callers. A name that is taken gets a number."""

    def __init__(self, name: str, describe: Callable[[], Status]) -> None:
        taken = runtime.running("status")
        numbered = itertools.chain([name], (f"{name}.{number}" for number in itertools.count(2)))
        self._listener = runtime.Listener(next(free for free in numbered if free not in taken), "status")
        self._describe = describe
        threading.Thread(target=self._serve, name="rpnc status", daemon=True).start()

    def _serve(self) -> None:
        while True:
            try:
                connection = self._listener.socket.accept()[0]
            except OSError:
                return
            with connection, contextlib.suppress(OSError):
                connection.settimeout(1)
                connection.send(json.dumps({"pid": os.getpid()} | self._describe()).encode())

    def close(self) -> None:
        self._listener.close()


def query(name: str, timeout_s: float = 2.0) -> Status:
    try:
        with runtime.connect(runtime.socket_path(name, "status"), timeout_s) as connection:
            return json.loads(connection.recv(1 << 16))
    except (TimeoutError, BlockingIOError):
        raise DeviceError(f"{name} does not answer: its process is frozen or starved of CPU") from None
    except (OSError, ValueError):
        raise DeviceError(f"no process named {name} is running") from None
