import contextlib
import warnings
from pathlib import Path
from typing import Annotated

from typer import Option

from rpnc.cli import common as c
from rpnc.cli.decode import File
from rpnc.device_kinds.file import FileKind
from rpnc.errors import InputError


def inspect(
    file: File,
    link: c.Link = None,
    burst: Annotated[
        int | None, Option(min=0, help="Which burst, from 0. Default: the first collision, or else with frames.")
    ] = None,
    output: Annotated[Path | None, Option("-o", "--output", "-w", help="Default: FILE's name with .png, here.")] = None,
    profile: c.Profile = None,
    file_format: c.Format = None,
    rate: c.Rate = None,
    centre: c.Centre = None,
    uplink: c.Uplink = None,
    downlink: c.Downlink = None,
    stream: c.Stream = None,
    swap_iq: c.SwapIq = None,
    overwrite: c.Overwrite = False,
    config: c.Config = None,
    assigned: c.Set = None,
) -> None:
    """Draw one slot of an IQ file, as the receiver sees it."""
    reading = {"file_format": file_format, "file_rate_hz": rate, "file_centre_hz": centre, "swap_iq": swap_iq}
    radio = {"device": str(FileKind(str(file))), "profile": profile, "uplink": uplink, "downlink": downlink}
    settings = c.gather(config, assigned, **reading, **radio, file_stream=stream)
    from rpnc.apps.misreadings import explain_silence
    from rpnc.apps.pictures.burst_choice import BurstChoice
    from rpnc.apps.plotting import save
    from rpnc.apps.sniffer import Sniffer
    from rpnc.host.spool import refuse_existing

    output = output or Path("stdin.png" if str(file) == "-" else f"{file.stem}.png")
    if output.suffix.lower() in ("", ".", ".pgf"):  # matplotlib would choose another name, or run TeX
        raise InputError(f"cannot draw {output}: end the name in .png, .svg or .pdf")
    refuse_existing(output, overwrite)
    with contextlib.closing(Sniffer(settings.radio, link)) as sniffer:
        sniffer.hold_explanations()  # the picture has its own
        choice = BurstChoice(sniffer, burst)
    assert sniffer.playback
    if not choice.seen:
        raise InputError(f"no bursts in {file}: {explain_silence(sniffer, sniffer.playback.file.raw)}")
    if not choice.chosen:
        raise InputError(f"{file} has bursts 0 to {choice.seen - 1}, not {burst}")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a letter of the name that the font lacks is drawn as a box
        save(choice.draw(c.printable(file.name)), output)
    print(f"Drew burst {choice.chosen.number} in {c.printable(output)}")
