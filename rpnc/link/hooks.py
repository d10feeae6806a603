"""A function of the user's, which sees each packet of one direction between the ARQ and the radio.

It runs on a thread of its own, so that the link can go on without it. The node waits for it out of an allowance of
time, which grows back at a share of real time. A packet that the function fails on, or is too late for, passes as it
was.
"""

import itertools
import logging
import queue
import threading
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from scapy.packet import Packet

from rpnc import wire
from rpnc.errors import InputError
from rpnc.layers.deferred import deferred
from rpnc.layers.frame import RPNC
from rpnc.link.resealing import resealed

log = logging.getLogger("rpnc.link")
HookFunction = Callable[[Packet], Any]
MAX_RETURNED_PACKETS = 256
_MOST_ALLOWANCE_S = 0.05
_TIME_SHARE = 0.5
_TIME_SHARE_WHILE_LATE = 0.05  # so that a function that is always late costs the link little
# The node waits in steps, and a step counts for no more than this. So a stall of the whole host is not held against the
# function.
_WAIT_STEP_S = 0.005
_PROBLEM_SHOWN_S = 3.0  # in the status, after it last recurred
_PROBLEM_QUIET_S = 10.0  # between lines in the log
_COUNTS = ("passed", "changed", "dropped", "added", "raised", "too_slow")


class _Outcome(NamedTuple):
    frames: list[bytes]
    error: str | None = None


@dataclass
class _Job:
    """One slot's frames."""

    frames: list[bytes]
    outcomes: list[_Outcome] = field(default_factory=list)  # of the first so many
    is_done: threading.Event = field(default_factory=threading.Event)
    is_abandoned: bool = False


def _frame_of(returned: object, seen: bytes) -> bytes:
    if not isinstance(returned, RPNC):  # this test goes first, since one that fails would dissect a deferred packet
        if isinstance(returned, bytes | bytearray):
            return wire.whole_frame(bytes(returned))
        raise InputError(f"it returned {type(returned).__name__}, not an RPNC packet, a list of them, True or False")
    frame = wire.whole_frame(bytes(returned))
    if frame == seen:
        return frame
    original = returned.original or seen  # it may be a packet that the function kept from an earlier call
    return frame if frame == original else resealed(returned, original)


def _frames_of(returned: object, packet: Packet, seen: bytes) -> list[bytes]:
    if returned is None or returned is False:
        return []
    if returned is True:
        returned = packet
    if isinstance(returned, Packet | bytes | bytearray | str) or not isinstance(returned, Iterable):
        return [_frame_of(returned, seen)]
    frames = [_frame_of(each, seen) for each in itertools.islice(returned, MAX_RETURNED_PACKETS + 1)]
    if len(frames) > MAX_RETURNED_PACKETS:
        raise InputError(f"it returned more than {MAX_RETURNED_PACKETS} packets")
    return frames


def _describe_error(error: BaseException) -> str:
    """With its place, if that is in the user's code."""
    places = [place for place in traceback.extract_tb(error.__traceback__) if place.filename != __file__]
    if isinstance(error, InputError) or not places:
        return f"failed: {error}"
    return f"raised {traceback.format_exception_only(error)[-1].strip()} ({places[0].filename}:{places[0].lineno})"


class Hook:
    """`direction` is "outgoing" or "incoming"."""

    def __init__(self, direction: str, function: HookFunction, slot_s: float) -> None:
        if not callable(function):
            raise InputError(f"{direction}: needs a function of one packet, not {type(function).__name__}")
        self.direction = direction
        self.counts = Counter(dict.fromkeys(_COUNTS, 0))
        self._function = function
        self._function_name = getattr(function, "__name__", type(function).__name__)
        self._jobs: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()  # never more than one, and the end
        self._last_job: _Job | None = None
        # Its time
        self._least_allowance_s = min(_TIME_SHARE * slot_s, _MOST_ALLOWANCE_S)  # for another try, once it was late
        self._allowance_s = _MOST_ALLOWANCE_S
        self._reckoned_s = time.monotonic()
        self._is_late = False
        # Its last problem
        self._problem: str | None = None
        self._problem_s = self._logged_s = float("-inf")

    def start(self) -> None:
        threading.Thread(target=self._work, name=f"rpnc {self.direction} hook", daemon=True).start()

    def close(self) -> None:
        self._jobs.put(None)

    # The function's thread

    def _work(self) -> None:
        while job := self._jobs.get():
            for frame in job.frames:
                if not job.is_abandoned:
                    job.outcomes.append(self._call(frame))
            job.is_done.set()

    def _call(self, frame: bytes) -> _Outcome:
        packet = deferred(RPNC, frame)
        try:
            return _Outcome(_frames_of(self._function(packet), packet, frame))
        except BaseException as error:  # even sys.exit() must not end this thread
            return _Outcome([frame], _describe_error(error))

    # The node's thread

    def apply(self, frames: list[bytes]) -> list[bytes]:
        """What goes on instead of these frames."""
        if not frames:
            return []
        outcomes = self._outcomes_in_time(frames)
        passing = []
        for frame, outcome in zip(frames, outcomes, strict=False):
            self._count(frame, outcome)
            passing += outcome.frames
        if too_late := frames[len(outcomes) :]:
            self.counts["too_slow"] += len(too_late)
            self._note_problem(
                f"is too slow: it has {_TIME_SHARE:.0%} of the time, and {1e3 * _MOST_ALLOWANCE_S:g} ms at once"
            )
        return passing + too_late

    def _outcomes_in_time(self, frames: list[bytes]) -> list[_Outcome]:
        self._grow_allowance()
        is_busy = self._last_job is not None and not self._last_job.is_done.is_set()
        if is_busy or (self._is_late and self._allowance_s < self._least_allowance_s):
            return []
        job = self._last_job = _Job(frames)
        self._jobs.put(job)
        self._await(job)
        self._is_late = job.is_abandoned = not job.is_done.is_set()
        return job.outcomes.copy()

    def _grow_allowance(self) -> None:
        now_s = time.monotonic()
        share = _TIME_SHARE_WHILE_LATE if self._is_late else _TIME_SHARE
        self._allowance_s = min(self._allowance_s + share * (now_s - self._reckoned_s), _MOST_ALLOWANCE_S)
        self._reckoned_s = now_s

    def _await(self, job: _Job) -> None:
        while self._allowance_s > 0 and not job.is_done.is_set():
            step_s = min(self._allowance_s, _WAIT_STEP_S)
            began_s = time.monotonic()
            job.is_done.wait(step_s)
            self._allowance_s -= min(time.monotonic() - began_s, step_s)

    def _count(self, frame: bytes, outcome: _Outcome) -> None:
        if outcome.error:
            self.counts["raised"] += 1
            self._note_problem(outcome.error)
        elif not outcome.frames:
            self.counts["dropped"] += 1
        else:
            self.counts["passed" if frame in outcome.frames else "changed"] += 1
            self.counts["added"] += len(outcome.frames) - 1

    def _note_problem(self, what: str) -> None:
        self._problem = f"the {self.direction} function {self._function_name} {what[:300]}; such packets pass unchanged"
        self._problem_s = time.monotonic()
        if self._problem_s - self._logged_s > _PROBLEM_QUIET_S:
            self._logged_s = self._problem_s
            log.warning("%s", self._problem)

    # Any thread

    @property
    def recent_problem(self) -> str | None:
        return self._problem if time.monotonic() - self._problem_s < _PROBLEM_SHOWN_S else None

    def status(self) -> dict[str, Any]:
        return {"function": self._function_name, "counts": dict(self.counts), "last_problem": self._problem}
