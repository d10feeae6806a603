"""What many tests share."""

import contextlib
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from scapy.layers.inet import IP, TCP
from scapy.layers.l2 import Ether

from rpnc.errors import InputError

ROOT = Path(__file__).parents[1]
RPNC_COMMAND = [sys.executable, "-m", "rpnc"]


def long(*values):
    """A case of a parametrised test that runs only with --long."""
    return pytest.param(*values, marks=pytest.mark.long)


def need(present, what):
    """Skip for a user who lacks something, but never in CI."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def need_program(*names):
    for name in names:
        need(shutil.which(name), f"the program {name}")


def need_root():
    need(os.geteuid() == 0 and os.path.exists("/dev/net/tun"), "root, for TAP devices and namespaces")


def shared(name):
    path = Path(os.environ.get("RPNC_TEST_DATA", ROOT.parent / "shared" / "data")) / name
    need(path.exists(), f"the public test data {name}; see docs/development.md")
    return path


def ether(payload=b"hello", sport=1000):
    addresses = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02") / IP(src="10.86.0.1", dst="10.86.0.2")
    return addresses / TCP(sport=sport, dport=2000) / payload


def aim_at_one_slot(frames, after_slots=10):
    """`frames` has one for each socket. Gives the slot, or None if the host stalled and it could not be aimed at."""
    earliest = [sock.slot for sock in frames]
    if None in earliest:
        return None
    slot = max(earliest) + after_slots
    try:
        for sock, frame in frames.items():
            sock.send(frame, slot)
    except InputError:
        return None
    return slot


def rpnc(*words, **options):
    done = subprocess.run([*RPNC_COMMAND, *map(str, words)], capture_output=True, text=True, timeout=300, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done


@contextlib.contextmanager
def started(*words, **options):
    with subprocess.Popen([*RPNC_COMMAND, *map(str, words)], text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(30)
            process.kill()


def eventually(condition, seconds=60):
    """For real-time tests. The limit only ends a hang; it measures nothing."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result
