import inspect
import queue
import signal

import pytest
from numba.core.serialize import _numba_unpickle

from rpnc.cli import _Interrupter

interrupt = _Interrupter()


def signal_arrives():
    interrupt(signal.SIGTERM, inspect.currentframe())


def test_a_stop_signal_waits_while_anything_runs_under_a_kernel(monkeypatch):
    """On a busy host the repeated signal can come while the handler itself is still there."""
    repeated = queue.Queue()
    monkeypatch.setattr("os.kill", lambda process, number: repeated.put(number))
    pickled_call = f"c{__name__}\nsignal_arrives\n(tR.".encode()
    _numba_unpickle(0, pickled_call, b"a test")
    assert repeated.get(timeout=60) == signal.SIGTERM
    with pytest.raises(SystemExit):
        signal_arrives()
