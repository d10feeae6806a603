"""Showing a running station's picture: once in a file, or again and again in a window or a file."""

import contextlib
import os
import signal
import time
from pathlib import Path
from typing import Any, NoReturn

from rpnc.apps.pictures.station_picture import SIZE_INCHES, StationPicture
from rpnc.apps.pictures.station_watch import StationWatch
from rpnc.apps.plotting import blank_figure, save
from rpnc.errors import InputError, RPNCError
from rpnc.host.spool import replacing

_FRAME_S = 0.5  # from one picture to the next, if the host is quick enough
_EVENTS_POLL_S = 0.02
_NICENESS = 10  # a station without real-time priority must not lose its slots to its own picture
_INSTEAD = "or give -o FILE, which is then drawn again and again"


def draw_once(name: str, path: Path) -> None:
    picture = StationPicture(blank_figure(SIZE_INCHES))
    with contextlib.closing(StationWatch(name)) as watch:
        watch.first_look()
    picture.draw(watch)
    save(picture.figure, path)


def keep_drawing(name: str, path: Path) -> NoReturn:
    """Each picture takes the file's place whole, so a viewer that reloads it never sees half."""
    picture = StationPicture(blank_figure(SIZE_INCHES))
    os.nice(_NICENESS)
    with contextlib.closing(StationWatch(name)) as watch:
        watch.first_look()
        while True:
            began_s = time.monotonic()
            picture.draw(watch)
            with replacing(path) as draft:
                save(picture.figure, path, draft)
            time.sleep(_pause_s(began_s))
            watch.look()


def show_in_window(name: str) -> None:
    """Until the user closes it, or stops this process."""
    with contextlib.closing(StationWatch(name)) as watch:
        pyplot, figure = _open_window(f"RPNC: {name}")
        picture = StationPicture(figure)
        os.nice(_NICENESS)
        watch.first_look()
        pyplot.show(block=False)
        signals = _note_stop_signals()

        def is_wanted() -> bool:
            return not signals and pyplot.fignum_exists(figure.number)

        while is_wanted():
            began_s = time.monotonic()
            picture.draw(watch)
            figure.canvas.draw_idle()
            figure.canvas.flush_events()
            until_s = time.monotonic() + _pause_s(began_s)
            while is_wanted() and time.monotonic() < until_s:
                figure.canvas.flush_events()
                time.sleep(_EVENTS_POLL_S)
            watch.look()


def _note_stop_signals() -> set[int]:
    """From now on they are only added to this set. A toolkit would swallow an exception that one raised as it drew."""
    signals: set[int] = set()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda number, frame: signals.add(number))
    return signals


def _pause_s(began_s: float) -> float:
    """At least half as long as the picture took, since the stations may need this core."""
    drawing_s = time.monotonic() - began_s
    return max(_FRAME_S - drawing_s, drawing_s / 2)


def _open_window(title: str) -> tuple[Any, Any]:
    """With whichever toolkit matplotlib finds."""
    blank_figure(SIZE_INCHES)  # it names a missing matplotlib
    if not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        raise InputError(f"--live needs a screen, and DISPLAY is not set; under sudo, try sudo -E; {_INSTEAD}")
    from matplotlib import pyplot

    pyplot.rcParams["toolbar"] = "None"  # each new picture would undo its zoom
    try:
        figure = pyplot.figure(title, figsize=SIZE_INCHES, dpi=100)
    except ImportError as error:  # of a toolkit that the user's own settings name
        raise RPNCError(f"cannot open a window: {error}; {_INSTEAD}") from None
    if not figure.canvas.required_interactive_framework:
        cause = "the screen refuses it, or Python has no toolkit (apt install python3-tk, or pip install PyQt6)"
        raise RPNCError(f"cannot open a window: {cause}; {_INSTEAD}")
    return pyplot, figure
