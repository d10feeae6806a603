"""What the paper's experiments share."""

import contextlib
import subprocess
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from rpnc.errors import DeviceError
from rpnc.host import namespaces
from rpnc.lab.live import Lab
from rpnc.lab.results import Row
from rpnc.lab.workers import Workers
from rpnc.settings import Settings

T = TypeVar("T")
Comparison = tuple[str, str, str]  # what, the paper's figure, ours
CHANNELS = ("flat", "rayleigh")
PROGRAM_LIMIT_S = 300  # the longest that is run takes about a minute
PAPER_MARK = {"marker": "*", "markersize": 13, "color": "black", "linestyle": "none", "zorder": 5}


@dataclass(frozen=True)
class Run:
    base: Settings
    quick: bool
    workers: Workers

    def pick(self, quick: T, full: T) -> T:
        return quick if self.quick else full


class SteeredLab(Lab):
    """A lab whose air runs on a thread of this process, so that the channel can change under live traffic."""

    def _start_air(self, stack: contextlib.ExitStack) -> None:
        from rpnc.air.server import AirServer
        from rpnc.host.priority import hurried

        server, done = (
            AirServer(self.name, self.settings.air, self.settings.radio.modem.grid.rate_hz),
            threading.Event(),
        )
        self._medium = server.medium

        def serve() -> None:
            with contextlib.closing(server):
                while not done.is_set():
                    server.step()

        thread = threading.Thread(target=serve, name="rpnc air", daemon=True)
        thread.start()
        stack.enter_context(hurried([thread]))
        for action in (thread.join, done.set, self._stop_all):
            stack.callback(action)

    def steer(self, **changes: object) -> None:
        self.settings = self.settings.updated(changes)
        self._medium.change(self.settings.air)


@contextlib.contextmanager
def program(lab: Lab, role: str, *words: object) -> Iterator["subprocess.Popen[str]"]:
    """A program in a node's namespace, which is killed when the block ends.

    One that hangs is killed sooner, which ends any read of its output. The block then fails.
    """
    pipes: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    command = [str(word) for word in words]
    with namespaces.inside(lab.namespaces[role], lambda: subprocess.Popen(command, text=True, **pipes)) as process:
        limit = threading.Timer(PROGRAM_LIMIT_S, process.kill)
        began_s = time.monotonic()
        limit.start()
        try:
            yield process
        finally:
            limit.cancel()
            process.kill()
        if time.monotonic() - began_s >= PROGRAM_LIMIT_S:
            raise DeviceError(f"{command[0]} did not end within {PROGRAM_LIMIT_S} s")


def where(rows: list[Row], **wanted: object) -> list[Row]:
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]


def column(rows: list[Row], name: str) -> list[Any]:
    return [row[name] for row in rows]


def distinct(rows: list[Row], name: str) -> list[Any]:
    return list(dict.fromkeys(column(rows, name)))


def quantiles(values: Any, name: str) -> list[Row]:
    """A distribution as 101 rows."""
    points: Any = np.percentile(values, range(101)) if len(values) else []
    return [{"percentile": percent, name: round(float(value), 4)} for percent, value in enumerate(points)]
