"""A lab whose air is the flowgraph in tools/."""

import os
import subprocess

from rpnc.lab.live import Lab
from tests.support import ROOT, need

FLOWGRAPH = ROOT / "tools/gnuradio_air.py"
SYSTEM_PYTHON = "/usr/bin/python3"
RX_DIGITS = {"relay": 0, "a": 2, "b": 4}  # a station's tx has the next


def has_gnuradio():
    command = [SYSTEM_PYTHON, "-c", "import gnuradio"]
    return os.path.exists(SYSTEM_PYTHON) and subprocess.run(command, capture_output=True).returncode == 0


def need_gnuradio():
    need(has_gnuradio(), f"GNU Radio for {SYSTEM_PYTHON}")


class FlowgraphLab(Lab):
    def __init__(self, settings, folder):
        super().__init__(settings, name="zmq")  # the name under which `rpnc status` lists such stations
        self.prefix = f"ipc://{folder}/"
        self._options = ["--prefix", self.prefix, "--rate", str(settings.radio.modem.grid.rate_hz)]

    def device_of(self, role):
        return f"zmq:rx={self.prefix}{RX_DIGITS[role]},tx={self.prefix}{RX_DIGITS[role] + 1}"

    def start(self, role):
        if role == "air":
            self.processes[role] = subprocess.Popen([SYSTEM_PYTHON, FLOWGRAPH, *self._options])
        else:
            super().start(role)

    def status(self, role):
        return {"state": "up"} if role == "air" else super().status(role)
