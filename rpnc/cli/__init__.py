"""The `rpnc` command. Each module imports what its work needs only when it runs, so `--help` stays quick."""

import gc
import io
import logging
import os
import signal
import sys
import threading
import time
from types import FrameType
from typing import Annotated

import typer

from rpnc import __version__
from rpnc.cli import (
    air,
    bench,
    decode,
    demo,
    doctor,
    extcap,
    inspect,
    lab,
    node,
    relay,
    sim,
    sniff,
    status,
    sweep,
    wireshark,
)
from rpnc.cli.common import LogFormatter, printable
from rpnc.errors import RPNCError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command()(demo.demo)
app.command(context_settings={"allow_interspersed_args": False})(lab.lab)
for _command in (
    *(node.node, relay.relay, air.air, status.status),
    *(sniff.sniff, decode.decode, inspect.inspect, wireshark.wireshark),
    *(sim.sim, sweep.sweep, bench.bench, doctor.doctor),
):
    app.command()(_command)
app.command(hidden=True, context_settings={"ignore_unknown_options": True, "allow_extra_args": True})(extcap.extcap)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"rpnc {__version__}")
        raise typer.Exit


@app.callback()
def _begin(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Log changes of state too.")] = False,
) -> None:
    """Physical-layer network coding: two nodes, one relay, and twice the two-way throughput of fixed turns."""
    handler = logging.StreamHandler()
    handler.setFormatter(LogFormatter("rpnc: %(message)s"))
    logging.getLogger("rpnc").handlers = [handler]
    logging.getLogger("rpnc").setLevel(logging.INFO if verbose else logging.WARNING)
    logging.getLogger("scapy.runtime").setLevel(logging.ERROR)


def _cannot_raise(frame: FrameType | None) -> bool:
    """A kernel that hands over its result would not survive an exception, and one in `on_swallowed` would be lost.

    Every caller counts, since a repeated signal can interrupt the handler of the first.
    """
    while frame:
        is_under_kernel = frame.f_globals.get("__name__") == "numba.core.serialize"
        if is_under_kernel or frame.f_code is _Interrupter.on_swallowed.__code__:
            return True
        frame = frame.f_back
    return False


def _repeat_soon(signal_number: int) -> None:
    threading.Timer(0.001, os.kill, (os.getpid(), signal_number)).start()


class _Interrupter:
    """Turns a stop signal into SystemExit, so that everything is closed on the way out."""

    def __init__(self) -> None:
        self._quiet_until_s = 0.0
        self._number = 0  # of the last signal that it raised an exit for

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if _cannot_raise(frame):
            _repeat_soon(number)
        elif time.monotonic() > self._quiet_until_s:  # an echo of the signal must not cut the closing short
            self._quiet_until_s = time.monotonic() + 2
            self._number = number
            raise SystemExit(128 + number)

    def on_swallowed(self, swallowed: "sys.UnraisableHookArgs") -> None:
        """Python only prints what a finaliser or a callback from C raises, as while kernels compile."""
        if self._number and isinstance(swallowed.exc_value, SystemExit):
            self._quiet_until_s = 0.0
            _repeat_soon(self._number)
        else:
            sys.__unraisablehook__(swallowed)


def main() -> None:
    # numpy's BLAS would start a spinning thread for each core, and nothing here needs one.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(20_000)  # start-up makes many objects and no garbage
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a file's name need not fit the locale
    interrupt = _Interrupter()
    sys.unraisablehook = interrupt.on_swallowed
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # honour nohup
            signal.signal(number, interrupt)
    try:
        app(prog_name="rpnc")
    except (RPNCError, OSError) as error:
        cause = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else error
        sys.exit(f"rpnc: {printable(cause)}")
    except MemoryError:  # an input that is within its own limit may still exceed the process's
        sys.exit("rpnc: out of memory; give it a smaller file or run, or more memory (see ulimit -v)")
