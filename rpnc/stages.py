"""Timing the stages of a slot's work. A function says which stage it is, and `rpnc bench` holds the stopwatch."""

import contextlib
import enum
import functools
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Stage(enum.Enum):
    """The values are what `rpnc bench` prints, and its JSON keys."""

    FIND_USERS = "sync, FFT and channels"
    SOFT_BITS = "soft bits"
    VITERBI = "Viterbi"
    LDPC = "soft bits, LDPC and cancelling"
    MODULATION = "modulation"
    LINK = "ARQ, packing and queue"
    MAC = "MAC and the rest"
    AIR = "air"


class Stopwatch:
    """Charges each moment to the innermost stage that is under way. Time outside every stage is not counted.

    `whose` names the station that is at work, so that each has an account of its own.
    """

    def __init__(self, whose: Callable[[], str], clock_s: Callable[[], float] = time.perf_counter) -> None:
        self.seconds: defaultdict[tuple[str, Stage], float] = defaultdict(float)
        self._whose = whose
        self._clock_s = clock_s
        self._under_way: list[tuple[str, Stage]] = []
        self._charged_until_s = 0.0

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """It times only the calling thread."""
        token = _stopwatch.set(self)
        try:
            yield
        finally:
            _stopwatch.reset(token)

    def enter(self, stage: Stage) -> None:
        self._charge()
        self._under_way.append((self._whose(), stage))

    def leave(self) -> None:
        self._charge()
        self._under_way.pop()

    def _charge(self) -> None:
        now_s = self._clock_s()
        if self._under_way:
            self.seconds[self._under_way[-1]] += now_s - self._charged_until_s
        self._charged_until_s = now_s


_stopwatch: ContextVar[Stopwatch | None] = ContextVar("stopwatch", default=None)


def timed(stage: Stage) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Marks a function as part of a stage. While no stopwatch runs, that costs one more call."""

    def mark(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @functools.wraps(function)
        def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
            stopwatch = _stopwatch.get()
            if stopwatch is None:
                return function(*arguments, **options)
            stopwatch.enter(stage)
            try:
                return function(*arguments, **options)
            finally:
                stopwatch.leave()

        return call

    return mark
