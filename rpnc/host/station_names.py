"""The names of running nodes and relays, as `rpnc status` shows them."""

import re

from rpnc.errors import DeviceError, InputError
from rpnc.host import runtime

INTERFACE_PREFIX = "rpnc:"  # before a name, in Scapy and Wireshark
_STATION = re.compile(r".*-(a|b|relay)(\.\d+)?")


def running_stations() -> list[str]:
    return [name for name in runtime.running("status") if _STATION.fullmatch(name)]


def find_station(word: str) -> str:
    """By its name or its interface's; or by its role, if only one has that."""
    word = word.removeprefix(INTERFACE_PREFIX)
    stations = running_stations()
    if word in stations:
        return word
    with_role = [name for name in stations if name.endswith(f"-{word}")]
    if len(with_role) == 1:
        return with_role[0]
    if with_role:
        raise InputError(f"several stations have role {word}; name one of {', '.join(with_role)}")
    others = f"running: {', '.join(stations)}" if stations else "another user's are visible only to that user"
    raise DeviceError(f"no node or relay named {word} is running; {others}")
