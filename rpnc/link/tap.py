"""A TAP interface. Linux only."""

import errno
import fcntl
import ipaddress
import os
import socket
from collections import Counter
from pathlib import Path

from scapy.layers.l2 import Ether
from scapy.packet import Packet

from rpnc.errors import DeviceError
from rpnc.layers.deferred import deferred
from rpnc.settings import ADDRESSES

RIGHTS_ADVICE = "run as root (sudo), or have root make one for you: ip tuntap add dev rpnc0 mode tap user $USER"
# The bridge empties the kernel's queue in every slot, so it only has to hold one slot's burst.
_KERNEL_QUEUE_FRAMES = 500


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
            reason = advice.get(error.args[0], RIGHTS_ADVICE)
            raise DeviceError(f"cannot open TAP {name} ({os.strerror(error.args[0])}): {reason}") from None
        self._descriptor = self._device.fileno()
        os.set_blocking(self._descriptor, False)
        try:
            self._configure(role, address, mtu, existed)
        except DeviceError:
            self.close()
            raise
        self._kernel_drops_before = self._kernel_drops()

    def _configure(self, role: str, address: str | None, mtu: int, existed: bool) -> None:
        from pyroute2 import IPRoute, NetlinkError

        index = socket.if_nametoindex(self.name)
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
                raise DeviceError(
                    f"cannot configure TAP {self.name} ({os.strerror(error.code)}): have root set its address "
                    f"and MTU, and raise it with: ip link set {self.name} up"
                ) from None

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

    def _kernel_drops(self) -> int:
        for line in Path("/proc/net/dev").read_text().splitlines():
            name, _, numbers = line.partition(":")
            if name.strip() == self.name:
                return int(numbers.split()[11])
        return 0

    def status(self) -> tuple[bool, dict[str, int]]:
        """Whether the interface is up, and its drops."""
        return self._is_up(), dict(self.drops, kernel_queue=self._kernel_drops() - self._kernel_drops_before)

    def _is_up(self) -> bool:
        get_flags, up = 0x8913, 1  # SIOCGIFFLAGS, IFF_UP
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as probe:
            try:
                return bool(fcntl.ioctl(probe, get_flags, self.name.encode().ljust(40, b"\0"))[16] & up)
            except OSError:
                return False

    def close(self) -> None:
        self._device.close()
