"""A TAP interface. Linux only."""

import contextlib
import errno
import fcntl
import ipaddress
import logging
import os
import select
import socket
import struct
from collections import Counter
from pathlib import Path
from typing import Any

from scapy.layers.l2 import Ether
from scapy.packet import Packet

from rpnc.errors import DeviceError
from rpnc.host import rights
from rpnc.layers.deferred import deferred
from rpnc.settings import ADDRESSES

log = logging.getLogger("rpnc.link")
# The bridge empties the kernel's queue in every slot, so it only has to hold one slot's burst.
_KERNEL_QUEUE_FRAMES = 500
_TUNGETIFF = 0x800454D2  # fills in a struct ifreq, which begins with the interface's name
_TUNSETCARRIER = 0x400454E2  # takes an int; from Linux 5.0
_REQUEST_BYTES = 40
_NAME_BYTES = 16
_SEND_DROPS_COLUMN = 11  # of /proc/net/dev
_READ_BYTES = 1 << 16  # far over what the link carries, so a frame that is too long is seen to be
_DEFAULT_MTU = 1500
NO_ADDRESS = "none"
_OPEN_ADVICE = {errno.EBUSY: "another node has it; choose another --tap", errno.EINVAL: "it exists and is no TAP"}


def mac_of(role: str) -> str:
    """A fixed MAC keeps the peer's neighbour entry good across a restart. It is a local one, and spells RPNC."""
    return f"02:52:50:4e:43:0{role}"


def _open_device(name: str) -> Any:
    try:
        import pytun
    except ImportError:
        raise DeviceError("a TAP needs Linux and the package python-pytun") from None
    try:
        return pytun.TunTapDevice(name, pytun.IFF_TAP | pytun.IFF_NO_PI)
    except OSError as error:
        code = error.args[0]
        advice = _OPEN_ADVICE.get(code) or rights.tap_advice(name)
        raise DeviceError(f"cannot open TAP {name} ({os.strerror(code)}): {advice}") from None


class Tap:
    """Opens or makes the interface. One that root made in advance keeps its settings unless others are given.

    It has no carrier until `set_carrier` gives it one.
    """

    def __init__(self, name: str, role: str, address: str | None, mtu: int) -> None:
        self.name = name
        self.drops: Counter[str] = Counter()
        existed = name in (known for _, known in socket.if_nameindex())
        self._device = _open_device(name)
        self._descriptor = self._device.fileno()
        self._index = socket.if_nametoindex(name)
        os.set_blocking(self._descriptor, False)
        self.has_carrier = True  # as the kernel opens it
        self._can_set_carrier = True
        self.set_carrier(False)
        try:
            self._configure(role, address, mtu, existed)
        except DeviceError:
            self.close()
            raise
        self._kernel_drops_before = self._kernel_drops() or 0
        self._kernel_queue_drops = 0

    def _configure(self, role: str, address: str | None, mtu: int, existed: bool) -> None:
        from pyroute2 import IPRoute, NetlinkError

        if not address:
            address = NO_ADDRESS if existed else ADDRESSES[role]
        attributes: dict[str, Any] = {}
        if not existed:
            attributes["address"] = mac_of(role)
            attributes["txqlen"] = _KERNEL_QUEUE_FRAMES
        if mtu != _DEFAULT_MTU:
            attributes["mtu"] = mtu
        # Any change needs NET_ADMIN, which the user of a TAP that root made may lack. So only what differs is set.
        with IPRoute() as route:
            try:
                if address != NO_ADDRESS:
                    self._add_address(route, address)
                self._bring_up(route, attributes)
            except NetlinkError as error:
                problem = f"cannot configure TAP {self.name} ({os.strerror(error.code)})"
                if error.code == errno.EPERM:
                    problem += f": {rights.advice('NET_ADMIN')}; or have root set it up in advance"
                raise DeviceError(problem) from None

    def _add_address(self, route: Any, address: str) -> None:
        wanted = ipaddress.ip_interface(address)
        present = [known.get("address") for known in route.get_addr(index=self._index)]
        if str(wanted.ip) not in present:
            route.addr("add", index=self._index, address=str(wanted.ip), prefixlen=wanted.network.prefixlen)

    def _bring_up(self, route: Any, attributes: dict[str, Any]) -> None:
        link = route.get_links(self._index)[0]
        if link.get("state") != "up" or any(link.get(key) != value for key, value in attributes.items()):
            route.link("set", index=self._index, state="up", **attributes)

    def set_carrier(self, is_on: bool) -> None:
        """This needs no rights, and works in whichever namespace."""
        if is_on == self.has_carrier or not self._can_set_carrier:
            return
        try:
            fcntl.ioctl(self._descriptor, _TUNSETCARRIER, struct.pack("i", is_on))
        except OSError as error:
            self._can_set_carrier = False
            log.warning("cannot set the carrier of TAP %s (%s), so it will not follow the link", self.name, error)
        else:
            self.has_carrier = is_on

    def read(self) -> list[Packet]:
        packets = []
        for _ in range(_KERNEL_QUEUE_FRAMES):
            try:
                packets.append(deferred(Ether, os.read(self._descriptor, _READ_BYTES)))
            except BlockingIOError:
                break
            except OSError as error:
                raise DeviceError(f"TAP {self.name} has gone ({error.strerror})") from None
        return packets

    def write(self, packet: Packet) -> None:
        try:
            os.write(self._descriptor, bytes(packet))
        except OSError as error:
            cause = "tap_down" if error.errno == errno.EIO else "tap_refused"
            self.drops[cause] += 1

    def status(self) -> tuple[bool, dict[str, int]]:
        """Whether the interface is up, and its drops. The user may have renamed it, or moved it to a container."""
        self._follow_name()
        kernel_drops = self._kernel_drops()
        if kernel_drops is not None:
            self._kernel_queue_drops = max(kernel_drops - self._kernel_drops_before, self._kernel_queue_drops)
        return self._is_up(), dict(self.drops, kernel_queue=self._kernel_queue_drops)

    def _follow_name(self) -> None:
        with contextlib.suppress(OSError):  # it was deleted, which the next read reports
            request = fcntl.ioctl(self._descriptor, _TUNGETIFF, bytes(_REQUEST_BYTES))
            name, _, _ = request[:_NAME_BYTES].partition(b"\0")
            self.name = os.fsdecode(name)

    def _is_up(self) -> bool:
        """In whichever namespace, a TAP is writable only while it is up."""
        writable = select.poll()
        writable.register(self._descriptor, select.POLLOUT)
        return any(events & select.POLLOUT for _, events in writable.poll(0))

    def _kernel_drops(self) -> int | None:
        """None once the interface has left this namespace, where another may now have its name."""
        if (self._index, self.name) in socket.if_nameindex():
            for line in Path("/proc/net/dev").read_text().splitlines():
                name, _, numbers = line.partition(":")
                if name.strip() == self.name:
                    return int(numbers.split()[_SEND_DROPS_COLUMN])
        return None

    def close(self) -> None:
        self._device.close()
