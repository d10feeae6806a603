"""zmq:rx=ADDRESS,tx=ADDRESS, samples over ZeroMQ. See docs/gnuradio.md."""

import re
from typing import NamedTuple

from rpnc.device_kinds.base import DeviceKind, Library
from rpnc.errors import InputError

_FORM = "rx=ADDRESS,tx=ADDRESS"
_TCP_ADDRESS = re.compile(r"tcp://[^/\s\0]+:(?P<port>[0-9]{1,5})")
_IPC_ADDRESS = re.compile(r"ipc://(?![*]$|@$)[^\0]+")  # for "*", ZeroMQ would choose a path by itself
_MAX_PORT = 65535


class Addresses(NamedTuple):
    rx: str  # we connect to it
    tx: str | None  # we bind it


def parse_addresses(argument: str) -> Addresses:
    given: dict[str, str] = {}
    for word in argument.split(","):
        if not word.strip():
            continue
        key, _, address = word.partition("=")
        key = key.strip().lower()
        if key not in Addresses._fields:
            raise InputError(f"device: zmq does not know {word!r}; write zmq:{_FORM}")
        if key in given:
            raise InputError(f"device: zmq was given {key} twice; write zmq:{_FORM}")
        given[key] = _checked_address(key, address.strip())
    if "rx" not in given:
        raise InputError(f"device: zmq needs an rx address, and has no default; write zmq:{_FORM}")
    if given["rx"] == given.get("tx"):
        raise InputError("device: zmq's rx and tx are the same; rx is the flowgraph's address, and tx is this radio's")
    return Addresses(given["rx"], given.get("tx"))


def _checked_address(key: str, address: str) -> str:
    tcp = _TCP_ADDRESS.fullmatch(address)
    if (tcp and 1 <= int(tcp["port"]) <= _MAX_PORT) or _IPC_ADDRESS.fullmatch(address):
        return address
    raise InputError(f"device: zmq's {key} is {address!r}, which is no address; write tcp://HOST:PORT or ipc://PATH")


class ZmqKind(DeviceKind):
    prefix = "zmq"
    driver = "rpnc.radio.devices.zmq:ZmqDevice"
    needs_carriers = False
    argument_form = _FORM
    manual = "docs/gnuradio.md"
    library = Library(
        name="pyzmq",
        loader="rpnc.radio.devices.zmq_sockets:load_zmq",
        when_loaded="it loads",
        needed_by="zmq devices",
    )

    def __init__(self, argument: str) -> None:
        super().__init__(argument)
        try:
            addresses = parse_addresses(argument)
        except InputError:
            return  # the driver reports it. `rpnc status` needs only the prefix.
        if addresses.tx:
            self.doctor_role = "a"  # a flowgraph gives no samples unless it gets some
        else:
            self.cannot_transmit = "a zmq device without a tx address cannot transmit"
