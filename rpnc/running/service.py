"""The main loop of a long-running process, which also answers `rpnc status`."""

import contextlib
import gc
import sys
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from rpnc.host.status import Status, StatusServer
from rpnc.running.diagnosis import diagnose

# Rates and faults are judged against the oldest snapshot that is kept, which is 2 to 3 s old.
_SNAPSHOT_INTERVAL_S = 1.0
_SNAPSHOTS = 3
# A radio's transmit thread waits this long for the GIL while the station works. Python's 5 ms would make bursts late.
_SWITCH_INTERVAL_S = 2e-5


class _Snapshot(NamedTuple):
    time_s: float
    status: Status


def serve(name: str, step: Callable[[], None], describe: Callable[[], Status], realtime: bool) -> None:
    """Run until interrupted. Each status is judged against one from a moment before."""
    from rpnc.host.priority import hurried_process

    earlier = deque([_Snapshot(time.monotonic(), describe())], maxlen=_SNAPSHOTS)

    def report() -> Status:
        oldest = earlier[0]
        return diagnose(describe(), oldest.status, time.monotonic() - oldest.time_s)

    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.closing(StatusServer(name, report)))
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        hurry_new_threads = stack.enter_context(hurried_process()) if realtime else None
        gc.freeze()  # what start-up made is never scanned again
        while True:
            step()
            if time.monotonic() - earlier[-1].time_s > _SNAPSHOT_INTERVAL_S:
                earlier.append(_Snapshot(time.monotonic(), describe()))
                if hurry_new_threads:
                    hurry_new_threads()
