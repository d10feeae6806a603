import gc
import signal

import pytest

from rpnc import cli


def test_running_out_of_memory_is_one_line(monkeypatch):
    monkeypatch.setattr(cli, "app", lambda prog_name: bytearray(1 << 60))
    # What `main` sets up for its process must not reach the other tests.
    monkeypatch.setattr(signal, "signal", lambda number, handler: None)
    monkeypatch.setattr(gc, "set_threshold", lambda threshold: None)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    with pytest.raises(SystemExit, match="rpnc: out of memory"):
        cli.main()
