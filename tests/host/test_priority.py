"""Real-time priority, and giving it up. `tools/measure_wakeups.py` measures how soon."""

import os
import subprocess
import sys

import pytest

from tests.support import need, need_program

pytestmark = pytest.mark.live

HOG = """
import os, threading, time
from rpnc.host.priority import hurried

policies = [os.SCHED_OTHER]
with hurried([threading.current_thread()]):
    deadline = time.monotonic() + 20  # only ends a hang
    while len(policies) < 7 and time.monotonic() < deadline:
        if (policy := os.sched_getscheduler(0)) != policies[-1]:
            policies.append(policy)
        if not MAY_HURRY:
            break
print(*policies, "then", os.sched_getscheduler(0), threading.active_count())
"""


def hog(may_hurry, *prefix):
    script = f"MAY_HURRY = {may_hurry}\n{HOG}"
    return subprocess.run([*prefix, sys.executable, "-c", script], capture_output=True, text=True, timeout=120).stdout


def test_a_radio_that_never_sleeps_keeps_giving_way_and_coming_back():
    need(os.geteuid() == 0, "root, for real-time priority")
    assert hog(True) == "0 1 0 1 0 1 0 then 0 1\n"


def test_without_the_right_a_radio_stays_ordinary():
    need_program("prlimit", "setpriv")
    drop = ["setpriv", "--bounding-set=-sys_nice", "--inh-caps=-all"] if os.geteuid() == 0 else []
    assert hog(False, "prlimit", "--rtprio=0", "--nice=0", *drop) == "0 then 0 1\n"
