"""Real-time priority that never starves the rest of the host. Linux only.

At real-time priority a slot's work runs to its end. Time slices would make the radios evict each other's caches,
which costs a crowded host a third of its speed. But a few such processes can fill every core between them, though
each one sleeps at times, and then nothing else runs.

So canary threads at ordinary priority each keep pushing an alarm away. If one is starved, its alarm wakes a
watchdog thread above the radio's priority, which makes the radio an ordinary process for a moment. Both kinds of
thread run kernels, because neither may wait for the GIL or hold it while starved.

No thread or process inherits a raised priority. It would run the user's code, with no watchdog over it.
"""

import contextlib
import ctypes
import os
import select
import threading
import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numba import types

from rpnc.host.threads import process_thread_ids
from rpnc.jit.cache import kernel

_CANARY_PERIOD_US = 10_000
# A waiting thread can miss one turn, so it may wait for twice this and a yield. That stays under 50 ms.
_STARVED_US = 21_000  # since the canary last ran
_YIELD_US = 4_000  # any longer costs a nearly full host its throughput
# Linux is slow to move a waiting thread to another busy core, so each core needs a canary. On a larger host some
# core is idle and takes the thread at once, and one canary will do.
_MAX_PINNED_CORES = 4
_ORDINARY, _RADIO, _WATCHDOG = 0, 1, 2  # real-time priorities
_RAISED = os.SCHED_FIFO | os.SCHED_RESET_ON_FORK
_LOWERED = os.SCHED_OTHER | os.SCHED_RESET_ON_FORK  # only a privileged thread may clear that flag
_NICENESS = -10  # for a user who may not have those. The kernel itself keeps this fair.
_MAX_THREADS = 256  # that are hurried
_NO_THREAD = -1

_libc = ctypes.CDLL(None, use_errno=True)
_int, _address = types.intc, types.intp
_usleep = types.ExternalFunction("usleep", _int(_int))
_poll = types.ExternalFunction("poll", _int(_address, types.ulong, _int))
_timerfd_settime = types.ExternalFunction("timerfd_settime", _int(_int, _int, _address, _address))
_sched_setscheduler = types.ExternalFunction("sched_setscheduler", _int(_int, _int, _address))
_POLLFD = np.dtype([("fd", np.intc), ("events", np.short), ("revents", np.short)])


@kernel
def _sing(alarm: int, delay: np.ndarray, period_us: int, stopping: np.ndarray) -> None:
    """The canary. `delay` is a struct itimerspec. The alarm is left set, so that it wakes the watchdog to stop."""
    _timerfd_settime(alarm, 0, delay.ctypes.data, 0)
    while not stopping[0]:
        _usleep(period_us)
        _timerfd_settime(alarm, 0, delay.ctypes.data, 0)


@kernel
def _schedule(thread_ids: np.ndarray, policy: int, parameters: np.ndarray) -> None:
    for thread_id in thread_ids:
        if thread_id != _NO_THREAD:
            _sched_setscheduler(thread_id, policy, parameters.ctypes.data)


@kernel
def _watch(
    alarms: np.ndarray,
    thread_ids: np.ndarray,
    radio: np.ndarray,
    ordinary: np.ndarray,
    yield_us: int,
    stopping: np.ndarray,
) -> None:
    """The watchdog. `alarms` is an array of struct pollfd. `radio` and `ordinary` are each a struct sched_param."""
    while not stopping[0]:
        _schedule(thread_ids, _RAISED, radio)
        _poll(alarms.ctypes.data, alarms.size, -1)
        _schedule(thread_ids, _LOWERED, ordinary)
        # Until every canary has run, and then long enough for whatever waited behind them.
        while not stopping[0] and _poll(alarms.ctypes.data, alarms.size, 0) > 0:
            _schedule(thread_ids, _LOWERED, ordinary)  # a new thread may have been raised meanwhile
            _usleep(yield_us // 2)
        _usleep(yield_us)


def _set_priority(thread_id: int, priority: int) -> None:
    try:
        os.sched_setscheduler(thread_id, _RAISED if priority else os.SCHED_OTHER, os.sched_param(priority))
    except PermissionError:
        if priority:
            raise
        os.sched_setscheduler(thread_id, _LOWERED, os.sched_param(priority))


def _may_have(priority: int) -> bool:
    try:
        _set_priority(0, priority)
    except OSError:
        return False
    _set_priority(0, _ORDINARY)
    return True


def _new_alarm(stack: contextlib.ExitStack) -> int:
    alarm = _libc.timerfd_create(time.CLOCK_MONOTONIC, os.O_CLOEXEC)
    if alarm < 0:
        raise OSError(ctypes.get_errno(), f"cannot make a timer: {os.strerror(ctypes.get_errno())}")
    stack.callback(os.close, alarm)
    return alarm


def _start(stack: contextlib.ExitStack, name: str, loop: Callable[..., None], *arguments: object) -> int:
    """Run one of the two kernels until the stack closes. Gives the thread's ID."""
    stopping = np.ones(1, np.bool_)
    loop(*arguments, stopping)  # returns at once, but is then compiled
    stopping[0] = False
    thread = threading.Thread(target=loop, args=(*arguments, stopping), name=f"rpnc {name}", daemon=True)
    thread.start()
    stack.callback(thread.join)
    stack.callback(stopping.fill, True)
    assert thread.native_id
    return thread.native_id


def _be_less_nice(thread_ids: set[int]) -> None:
    for thread_id in thread_ids:
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, thread_id, _NICENESS)
            policy = os.sched_getscheduler(thread_id) | os.SCHED_RESET_ON_FORK
            os.sched_setscheduler(thread_id, policy, os.sched_getparam(thread_id))


class _Watch:
    """The canaries and the watchdog, which run until the stack closes."""

    def __init__(self, stack: contextlib.ExitStack) -> None:
        self._thread_ids = np.full(_MAX_THREADS, _NO_THREAD)  # the watchdog reads them as they change
        self._own_ids: set[int] = set()
        stack.callback(self.hurry, set())  # once the watchdog has stopped, this leaves them as they were
        cores = os.sched_getaffinity(0)
        groups = [{core} for core in cores] if len(cores) <= _MAX_PINNED_CORES else [cores]
        delay = np.array([0, 0, 0, 1000 * _STARVED_US], ctypes.c_long)
        alarms = [_new_alarm(stack) for _ in groups]
        waits = np.array([(alarm, select.POLLIN, 0) for alarm in alarms], _POLLFD).view(np.int64)
        radio, ordinary = np.array([_RADIO], np.intc), np.array([_ORDINARY], np.intc)
        # The canaries stop first, and their alarms then wake the watchdog.
        watching = stack.enter_context(contextlib.ExitStack())
        for alarm, group in zip(alarms, groups, strict=True):
            canary = _start(stack, "canary", _sing, alarm, delay, _CANARY_PERIOD_US)
            _set_priority(canary, _ORDINARY)
            os.sched_setaffinity(canary, group)
            self._own_ids.add(canary)
        watchdog = _start(watching, "watchdog", _watch, waits, self._thread_ids, radio, ordinary, _YIELD_US)
        _set_priority(watchdog, _WATCHDOG)
        self._own_ids.add(watchdog)

    def hurry(self, thread_ids: set[int]) -> None:
        """From now on these are the radio's threads. Those that have ended are forgotten, since IDs are used again."""
        wanted = sorted(thread_ids - self._own_ids)[:_MAX_THREADS]
        before = set(self._thread_ids.tolist()) - {_NO_THREAD}
        self._thread_ids[:] = wanted + [_NO_THREAD] * (_MAX_THREADS - len(wanted))
        priorities = dict.fromkeys(set(wanted) - before, _RADIO)
        if released := before.difference(wanted):
            priorities |= dict.fromkeys(released & process_thread_ids(), _ORDINARY)
        for thread_id, priority in priorities.items():
            with contextlib.suppress(OSError):  # it has just ended
                _set_priority(thread_id, priority)


class _Hurry:
    """One for the whole process, since two watches would take each other's canaries for a radio's threads."""

    def __init__(self) -> None:
        self.forget_all()

    def forget_all(self) -> None:
        self._lock = threading.Lock()
        self._stack = contextlib.ExitStack()
        self._wishes: dict[object, set[int]] = {}  # thread IDs, by who asked

    @contextlib.contextmanager
    def joined(self) -> Iterator[Callable[[set[int]], None]]:
        """Gives a function that says which threads this caller wants hurried from now on."""
        caller = object()

        def wish(thread_ids: set[int]) -> None:
            with self._lock:
                self._wishes[caller] = thread_ids
                self._grant()

        with self._lock:
            if not self._wishes:
                self._hurry = _Watch(self._stack).hurry if _may_have(_WATCHDOG) else _be_less_nice
            self._wishes[caller] = set()
        try:
            yield wish
        finally:
            with self._lock:
                self._wishes.pop(caller, None)
                if self._wishes:
                    self._grant()
                else:
                    self._stack.close()

    def _grant(self) -> None:
        self._hurry(set().union(*self._wishes.values()))


_process_hurry = _Hurry()
os.register_at_fork(after_in_child=_process_hurry.forget_all)


@contextlib.contextmanager
def hurried(threads: Sequence[threading.Thread]) -> Iterator[None]:
    """Raise these threads' priority as far as is allowed."""
    with _process_hurry.joined() as hurry:
        hurry({thread.native_id for thread in threads if thread.native_id})
        yield


@contextlib.contextmanager
def hurried_among(thread_ids: Callable[[], set[int]]) -> Iterator[Callable[[], None]]:
    """The same for threads by their IDs, also those that Python does not know: a radio waits for its library's.

    Reopening a radio starts new ones. So this gives a function to call now and then, which asks for the IDs again.
    """
    with _process_hurry.joined() as hurry:
        hurry(thread_ids())
        yield lambda: hurry(thread_ids())
