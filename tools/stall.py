"""Run a command as a busy host would: now and then, one of its processes stands still.

    python tools/stall.py -- .venv/bin/python -m pytest -m live

A test that fails only here counts on a host that keeps up. Only the command and its descendants are touched.
"""

import argparse
import contextlib
import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path


def family(pid: int) -> list[int]:
    """A process and its descendants."""
    members = [pid]
    with contextlib.suppress(OSError):  # it has just ended
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            for child in children.read_text().split():
                members += family(int(child))
    return members


def stall(pid: int, duration_s: float) -> None:
    with contextlib.suppress(OSError):  # it has just ended
        if "State:\tT" in Path(f"/proc/{pid}/status").read_text():
            return  # a test has frozen it, and will wake it
        os.kill(pid, signal.SIGSTOP)
        try:
            time.sleep(duration_s)
        finally:
            os.kill(pid, signal.SIGCONT)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--longest-s", type=float, default=0.5, help="of a stall")
    parser.add_argument("--gap-s", type=float, default=1.0, help="the mean time between two stalls")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("command", nargs="+")
    options = parser.parse_args()
    chance = random.Random(options.seed)
    with subprocess.Popen(options.command) as command:
        while command.poll() is None:
            stall(chance.choice(family(command.pid)), chance.uniform(0, options.longest_s))
            time.sleep(chance.uniform(0, 2 * options.gap_s))
    return command.returncode


if __name__ == "__main__":
    sys.exit(main())
