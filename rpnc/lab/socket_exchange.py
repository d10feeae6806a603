"""Exchanging two files through `RPNCLinkSocket`, for a user who may not make a TAP."""

import contextlib
import hashlib
import select
import threading
import time

from rpnc.errors import DeviceError
from rpnc.lab.live import Lab
from rpnc.lab.traffic import Exchange, Progress
from rpnc.link import RPNCLinkSocket

_HEADER = bytes.fromhex("020000000002 020000000001 88b5")
_PIECE_BYTES = 1500
_STALL_S = 30.0


def _send(sock: RPNCLinkSocket, data: bytes) -> None:
    with contextlib.suppress(DeviceError):  # the exchange was given up
        for at in range(0, len(data), _PIECE_BYTES):
            sock.send(_HEADER + data[at : at + _PIECE_BYTES])


def exchange(lab: Lab, files: dict[str, bytes], progress: Progress) -> Exchange:
    settings = lab.settings.changes(["radio", "link"])
    with RPNCLinkSocket("a", lab.device, **settings) as a, RPNCLinkSocket("b", lab.device, **settings) as b:
        received = {a: bytearray(), b: bytearray()}
        began_s = time.monotonic()
        for sock in (a, b):
            threading.Thread(target=_send, args=(sock, files[sock.role]), daemon=True).start()
        while len(received[a]) < len(files["b"]) or len(received[b]) < len(files["a"]):
            ready = select.select([a, b], [], [], _STALL_S)[0]
            if not ready:
                raise DeviceError("the exchange has stalled: no frame gets through at this SNR")
            for sock in ready:
                piece = bytes(sock.recv())[len(_HEADER) :]
                received[sock] += piece
                progress(len(piece))
        seconds = time.monotonic() - began_s
    return Exchange(seconds, {sock.role: hashlib.sha256(data).hexdigest() for sock, data in received.items()})
