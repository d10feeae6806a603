"""Which threads a node hurries when it runs in the user's program, and what those pass on."""

import contextlib
import ctypes
import logging
import os
import subprocess
import threading

import pytest

from rpnc.host.threads import process_thread_ids
from rpnc.link import RPNCLinkSocket
from rpnc.radio.devices.air import AirDevice
from tests.support import eventually, need

pytestmark = pytest.mark.live
libc = ctypes.CDLL(None)


def is_raised(thread_id):
    return os.sched_getparam(thread_id).sched_priority > 0


@pytest.fixture
def stack():
    need(os.geteuid() == 0, "root, for real-time priority")
    with contextlib.ExitStack() as stack:
        yield stack


def start_native_thread(stack, name=None):
    """As a library does. Gives its ID."""
    handle, semaphore, before = ctypes.c_ulong(), ctypes.create_string_buffer(64), process_thread_ids()
    libc.sem_init(semaphore, 0, 0)
    libc.pthread_create(ctypes.byref(handle), None, libc.sem_wait, semaphore)
    stack.callback(lambda: (libc.sem_post(semaphore), libc.pthread_join(handle, None)))
    if name:
        libc.pthread_setname_np(handle, name)
    (thread_id,) = process_thread_ids() - before
    return thread_id


def start_all_kinds(stack):
    """Gives their IDs."""
    done = threading.Event()
    thread = threading.Thread(target=done.wait)
    thread.start()
    stack.callback(done.set)
    child = stack.enter_context(subprocess.Popen(["sleep", "600"]))
    stack.callback(child.kill)
    return [thread.native_id, child.pid]


def await_another_round(sock):
    """A node looks for new threads once a second. A thread with one of our names shows when it has."""
    done = threading.Event()
    probe = threading.Thread(target=done.wait, args=(120,), name="rpnc probe")
    probe.start()
    eventually(lambda: is_raised(probe.native_id))
    done.set()
    eventually(lambda: is_raised(sock._link.node._thread.native_id))


def test_all_that_the_users_code_starts_stays_ordinary(shared_air, stack, monkeypatch):
    started, hook_ids, turn = {}, [], threading.Lock()

    def start_once(who):
        with turn:
            if who not in started:
                started[who] = start_all_kinds(stack)
                if who != "log handler":  # a library's thread that the node's own starts is taken for the driver's
                    started[who].append(start_native_thread(stack))

    def hook(packet):
        if "log handler" in started:
            hook_ids.append(threading.get_native_id())
            start_once("hook")
        raise ValueError("so that the node's thread logs")

    handler = logging.Handler()
    handler.emit = lambda record: start_once("log handler")
    monkeypatch.setattr(logging.getLogger("rpnc.link"), "handlers", [handler])
    with RPNCLinkSocket("a", shared_air.device, outgoing=hook) as sock:
        eventually(lambda: "hook" in started)
        start_once("main")
        await_another_round(sock)
        theirs = [each for ids in started.values() for each in ids]
        assert not any(map(is_raised, [*theirs, threading.get_native_id()]))
        eventually(lambda: is_raised(hook_ids[0]))  # the node waits for this one
        assert {os.getpriority(os.PRIO_PROCESS, each) for each in theirs} == {max(os.nice(0), 0)}


def test_a_drivers_threads_are_hurried_whenever_it_starts_them(shared_air, stack, monkeypatch):
    drivers, has_gone = {}, threading.Event()
    join, borrow = AirDevice._join, AirDevice.borrow

    def join_with_thread(device):
        join(device)
        drivers["reopening" if "opening" in drivers else "opening"] = start_native_thread(stack, name=b"renamed")

    def borrow_with_thread(device, count):
        if "streaming" not in drivers:
            drivers["streaming"] = start_native_thread(stack)
        if has_gone.is_set():
            has_gone.clear()
            device.close()
            device._rejoins, device.problem = True, "unplugged"
            return 0, device._unread[:0]
        return borrow(device, count)

    monkeypatch.setattr(AirDevice, "_join", join_with_thread)
    monkeypatch.setattr(AirDevice, "borrow", borrow_with_thread)
    with RPNCLinkSocket("b", shared_air.device):
        has_gone.set()
        eventually(lambda: len(drivers) == 3 and all(map(is_raised, drivers.values())))
    assert not any(map(is_raised, drivers.values()))
