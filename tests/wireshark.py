"""The dissector of this source tree, in real tshark."""

import os
import subprocess

from rpnc.cli.wireshark import DISSECTOR
from tests.support import need_program


def dissect(path, names, *options):
    """For each packet, the values of each named field."""
    need_program("tshark")
    no_plug_ins = os.environ | {"HOME": str(path.parent), "XDG_CONFIG_HOME": str(path.parent)}
    fields = [word for name in ("_ws.lua.error", *names) for word in ("-e", name)]
    command = ["tshark", "-n", "-X", f"lua_script:{DISSECTOR}", "-r", path, *options, "-T", "fields", *fields]
    done = subprocess.run(command, env=no_plug_ins, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0 and "Lua" not in done.stderr, done.stderr
    packets = []
    for line in done.stdout.splitlines():
        lua_error, *columns = line.split("\t")
        assert not lua_error
        packets.append({name: column.split(",") if column else [] for name, column in zip(names, columns, strict=True)})
    return packets
