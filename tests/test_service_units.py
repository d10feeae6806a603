"""The systemd units in tools/."""

import configparser
from pathlib import Path

import pytest

from tests.support import ROOT, rpnc


@pytest.mark.parametrize(("name", "command"), [("rpnc-node@", "node"), ("rpnc-relay", "relay")])
def test_a_unit_restarts_its_station_for_as_long_as_it_takes(name, command):
    unit = configparser.ConfigParser(interpolation=None)
    unit.read_string((ROOT / "tools" / f"{name}.service").read_text())
    assert unit["Service"]["Restart"] == "on-failure"  # which covers an abort
    assert unit["Unit"]["StartLimitIntervalSec"] == "0"
    program, *words = unit["Service"]["ExecStart"].split()
    assert Path(program).name == "rpnc" and words[0] == command
    usage = rpnc(command, "--help").stdout
    assert all(word in usage for word in words if word.startswith("--"))
