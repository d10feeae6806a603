"""The main loop of whatever runs in real time, which also answers `rpnc status`."""

import contextlib
import gc
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import NamedTuple

from rpnc.host.status import Handler, Status, StatusServer
from rpnc.host.switch_interval import ShortSwitchInterval
from rpnc.host.threads import process_thread_ids
from rpnc.running.diagnosis import diagnose

# Rates and faults are judged against the oldest snapshot that is kept, which is 2 to 3 s old.
_SNAPSHOT_INTERVAL_S = 1.0
_SNAPSHOTS = 3


class _Snapshot(NamedTuple):
    time_s: float
    status: Status


class Service:
    """From now until it is closed, `rpnc status` lists it. `handlers` serve other requests at its socket."""

    def __init__(self, name: str, describe: Callable[[], Status], handlers: Mapping[str, Handler]) -> None:
        self._describe = describe
        self._earlier = deque([_Snapshot(time.monotonic(), describe())], maxlen=_SNAPSHOTS)
        self._server = StatusServer(name, self.status, handlers)
        self.name = self._server.name
        self.is_stopping = False  # any thread may set it
        # Gets each snapshot, the one before it, and the seconds between them.
        self.on_snapshot: Callable[[Status, Status, float], None] | None = None

    def status(self) -> Status:
        """Judged against one from a moment before."""
        oldest = self._earlier[0]
        return diagnose(self._describe(), oldest.status, time.monotonic() - oldest.time_s)

    def run(self, step: Callable[[], None], realtime: bool, own_thread_ids: Callable[[], set[int]]) -> None:
        """Until it is stopping. With `realtime`, the threads whose IDs `own_thread_ids` gives are hurried."""
        from rpnc.host.priority import hurried_among

        with contextlib.ExitStack() as stack:
            stack.callback(ShortSwitchInterval().close)
            hurry_new_threads = stack.enter_context(hurried_among(own_thread_ids)) if realtime else None
            while not self.is_stopping:
                step()
                if time.monotonic() - self._earlier[-1].time_s > _SNAPSHOT_INTERVAL_S:
                    self._take_snapshot()
                    if hurry_new_threads:
                        hurry_new_threads()

    def _take_snapshot(self) -> None:
        then, now = self._earlier[-1], _Snapshot(time.monotonic(), self._describe())
        self._earlier.append(now)
        if self.on_snapshot:
            self.on_snapshot(now.status, then.status, now.time_s - then.time_s)

    def close(self) -> None:
        self._server.close()


def serve(
    name: str,
    step: Callable[[], None],
    describe: Callable[[], Status],
    realtime: bool,
    handlers: Mapping[str, Handler] | None = None,
) -> None:
    """Run a service on this thread until interrupted, in a process that does nothing else."""
    with contextlib.closing(Service(name, describe, handlers or {})) as service:
        gc.freeze()  # what start-up made is never scanned again
        service.run(step, realtime, process_thread_ids)
