import inspect
import queue
import signal
import subprocess
import sys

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


@pytest.mark.parametrize("place", ["finalizer", "callback"])
def test_a_stop_signal_is_repeated_if_python_swallows_its_exit(place):
    """The compiler calls back into Python, and any object may be finalised at that moment."""
    program = f"""
import ctypes, signal, time
from rpnc import cli

def stop(*_):
    signal.raise_signal(signal.SIGTERM)

def app(prog_name):
    if {place == "finalizer"}:
        type("Finalised", (), {{"__del__": stop}})()
    else:
        ctypes.CFUNCTYPE(None)(stop)()
    time.sleep(5)

cli.app = app
cli.main()
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (128 + signal.SIGTERM, "")
