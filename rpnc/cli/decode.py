import contextlib
import sys
import time
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit

from rpnc.cli import common as c
from rpnc.device_kinds.file import FileKind
from rpnc.errors import InputError

FILE_HELP = "SigMF, raw IQ (.cf32, .sc16, .cs8, .cu8), WAV, .npy or GNU Radio's; - is standard input."
_PROGRESS_BYTES = 8 << 20


def _print_counts(good: int, bad: int, amplified: int, seconds: float, speed: float, as_json: bool) -> None:
    if as_json:
        counts = {"frames": good, "bad_frames": bad, "amplified_frames": amplified}
        c.print_json(counts | {"seconds": round(seconds, 3), "times_real_time": round(speed, 1)})
        return
    summary = f"{good} frames and {bad} bad ones in {seconds:.2f} s, at {speed:.1f} times real time"
    if amplified:
        summary += f"; {amplified} more were in amplified collisions"
    print(summary, file=sys.stderr)


def decode(
    file: Annotated[Path, Argument(help=FILE_HELP)],
    link: c.Link = None,
    write: c.Write = None,
    profile: c.Profile = None,
    file_format: c.Format = None,
    rate: c.Rate = None,
    centre: c.Centre = None,
    uplink: c.Uplink = None,
    downlink: c.Downlink = None,
    stream: c.Stream = None,
    swap_iq: c.SwapIq = None,
    keep_bad: c.KeepBad = False,
    overwrite: c.Overwrite = False,
    config: c.Config = None,
    assigned: c.Set = None,
    as_json: c.Json = False,
) -> None:
    """Decode the frames in an IQ file."""
    reading = {"file_format": file_format, "file_rate_hz": rate, "file_centre_hz": centre, "swap_iq": swap_iq}
    radio = {"device": str(FileKind(str(file))), "profile": profile, "uplink": uplink, "downlink": downlink}
    settings = c.gather(config, assigned, **reading, **radio, file_stream=stream)
    from rpnc.apps.misreadings import explain_silence
    from rpnc.apps.sniffer import Sniffer

    if write and write.exists() and file.exists() and write.samefile(file):
        raise InputError(f"{write} is the file being decoded; write to another")
    with contextlib.ExitStack() as stack:
        sniffer = stack.enter_context(contextlib.closing(Sniffer(settings.radio, link, keep_bad)))
        sniffer.hold_explanations()
        station = sniffer.group.stations[0]
        assert sniffer.playback
        source, advance, shown = sniffer.playback.file.source, None, 0
        if write:
            sniffer.write_to(write, overwrite)
        if write or as_json:
            advance = stack.enter_context(
                c.progress(f"Decoding {file.name if source.size else source.name}", source.size)
            )
        else:
            sniffer.print_frames()
        began_s = time.perf_counter()
        # A radio's pipe has no end, so Ctrl-C is the way to finish.
        with contextlib.suppress(SystemExit) if source.piped else contextlib.nullcontext():
            for _ in sniffer.steps():
                if advance and source.position - shown > _PROGRESS_BYTES:
                    advance(source.position - shown)
                    shown = source.position
        speed = station.time_s / (time.perf_counter() - began_s)
    good, bad = sniffer.frames["ok"], sniffer.frames.total() - sniffer.frames["ok"]
    if not good:
        if write and not sniffer.kept and write.is_file():
            write.unlink()  # an empty capture would only be in the way of the next try
        raise InputError(f"no frames in {source.name}: {explain_silence(sniffer, sniffer.playback.file.raw)}")
    for explanation in sniffer.findings.explanations.values():
        print(f"rpnc: {explanation}", file=sys.stderr)
    _print_counts(good, bad, station.drops["amplified_collision"], station.time_s, speed, as_json)
    if sniffer.playback.damaged:
        raise Exit(1)
