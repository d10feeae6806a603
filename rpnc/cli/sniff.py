import contextlib
import sys
from typing import Annotated, Any

from typer import Exit, Option

from rpnc.cli import common as c


def sniff(
    at: c.At = None,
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
    """Show the frames on the air, or those of a running station."""
    radio = {"device": device, "profile": profile, "uplink": uplink, "downlink": downlink}
    sniffer: Any
    if at is None:
        settings = c.gather(config, assigned, **radio)
        from rpnc.apps.sniffer import Sniffer

        sniffer = Sniffer(settings.radio, link, keep_bad, count)
    else:
        c.refuse_beside("--at", **radio, link=link, config=config, set=assigned)
        from rpnc.apps.station_sniffer import StationSniffer

        sniffer = StationSniffer(at, keep_bad, count)
    with contextlib.closing(sniffer):
        if write:
            sniffer.write_to(write, overwrite)
        else:
            sniffer.print_frames()
        with contextlib.suppress(SystemExit):
            for _ in sniffer.steps(seconds):
                pass
    if not quiet:
        print(f"{sniffer.kept} frames; drops: {c.counted(sniffer.drops())}", file=sys.stderr)
    if at is None and sniffer.playback and sniffer.playback.damaged:
        raise Exit(1)
