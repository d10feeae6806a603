"""A named pipe that nobody writes."""

import contextlib
import os

import pytest

from rpnc.errors import InputError
from rpnc.host import pipes
from rpnc.lab.spreadsheet import read_table
from rpnc.radio.formats.iq.source import open_source


@pytest.fixture
def pipe(tmp_path, monkeypatch):
    monkeypatch.setattr(pipes, "_QUIET_WAIT_S", 0.01)
    monkeypatch.setattr(pipes, "_OPEN_WAIT_S", 0.02)
    os.mkfifo(tmp_path / "pipe")
    return tmp_path / "pipe"


def test_samples(pipe):
    with contextlib.ExitStack() as stack, pytest.raises(InputError, match=r"cannot read .*pipe: .*no writer"):
        open_source(pipe, stack)


def test_a_table(pipe):
    with pytest.raises(TimeoutError, match="no writer"):
        read_table(pipe, "snr_db")
