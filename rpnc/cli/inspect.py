import contextlib
import warnings
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rpnc.cli import common as c
from rpnc.cli.decode import FILE_HELP
from rpnc.device_kinds.file import FileKind
from rpnc.errors import InputError
from rpnc.host.spool import refuse_existing
from rpnc.host.station_names import find_station


def inspect(
    file: Annotated[Path | None, Argument(help=FILE_HELP, show_default=False)] = None,
    at: c.At = None,
    live: Annotated[bool, Option("--live", help="With --at: keep it moving, in a window or in -o's file.")] = False,
    link: c.Link = None,
    burst: Annotated[
        int | None, Option(min=0, help="Which burst, from 0. Default: the first collision, or else with frames.")
    ] = None,
    output: Annotated[
        Path | None, Option("-o", "--output", "-w", help="Default: FILE or NAME with .png, here.")
    ] = None,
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
    """Draw one slot of an IQ file, or of a running station."""
    if at is not None:
        if file:
            raise InputError("give a file or --at, not both")
        c.refuse_beside("--at", link=link, burst=burst, profile=profile, config=config, set=assigned, swap_iq=swap_iq)
        c.refuse_beside("--at", format=file_format, rate=rate, centre=centre, uplink=uplink, downlink=downlink)
        c.refuse_beside("--at", stream=stream)
        _inspect_station(find_station(at), live, output, overwrite)
        return
    if live or not file:
        raise InputError("--live needs --at NAME" if live else "give an IQ file, or --at NAME for a running station")
    reading = {"file_format": file_format, "file_rate_hz": rate, "file_centre_hz": centre, "swap_iq": swap_iq}
    radio = {"device": str(FileKind(str(file))), "profile": profile, "uplink": uplink, "downlink": downlink}
    settings = c.gather(config, assigned, **reading, **radio, file_stream=stream)
    from rpnc.apps.misreadings import explain_silence
    from rpnc.apps.pictures.burst_choice import BurstChoice
    from rpnc.apps.plotting import save
    from rpnc.apps.sniffer import Sniffer

    output = output or Path("stdin.png" if str(file) == "-" else f"{file.stem}.png")
    _check_output(output, overwrite)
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


def _check_output(output: Path, overwrite: bool) -> None:
    if output.suffix.lower() in ("", ".", ".pgf"):  # matplotlib would choose another name, or run TeX
        raise InputError(f"cannot draw {output}: end the name in .png, .svg or .pdf")
    refuse_existing(output, overwrite)


def _inspect_station(name: str, live: bool, output: Path | None, overwrite: bool) -> None:
    if not live:
        output = output or Path(f"{name}.png")
    if output:
        _check_output(output, overwrite)
    from rpnc.apps.pictures.live import draw_once, keep_drawing, show_in_window

    if output and not live:
        draw_once(name, output)
        print(f"Drew {name} in {c.printable(output)}")
        return
    with contextlib.suppress(SystemExit):
        if output:
            print(f"Drawing {name} in {c.printable(output)}, until Ctrl-C", flush=True)
            keep_drawing(name, output)
        show_in_window(name)
