import contextlib
import sys
from typing import Annotated

from typer import Exit, Option

from rpnc.cli import common as c


def sniff(
    device: c.Device = None,
    link: Annotated[str | None, Option(metavar="up|down|both", help="Default: both, on the air.")] = None,
    profile: c.Profile = None,
    uplink: c.Uplink = None,
    downlink: c.Downlink = None,
    write: c.Write = None,
    count: Annotated[int, Option("-c", "--count", min=0, help="Stop after so many frames.", show_default=False)] = 0,
    seconds: Annotated[float | None, Option("--seconds", "--timeout", min=0, help="Stop after so long.")] = None,
    keep_bad: c.KeepBad = False,
    overwrite: c.Overwrite = False,
    quiet: Annotated[bool, Option("--quiet", "-q", help="No closing count.")] = False,
    config: c.Config = None,
    assigned: c.Set = None,
) -> None:
    """Listen, and show both frames inside each collision."""
    settings = c.gather(config, assigned, device=device, profile=profile, uplink=uplink, downlink=downlink)
    from rpnc.apps.sniffer import Listener

    with contextlib.closing(Listener(settings.radio, link, keep_bad, count)) as listener:
        if write:
            listener.write_to(write, overwrite)
        else:
            listener.print_frames()
        with contextlib.suppress(SystemExit):
            for _ in listener.steps(seconds):
                pass
    if not quiet:
        print(f"{listener.kept} frames; drops: {c.counted(listener.drops())}", file=sys.stderr)
    if listener.playback and listener.playback.damaged:
        raise Exit(1)
