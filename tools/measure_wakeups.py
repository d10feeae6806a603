"""How late an ordinary process wakes while a lab is saturated with TCP, and whether the lab says it is too slow.

sudo rpnc lab --profile max --snr 32 -- python tools/measure_wakeups.py
"""

import json
import os
import subprocess
import sys
import time

SECONDS, NAP_S = 15, 0.005


def iperf3(role: str, *words: str) -> subprocess.Popen[bytes]:
    command = ["ip", "netns", "exec", os.environ[f"RPNC_NS_{role}"], "iperf3", *words]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL)


def main() -> None:
    server = iperf3("B", "-s", "-1")
    time.sleep(0.5)
    client = iperf3("A", "-c", os.environ["RPNC_IP_B"], "--bidir", "-t", str(2 * SECONDS))
    try:
        late_ms, end_s = [], time.monotonic() + SECONDS
        while (began_s := time.monotonic()) < end_s:
            time.sleep(NAP_S)
            late_ms.append(1e3 * (time.monotonic() - began_s - NAP_S))
        status = subprocess.check_output(
            [sys.executable, "-m", "rpnc", "status", "--device", os.environ["RPNC_DEVICE"], "--json"]
        )
    finally:
        for process in (client, server):
            process.kill()
            process.wait()
    late_ms.sort()
    print(f"{len(late_ms)} wakes: 99% within {late_ms[int(0.99 * len(late_ms))]:.0f} ms, worst {late_ms[-1]:.0f} ms")
    reports = json.loads(status)["processes"]
    slow = [name for name, report in reports.items() if "host" in report.get("warnings", {})]
    print("says that it is too slow:", ", ".join(slow) or "nobody")


if __name__ == "__main__":
    main()
