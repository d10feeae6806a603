"""What a `Bridge` carries with hooks of several kinds, as node A. The figures are of the emulated air.

    sudo rpnc lab --snr 14 -- python tools/measure_hooks.py

It stops the lab's own node A, and then iperf3 fills the link with TCP both ways.
"""

import json
import os
import signal
import subprocess
import time

from rpnc.host import namespaces
from rpnc.host.status import query
from rpnc.link import Bridge

DEVICE = os.environ["RPNC_DEVICE"]
CASES = {
    "no hooks": None,
    "pass": lambda packet: packet,
    "read a field": lambda packet: packet.seq >= 0,
    "raise": lambda packet: 1 / 0,
    "sleep for 1 s": lambda packet: time.sleep(1) or packet,
}


def mbit_s_each_way() -> float:
    a, b = (["ip", "netns", "exec", os.environ[f"RPNC_NS_{role}"], "iperf3"] for role in "AB")
    with subprocess.Popen([*b, "-s"], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        time.sleep(1)
        try:
            printed = subprocess.check_output(
                [*a, "-c", os.environ["RPNC_IP_B"], "--bidir", "-O", "2", "-t", "8", "-J"]
            )
        finally:
            server.terminate()
    sums = json.loads(printed)["end"]
    return sum(sums[way]["bits_per_second"] for way in ("sum_received", "sum_received_bidir_reverse")) / 2e6


def main() -> None:
    node = query(f"{DEVICE.removeprefix('air:')}-a")
    os.kill(node["pid"], signal.SIGTERM)
    time.sleep(1)
    for name, function in CASES.items():
        options = {"profile": node["profile"], "outgoing": function, "incoming": function}
        with namespaces.inside(os.environ["RPNC_NS_A"], lambda own=options: Bridge("a", DEVICE, **own)) as bridge:
            mbit_s = mbit_s_each_way()
            too_slow = sum(hook["counts"]["too_slow"] for hook in bridge.status().get("hooks", {}).values())
        print(f"{name}: {mbit_s:.2f} Mbit/s each way; {too_slow} packets too slow", flush=True)


main()
