"""Saturate a lab with TCP both ways, and print delivered bytes and each process's memory and CPU over time.

sudo rpnc lab --snr 8 -- python tools/soak.py [MINUTES] [REPORTS]

Needs iperf3. The figures are of the emulated air.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

ROLES = ("a", "b", "relay", "air")


def status() -> dict[str, dict]:
    command = [sys.executable, "-m", "rpnc", "status", "--json", "--device", os.environ["RPNC_DEVICE"]]
    return {report["role"]: report for report in json.loads(subprocess.check_output(command))["processes"].values()}


def usage(pid: int) -> tuple[float, float]:
    """Resident megabytes, and CPU seconds."""
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6, int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) / 1e9


def iperf3(node: str, *words: str) -> subprocess.Popen:
    return subprocess.Popen(
        ["ip", "netns", "exec", os.environ[f"RPNC_NS_{node}"], "iperf3", *words], stdout=subprocess.DEVNULL
    )


def main(minutes: float = 20, reports: float = 10) -> None:
    period_s, server = 60 * minutes / reports, iperf3("B", "-s", "-1")
    time.sleep(1)
    client = iperf3("A", "-c", os.environ["RPNC_IP_B"], "--bidir", "-t", "86400")
    pids = {role: report["pid"] for role, report in status().items()}
    print("minute  MB to A  MB to B  retransmissions" + "".join(f"{role + ' MB':>10} CPU" for role in ROLES))
    try:
        began_s = then_s = time.monotonic()
        before = {role: usage(pids[role])[1] for role in ROLES}
        for number in range(1, int(reports) + 1):
            time.sleep(max(began_s + number * period_s - time.monotonic(), 0))
            now_s, used, links = time.monotonic(), {role: usage(pids[role]) for role in ROLES}, status()
            counts = [links[role]["link"]["counts"] for role in "ab"]
            line = f"{(now_s - began_s) / 60:6.1f}" + "".join(f"{c['delivered_bytes'] / 1e6:9.1f}" for c in counts)
            line += f"{sum(c.get('retransmissions', 0) for c in counts):17}"
            line += "".join(
                f"{mb:10.1f}{(cpu_s - before[role]) / (now_s - then_s):4.0%}" for role, (mb, cpu_s) in used.items()
            )
            print(line, flush=True)
            before, then_s = {role: cpu_s for role, (_, cpu_s) in used.items()}, now_s
        if client.poll() is not None:
            sys.exit("the TCP connections did not last")
    finally:
        client.kill()
        server.kill()


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
