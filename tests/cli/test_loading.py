"""Someone who runs a real radio never loads the lab."""

import subprocess
import sys

from tests.support import ROOT

RECORDING = ROOT / "tests/stored/uplink-1.sigmf-meta"


def test_a_radios_commands_load_nothing_of_the_lab_and_look_for_no_outside_package():
    """A file lets the relay get as far as its device, and the node stops at its interface's name."""
    script = f"""
import contextlib, sys
from rpnc import RPNCError
from rpnc.cli import app
from rpnc.device_kinds.plug_ins import load_plug_ins
import rpnc.apps.doctor, rpnc.running.bridge, rpnc.link.tap

device = ["--device", "file:{RECORDING}"]
node = ["node", "--role", "a", "--tap", "/"]
for words in (["decode", "{RECORDING}"], ["sniff", *device], ["relay", *device], node, ["status", *device]):
    with contextlib.suppress(RPNCError):
        app(words, standalone_mode=False)
print([name for name in sys.modules if name.startswith("rpnc.lab")], load_plug_ins.cache_info().misses)
"""
    output = subprocess.check_output([sys.executable, "-c", script], text=True, timeout=200)
    assert output.count("TCP") == 4 and output.endswith("[] 0\n")
