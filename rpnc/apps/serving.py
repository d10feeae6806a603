"""The main loop of a long-running process, which also answers `rpnc status`."""

import contextlib
import gc
import threading
import time
from collections import deque
from collections.abc import Callable

from rpnc.apps.diagnosis import diagnose
from rpnc.host.status import Status, StatusServer

_RATE_WINDOW_S = 2.0


def serve(name: str, step: Callable[[], None], describe: Callable[[], Status], realtime: bool) -> None:
    """Run until interrupted. Each status is judged against one from a moment before."""
    from rpnc.host.priority import hurried

    earlier = deque([(time.monotonic(), describe())], maxlen=3)

    def report() -> Status:
        (then_s, then), now = earlier[0], describe()
        return diagnose(now, then, time.monotonic() - then_s)

    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.closing(StatusServer(name, report)))
        if realtime:
            stack.enter_context(hurried(threading.enumerate()))
        gc.freeze()  # what start-up made is never scanned again
        while True:
            step()
            if time.monotonic() - earlier[-1][0] > _RATE_WINDOW_S / 2:
                earlier.append((time.monotonic(), describe()))
