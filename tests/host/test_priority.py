"""Real-time priority, and giving it up. `tools/measure_wakeups.py` measures how soon."""

import os
import subprocess
import sys

import pytest

from rpnc.running.service import serve
from tests.support import need, need_program

pytestmark = pytest.mark.live

HOG = """
import os, threading, time
from rpnc.host.priority import hurried

policies = [os.SCHED_OTHER]
with hurried([threading.current_thread()]):
    deadline = time.monotonic() + 20  # only ends a hang
    while len(policies) < 7 and time.monotonic() < deadline:
        if (policy := os.sched_getscheduler(0) & ~os.SCHED_RESET_ON_FORK) != policies[-1]:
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


# A thread that C code starts, as UHD's are: once before the main loop, and once in it, as when a radio is reopened.
SERVICE = """
import ctypes, os, sys, time
from rpnc.running.service import serve

libc = ctypes.CDLL(None)

def start_native_thread():
    before = set(os.listdir("/proc/self/task"))
    libc.pthread_create(ctypes.byref(ctypes.c_ulong()), None, libc.pause, None)
    (thread_id,) = map(int, set(os.listdir("/proc/self/task")) - before)
    os.sched_setscheduler(thread_id, os.SCHED_OTHER, os.sched_param(0))
    return thread_id

threads = [start_native_thread()]
deadline = time.monotonic() + 20  # only ends a hang

def step():
    time.sleep(0.01)
    if os.sched_getparam(threads[-1]).sched_priority:
        print("hurried")
        if len(threads) == 2:
            raise KeyboardInterrupt
        threads.append(start_native_thread())
    assert time.monotonic() < deadline

try:
    serve("priority", step, lambda: {}, realtime=True)
except KeyboardInterrupt:
    print("then", *map(os.sched_getscheduler, threads))
"""


def test_a_librarys_own_threads_are_hurried_too_whenever_they_start():
    need(os.geteuid() == 0, "root, for real-time priority")
    done = subprocess.run([sys.executable, "-c", SERVICE], capture_output=True, text=True, timeout=120)
    assert done.stdout == "hurried\nhurried\nthen 0 0\n", done.stderr


def test_a_service_hands_the_gil_over_well_within_the_margin_of_a_burst():
    intervals_s = [sys.getswitchinterval()]

    def step():
        intervals_s.append(sys.getswitchinterval())
        raise EOFError

    with pytest.raises(EOFError):
        serve("gil", step, dict, realtime=False)
    before_s, serving_s = intervals_s
    assert serving_s < 5e-5 and sys.getswitchinterval() == before_s


SHARED = """
import contextlib, os, threading, time
from rpnc.host.priority import hurried

def policies():
    return "".join("R" if os.sched_getparam(thread.native_id).sched_priority else "-" for thread in threads)

done = threading.Event()
threads = [threading.Thread(target=done.wait, daemon=True) for _ in range(2)]
for thread in threads:
    thread.start()
first, second = contextlib.ExitStack(), contextlib.ExitStack()
first.enter_context(hurried(threads))
helpers = threading.active_count()
second.enter_context(hurried(threads[1:]))
print(threading.active_count() - helpers)
first.close()
deadline = time.monotonic() + 10  # only ends a hang
while policies() != "-R":  # the watchdog may have lowered it for a moment
    assert time.monotonic() < deadline
    time.sleep(0.01)
second.close()
print(policies(), threading.active_count())
"""


def test_two_radios_in_one_process_share_a_watchdog_and_each_keeps_its_priority():
    need(os.geteuid() == 0, "root, for real-time priority")
    done = subprocess.run([sys.executable, "-c", SHARED], capture_output=True, text=True, timeout=120)
    assert done.stdout == "0\n-- 3\n", done.stderr
