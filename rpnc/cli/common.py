"""Options and output that the commands share."""

import contextlib
import json
import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from rpnc.errors import InputError
from rpnc.settings import Settings, assignments, read_config


def _text(flags: str, metavar: str, text: str) -> Any:
    return Option(*flags.split(), metavar=metavar, help=text, show_default=False)


Config = Annotated[Path | None, _text("--config", "FILE", "A TOML file of settings. Flags override it.")]
Set = Annotated[list[str] | None, _text("--set", "KEY=VALUE", "Any setting of docs/settings.md. May be repeated.")]
Profile = Annotated[str | None, _text("--profile", "NAME", "paper (default), wide or max, as in wide,code=2/3.")]
Scheme = Annotated[str | None, _text("--scheme", "pnc|ts", "Network coding (default), or traditional scheduling.")]
Snr = Annotated[str | None, _text("--snr", "DB", "One user's power over the noise in the sample rate. Default 20.")]
Loss = Annotated[str | None, _text("--loss", "SHARE", "The share of bursts that each hop loses, from 0 to 1.")]
Seed = Annotated[str | None, _text("--seed", "N", "Fixes the oscillators, channels and noise. Default 1.")]
Arq = Annotated[bool | None, Option("--arq/--no-arq", help="Repeat lost frames. Default on.", show_default=False)]
Packing = Annotated[
    bool | None, Option("--packing/--no-packing", help="Let frames share a slot. Default on.", show_default=False)
]
Mtu = Annotated[str | None, _text("--mtu", "BYTES", "The TAP's MTU, up to 9000. Default 1500.")]
Device = Annotated[
    str | None, _text("--device", "DEVICE", "air:NAME, uhd:ARGS or file:PATH. Default: the running air.")
]
Uplink = Annotated[str | None, _text("--uplink --uplink-hz", "HZ", "The uplink's carrier. A USRP has no default.")]
Downlink = Annotated[str | None, _text("--downlink --downlink-hz", "HZ", "The downlink's carrier.")]
Link = Annotated[str | None, _text("--link", "up|down", "Which link to receive.")]
Format = Annotated[str | None, _text("--format", "TYPE", "A raw file's sample type: cf32, sc16, cs8, cu8 and so on.")]
Rate = Annotated[str | None, _text("--rate", "HZ", "The file's sample rate. A raw file's default is the profile's.")]
Centre = Annotated[str | None, _text("--centre --center", "HZ", "The file's centre frequency, if not the link's.")]
SwapIq = Annotated[bool | None, Option("--swap-iq", help="The file has Q before I.", show_default=False)]
KeepBad = Annotated[bool, Option("--keep-bad", help="Keep frames that failed their CRC.")]
Write = Annotated[
    Path | None, _text("-w --write", "FILE", "Write a .pcapng or .pcap file instead of printing; - is stdout.")
]
Pcap = Annotated[Path | None, _text("--pcap", "FILE", "Capture the frames sent and heard, as .pcapng or .pcap.")]
Record = Annotated[Path | None, _text("--record", "NAME", "Record the received samples as SigMF.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace files that exist.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]


def gather(config: Path | None, assigned: list[str] | None, **flags: object) -> Settings:
    """The file, then --set, then the flags."""
    settings = read_config(config) if config else Settings()
    settings = settings.updated(assignments(assigned or []))
    settings = settings.updated({key: value for key, value in flags.items() if value is not None})
    if settings.link.mtu > 1502 and not settings.link.packing:
        raise InputError(f"mtu: {settings.link.mtu} needs packing; without it a frame holds an MTU of 1502")
    return settings


@contextlib.contextmanager
def service(label: str) -> Iterator[None]:
    """Around a process that runs until it is told to stop, which is then no failure."""
    from rpnc.lab import live, namespaces

    for handler in logging.getLogger("rpnc").handlers:
        handler.setFormatter(logging.Formatter(f"rpnc {label}: %(message)s"))
    if parent := os.environ.get(live.PARENT_VARIABLE):
        namespaces.die_with(int(parent))
    if namespace := os.environ.get(live.NAMESPACE_VARIABLE):
        namespaces.enter(namespace)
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
    from rich.progress import Progress

    console = Console(stderr=True)
    if not console.is_terminal:
        console.print(f"{label}...", markup=False, highlight=False, soft_wrap=True)
    quiet = not console.is_terminal
    with Progress(console=console, transient=True, disable=quiet, refresh_per_second=4, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.advance(task, done)
