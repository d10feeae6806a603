"""Wireshark may hang, or go away before a capture begins."""

import importlib
import os

import pytest

from rpnc.cli.extcap import extcap
from rpnc.errors import RPNCError
from rpnc.host import pipes


def test_a_tshark_that_hangs_is_named(tmp_path, monkeypatch):
    module = importlib.import_module("rpnc.cli.wireshark")
    monkeypatch.setattr(module, "_TSHARK_WAIT_S", 0.05)
    (tmp_path / "tshark").write_text("#!/bin/sh\nexec sleep 600\n")
    (tmp_path / "tshark").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    monkeypatch.setenv("HOME", str(tmp_path))
    with pytest.raises(RPNCError, match="tshark -G folders` did not end"):
        module.wireshark()


def test_the_extcap_gives_up_on_a_pipe_without_a_reader(tmp_path, monkeypatch):
    monkeypatch.setattr(pipes, "_QUIET_WAIT_S", 0.01)
    monkeypatch.setattr(pipes, "_OPEN_WAIT_S", 0.02)
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(TimeoutError, match="no reader"):
        extcap(capture=True, fifo=tmp_path / "pipe")
