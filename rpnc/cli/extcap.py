import contextlib
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from rpnc import __version__
from rpnc.cli import common as c
from rpnc.cli.sniff import sniff
from rpnc.device_kinds.registry import BUILT_IN_FORMS
from rpnc.errors import DeviceError, InputError
from rpnc.host.pipes import open_in_time
from rpnc.host.station_names import INTERFACE_PREFIX, running_stations
from rpnc.profiles import PROFILE_NAMES
from rpnc.wire import LINKTYPE_RADIO

_PROFILE_TIP = (
    f"{', '.join(PROFILE_NAMES)}. Empty for that of the air or the recording. In adaptive, a monitor cannot read "
    "collisions that the relay amplifies: capture on a node's interface, or run the relay with --set relaying=decode"
)
_ARGUMENTS = {
    "device": "{display=Device}{type=string}{tooltip=" + BUILT_IN_FORMS + ". Empty for the running air}",
    "link": "{display=Link}{type=string}{tooltip=up, down or both}",
    "profile": "{display=Profile}{type=string}{tooltip=" + _PROFILE_TIP + "}",
    "config": "{display=Settings file}{type=fileselect}",
    "keep-bad": "{display=Keep frames that failed their CRC}{type=boolflag}",
}
_NO_FILTER = "a capture filter cannot read RPNC frames; use a display filter"


def extcap(
    interfaces: Annotated[bool, Option("--extcap-interfaces")] = False,
    link_types: Annotated[bool, Option("--extcap-dlts")] = False,
    arguments: Annotated[bool, Option("--extcap-config")] = False,
    capture: Annotated[bool, Option("--capture")] = False,
    capture_filter: Annotated[str, Option("--extcap-capture-filter")] = "",
    interface: Annotated[str, Option("--extcap-interface")] = "rpnc",
    fifo: Path | None = None,
    device: c.Device = None,
    link: c.Link = None,
    profile: c.Profile = None,
    config: str = "",
    keep_bad: c.KeepBad = False,
) -> None:
    """What Wireshark runs for its interfaces: "rpnc", which is a monitor, and one for each running station."""
    is_station = interface.startswith(INTERFACE_PREFIX)
    if interfaces:
        print(f"extcap {{version={__version__}}}\ninterface {{value=rpnc}}{{display=RPNC monitor}}")
        with contextlib.suppress(DeviceError):
            for name in running_stations():
                print(f"interface {{value={INTERFACE_PREFIX}{name}}}{{display=RPNC station {name}}}")
    elif link_types:
        print(f"dlt {{number={LINKTYPE_RADIO}}}{{name=USER1}}{{display=RPNC with radio metadata}}")
    elif arguments:
        for number, name in enumerate(["keep-bad"] if is_station else _ARGUMENTS):
            print(f"arg {{number={number}}}{{call=--{name}}}{_ARGUMENTS[name]}")
    elif capture and fifo:
        # Wireshark waits for ever unless the pipe is opened, even by a run that fails.
        with open(fifo, "wb", opener=open_in_time):
            if capture_filter:
                raise InputError(_NO_FILTER)
            source: dict[str, Any] = {"at": interface}
            if not is_station:
                source = {"device": device or None, "link": link or None, "profile": profile or None}
                source["config"] = Path(config) if config else None
            sniff(**source, write=fifo, keep_bad=keep_bad, quiet=True)
    elif capture_filter:  # Wireshark checks a filter as it is typed, and takes silence for approval
        print(_NO_FILTER)
