"""A time limit on calls into a radio's library that take none of their own."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from rpnc.errors import DeviceError

log = logging.getLogger("rpnc.radio")
_OPEN_LIMIT_S = 120.0  # loading an FPGA over a slow cable takes long
_CLOSE_LIMIT_S = 3.0
_SIGNAL_POLL_S = 0.1  # Python handles a signal only between two waits, if another thread received it
_T = TypeVar("_T")


def open_in_time(what: str, action: Callable[[], _T], undo: Callable[[_T], None] | None = None) -> _T:
    """`what` names the step for the user. `undo` gets a result that comes after the wait was given up."""
    outcome = _begin(action)
    try:
        if not _has_ended(outcome, _OPEN_LIMIT_S):
            raise DeviceError(f"{what} did not end within {_OPEN_LIMIT_S:g} s; switch the radio off and on again")
    except BaseException:  # also an interrupt
        if undo:
            outcome.add_done_callback(lambda late: None if late.exception() else undo(late.result()))
        raise
    return outcome.result()


def close_in_time(action: Callable[[], None]) -> None:
    outcome = _begin(action)
    if _has_ended(outcome, _CLOSE_LIMIT_S):
        outcome.result()
    else:
        log.warning("the radio did not close within %g s; it may have to be switched off and on again", _CLOSE_LIMIT_S)


def _begin(action: Callable[[], _T]) -> "Future[_T]":
    """A call cannot be cut short. So it runs on a thread that can be left behind, and that no exit waits for."""
    outcome: Future[_T] = Future()

    def run() -> None:
        try:
            outcome.set_result(action())
        except BaseException as error:
            outcome.set_exception(error)

    try:
        threading.Thread(target=run, name="rpnc radio call", daemon=True).start()
    except RuntimeError:  # Python 3.12 starts no thread while it exits
        run()
    return outcome


def _has_ended(outcome: "Future[_T]", limit_s: float) -> bool:
    return any(wait([outcome], _SIGNAL_POLL_S).done for _ in range(round(limit_s / _SIGNAL_POLL_S)))
