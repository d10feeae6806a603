"""Options and output that the commands share."""

import contextlib
import json
import logging
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from rpnc.device_kinds.registry import BUILT_IN_FORMS
from rpnc.errors import InputError
from rpnc.settings import Settings, assignments, read_config


def _text(flags: str, metavar: str, text: str) -> Any:
    return Option(*flags.split(), metavar=metavar, help=text, show_default=False)


Config = Annotated[Path | None, _text("--config", "FILE", "A TOML file of settings. Flags override it.")]
Set = Annotated[list[str] | None, _text("--set", "KEY=VALUE", "Any setting of docs/settings.md. May be repeated.")]
Profile = Annotated[
    str | None,
    _text("--profile", "NAME", "paper, wide, max or adaptive, as in wide,code=2/3. Default: the relay's, or paper."),
]
Scheme = Annotated[
    str | None, _text("--scheme", "pnc|ts", "Network coding (default), or traditional scheduling: one sender a slot.")
]
Snr = Annotated[str | None, _text("--snr", "DB", "One user's power over the noise in the sample rate. Default 20.")]
Loss = Annotated[str | None, _text("--loss", "SHARE", "The share of bursts that each hop loses, from 0 to 1.")]
Seed = Annotated[str | None, _text("--seed", "N", "Fixes the oscillators, channels and noise. Default 1.")]
Arq = Annotated[bool | None, Option("--arq/--no-arq", help="Repeat lost frames. Default on.", show_default=False)]
Packing = Annotated[
    bool | None, Option("--packing/--no-packing", help="Let frames share a slot. Default on.", show_default=False)
]
Mtu = Annotated[str | None, _text("--mtu", "BYTES", "The TAP's MTU, up to 9000. Default 1500.")]
Device = Annotated[str | None, _text("--device", "DEVICE", f"{BUILT_IN_FORMS}. Default: the running air.")]
Uplink = Annotated[
    str | None, _text("--uplink --uplink-hz", "HZ", "The uplink's carrier. A real radio has no default.")
]
Downlink = Annotated[str | None, _text("--downlink --downlink-hz", "HZ", "The downlink's carrier.")]
Link = Annotated[str | None, _text("--link", "up|down", "Which link to receive.")]
Format = Annotated[str | None, _text("--format", "TYPE", "The sample type: cf32, sc16, cs8, cu8, sc16_be and so on.")]
Rate = Annotated[str | None, _text("--rate", "HZ", "The file's sample rate. A raw file's default is the profile's.")]
Centre = Annotated[str | None, _text("--centre --center", "HZ", "The file's centre frequency, if not the link's.")]
Stream = Annotated[str | None, _text("--stream", "N", "Which channel or recording, from 0, if the file has several.")]
SwapIq = Annotated[bool | None, Option("--swap-iq", help="The file has Q before I.", show_default=False)]
KeepBad = Annotated[bool, Option("--keep-bad", help="Keep frames that failed their CRC.")]
Write = Annotated[
    Path | None, _text("-w --write", "FILE", "Write .pcapng or .pcap (also .gz) instead of printing; - is stdout.")
]
Pcap = Annotated[Path | None, _text("--pcap", "FILE", "Capture the frames sent and heard, as .pcapng or .pcap.")]
Record = Annotated[
    Path | None, _text("--record", "NAME", "Record the samples: as SigMF, or as the name's suffix asks.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace files that exist.")]
At = Annotated[str | None, _text("--at", "NAME", "Tap a running node or relay, named as by rpnc status.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]


# Control characters but the line feed, and the stand-ins for a name's bytes that are not UTF-8.
_UNPRINTABLE = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def printable(text: object) -> str:
    """For a text that may hold a file's name or words, which must not steer the terminal."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], str(text))


class LogFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return printable(super().format(record))


def gather(config: Path | None, assigned: list[str] | None, **flags: object) -> Settings:
    """The file, then --set, then the flags."""
    settings = read_config(config) if config else Settings()
    settings = settings.updated(assignments(assigned or []))
    settings = settings.updated({key: value for key, value in flags.items() if value is not None})
    settings.check_mtu()
    return settings


def refuse_beside(flag: str, **others: object) -> None:
    """For a flag that turns to a running process, whose own settings hold. `others` are by their flags' names."""
    for name, value in others.items():
        if value is not None:
            raise InputError(f"--{name.replace('_', '-')} cannot go with {flag}, which is about a running process")


@contextlib.contextmanager
def service(label: str) -> Iterator[None]:
    """Around a process that runs until it is told to stop, which is then no failure."""
    from rpnc.host import namespaces

    for handler in logging.getLogger("rpnc").handlers:
        handler.setFormatter(LogFormatter(f"rpnc {label}: %(message)s"))
    namespaces.obey_parent()
    with contextlib.suppress(SystemExit):
        yield


def print_json(figures: Mapping[str, Any]) -> None:
    print(json.dumps(figures), flush=True)


def table(rows: Sequence[Sequence[object]]) -> str:
    """Plain columns, which survive a pipe and a narrow terminal."""
    cells = [["-" if value is None else str(value) for value in row] for row in rows]
    widths = [max(len(row[i]) for row in cells if i < len(row) - 1 or not i) for i in range(max(map(len, cells)) - 1)]
    return "\n".join("  ".join([*map(str.ljust, row[:-1], widths), row[-1]]).rstrip() for row in cells)


def counted(counts: Mapping[str, object]) -> str:
    return ", ".join(f"{name} {value}" for name, value in sorted(counts.items())) or "none"


@contextlib.contextmanager
def progress(label: str, total: float | None) -> Iterator[Any]:
    """Gives a function that adds to the work done. It draws on stderr: a bar, or off a terminal one line."""
    from rich.console import Console
    from rich.progress import Progress, TextColumn

    console, label = Console(stderr=True), printable(label)
    if not console.is_terminal:
        print(f"{label}...", file=sys.stderr, flush=True)
    columns = (TextColumn("{task.description}", markup=False), *Progress.get_default_columns()[1:])
    quiet = not console.is_terminal
    bar = Progress(
        *columns, console=console, transient=True, disable=quiet, refresh_per_second=4, redirect_stdout=False
    )
    with bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.advance(task, done)
