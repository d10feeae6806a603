"""A TAP interface. Linux only."""

import contextlib
import errno
import fcntl
import ipaddress
import os
import select
import socket
from collections import Counter
from pathlib import Path

from scapy.layers.l2 import Ether
from scapy.packet import Packet

from rpnc.errors import DeviceError
from rpnc.host import rights
from rpnc.layers.deferred import deferred
from rpnc.settings import ADDRESSES

# The bridge empties the kernel's queue in every slot, so it only has to hold one slot's burst.
_KERNEL_QUEUE_FRAMES = 500
_TUNGETIFF = 0x800454D2  # fills in a struct ifreq, which begins with the interface's name
_REQUEST_BYTES, _NAME_BYTES = 40, 16
_SEND_DROPS_COLUMN = 11  # of /proc/net/dev


class Tap:
    """Opens or makes the interface. One that root made in advance keeps its settings unless others are given."""

    def __init__(self, name: str, role: str, address: str | None, mtu: int) -> None:
        try:
            import pytun
        except ImportError:
            raise DeviceError("a TAP needs Linux and the package python-pytun") from None
        self.name = name
        self.drops: Counter[str] = Counter()
        existed = name in (known for _, known in socket.if_nameindex())
        try:
            self._device = pytun.TunTapDevice(name, pytun.IFF_TAP | pytun.IFF_NO_PI)
        except OSError as error:
            advice = {errno.EBUSY: "another node has it; choose another --tap", errno.EINVAL: "it exists and is no TAP"}
            reason = advice.get(error.args[0]) or rights.tap_advice(name)
            raise DeviceError(f"cannot open TAP {name} ({os.strerror(error.args[0])}): {reason}") from None
        self._descriptor = self._device.fileno()
        self._index = socket.if_nametoindex(name)
        os.set_blocking(self._descriptor, False)
        try:
            self._configure(role, address, mtu, existed)
        except DeviceError:
            self.close()
            raise
        self._kernel_drops_before = self._kernel_drops() or 0
        self._kernel_queue_drops = 0

    def _configure(self, role: str, address: str | None, mtu: int, existed: bool) -> None:
        from pyroute2 import IPRoute, NetlinkError

        index = self._index
        address = address or ("none" if existed else ADDRESSES[role])
        # A fixed MAC keeps the peer's neighbour entry good across a restart.
        changes = {} if existed else {"address": f"02:52:50:4e:43:0{role}", "txqlen": _KERNEL_QUEUE_FRAMES}
        changes |= {"mtu": mtu} if mtu != 1500 else {}
        with IPRoute() as route:
            try:
                if address != "none":
                    wanted = ipaddress.ip_interface(address)
                    if str(wanted.ip) not in (known.get("address") for known in route.get_addr(index=index)):
                        route.addr("add", index=index, address=str(wanted.ip), prefixlen=wanted.network.prefixlen)
                link = route.get_links(index)[0]
                if link.get("state") != "up" or any(link.get(key) != value for key, value in changes.items()):
                    route.link("set", index=index, state="up", **changes)
            except NetlinkError as error:
                problem = f"cannot configure TAP {self.name} ({os.strerror(error.code)})"
                if error.code == errno.EPERM:
                    problem += f": {rights.advice('NET_ADMIN')}; or have root set it up in advance"
                raise DeviceError(problem) from None

    def read(self) -> list[Packet]:
        packets = []
        for _ in range(_KERNEL_QUEUE_FRAMES):
            try:
                packets.append(deferred(Ether, os.read(self._descriptor, 1 << 16)))
            except BlockingIOError:
                break
            except OSError as error:
                raise DeviceError(f"TAP {self.name} has gone ({error.strerror})") from None
        return packets

    def write(self, packet: Packet) -> None:
        try:
            os.write(self._descriptor, bytes(packet))
        except OSError as error:
            self.drops["tap_down" if error.errno == errno.EIO else "tap_refused"] += 1

    def status(self) -> tuple[bool, dict[str, int]]:
        """Whether the interface is up, and its drops. The user may have renamed it, or moved it to a container."""
        with contextlib.suppress(OSError):  # it was deleted, which the next read reports
            request = fcntl.ioctl(self._descriptor, _TUNGETIFF, bytes(_REQUEST_BYTES))
            self.name = os.fsdecode(request[:_NAME_BYTES].partition(b"\0")[0])
        if (kernel_drops := self._kernel_drops()) is not None:
            self._kernel_queue_drops = max(kernel_drops - self._kernel_drops_before, self._kernel_queue_drops)
        # In whichever namespace, a TAP is writable only while it is up.
        writable = select.poll()
        writable.register(self._descriptor, select.POLLOUT)
        is_up = any(events & select.POLLOUT for _, events in writable.poll(0))
        return is_up, dict(self.drops, kernel_queue=self._kernel_queue_drops)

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
