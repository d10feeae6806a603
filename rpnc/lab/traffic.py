"""Traffic through a running lab with the kernel's own stack, and no other program."""

import contextlib
import hashlib
import os
import socket
import struct
import time
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from scapy.layers.inet import ICMP, IP
from scapy.utils import checksum

from rpnc.errors import DeviceError
from rpnc.host import namespaces
from rpnc.lab.live import Lab
from rpnc.profiles import AdaptiveProfile
from rpnc.radio.mac.adaptive.rates import frames_at
from rpnc.settings import Settings

Progress = Callable[[int], None]
_STALL_S = 30.0
_ECHO_REPLY = 0
_TCP_BYTES_IN_FRAME = 1400
# Of the frames that one sender alone could fit in a slot, about this share crosses each way in `adaptive`.
_ADAPTIVE_SHARE = 0.7


class Exchange(NamedTuple):
    seconds: float
    digests: dict[str, str]  # the SHA-256 of what each node received


def bytes_lasting(seconds: float, settings: Settings) -> int:
    """About what PNC carries each way in that time. The SNR sizes only the files: the radios have to learn it."""
    modem = settings.radio.modem
    frames: float = modem.grid.max_frames
    if isinstance(modem, AdaptiveProfile):
        frames = _ADAPTIVE_SHARE * max(int(frames_at(settings.air.snr_db, modem)), 1)
    return round(seconds * _TCP_BYTES_IN_FRAME * frames / modem.grid.slot_s)


def make_image(seed: int, size_bytes: int) -> bytes:
    """A PNG of about that size: rings, with enough grain to resist compression."""
    import numpy as np

    side = round((size_bytes / 2.2) ** 0.5)
    y, x = np.mgrid[:side, :side] / side - 0.5
    rings = 100 + 90 * np.sin(np.hypot(x, y)[..., None] * (20 + 9 * seed) + np.arange(3) * seed)
    pixels = (rings + np.random.default_rng(seed).integers(0, 8, rings.shape)).astype(np.uint8)

    def chunk(kind: bytes, data: bytes) -> bytes:
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    rows = zlib.compress(np.pad(pixels.reshape(side, -1), ((0, 0), (1, 0))).tobytes())
    header = struct.pack(">IIBBBBB", side, side, 8, 2, 0, 0, 0)
    return b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", rows) + chunk(b"IEND", b"")


def is_echo_reply(ip_packet: bytes, body: bytes) -> bool:
    """An error such as "host unreachable" quotes the request, so it ends with the same body as a reply does."""
    icmp = IP(ip_packet)[ICMP]
    return icmp.type == _ECHO_REPLY and ip_packet.endswith(body)


def ping(lab: Lab, count: int, progress: Progress = lambda done: None) -> list[float]:
    """The round trips from A to B that came back, in seconds."""
    times_s = []
    raw = (socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP)
    with namespaces.inside(lab.namespaces["a"], lambda: socket.socket(*raw)) as icmp:
        icmp.settimeout(2)
        for number in range(count):
            body = struct.pack(">HH", os.getpid() & 0xFFFF, number) + bytes(56)
            began_s = time.monotonic()
            icmp.sendto(struct.pack(">BBH", 8, 0, checksum(b"\x08\0\0\0" + body)) + body, (lab.addresses["b"], 0))
            with contextlib.suppress(TimeoutError):
                while not is_echo_reply(icmp.recv(2048), body):
                    pass
                times_s.append(time.monotonic() - began_s)
            progress(1)
            time.sleep(0.0137)  # out of step with the slots
    return times_s


def connect(lab: Lab) -> dict[str, socket.socket]:
    """The two ends of a TCP connection between the nodes."""
    with namespaces.inside(lab.namespaces["b"], lambda: socket.create_server((lab.addresses["b"], 0))) as server:
        server.settimeout(_STALL_S)
        client = namespaces.inside(
            lab.namespaces["a"], lambda: socket.create_connection(server.getsockname(), _STALL_S)
        )
        accepted = server.accept()[0]
        accepted.settimeout(_STALL_S)
    return {"a": client, "b": accepted}


def exchange(lab: Lab, files: dict[str, bytes], progress: Progress = lambda done: None) -> Exchange:
    """Each node sends its file to the other, both at once.

    Each file has a connection of its own. In a shared one, its ACKs would wait in the other file's queue.
    """

    def send(end: socket.socket, data: bytes) -> None:
        for at in range(0, len(data), 1 << 14):
            end.sendall(data[at : at + (1 << 14)])
        end.shutdown(socket.SHUT_WR)

    def receive(end: socket.socket) -> str:
        digest = hashlib.sha256()
        while data := end.recv(1 << 16):
            digest.update(data)
            progress(len(data))
        return digest.hexdigest()

    try:
        with ThreadPoolExecutor(4) as pool, contextlib.ExitStack() as stack:
            from_a, from_b = connect(lab), connect(lab)
            for end in (*from_a.values(), *from_b.values()):
                stack.enter_context(end)
                stack.callback(_hang_up, end)
            began_s = time.monotonic()
            pool.submit(send, from_a["a"], files["a"])
            pool.submit(send, from_b["b"], files["b"])
            digests = dict(zip("ab", pool.map(receive, [from_b["a"], from_a["b"]]), strict=True))
            return Exchange(time.monotonic() - began_s, digests)
    except OSError as error:
        raise DeviceError(f"the TCP exchange failed: {error}") from None


def _hang_up(end: socket.socket) -> None:
    """Wakes the threads that wait on a socket, as after Ctrl-C."""
    with contextlib.suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)
