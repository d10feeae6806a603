"""Exchanging two files through `RPNCSocket` and the ARQ, for a user who may not make a TAP."""

import hashlib
import select
import time

from scapy.layers.l2 import Ether

from rpnc.errors import DeviceError
from rpnc.lab.live import Lab
from rpnc.lab.traffic import Exchange, Progress
from rpnc.layers.deferred import deferred
from rpnc.link.endpoint import endpoint_for
from rpnc.radio.sockets.supersocket import RPNCSocket

_HEADER = bytes.fromhex("020000000002 020000000001 88b5")
_PIECE_BYTES = 1500
_STALL_S = 30.0


class _Side:
    def __init__(self, lab: Lab, sock: RPNCSocket, data: bytes) -> None:
        self.sock, self.received = sock, bytearray()
        self._grid = lab.settings.radio.modem.grid
        self._endpoint = endpoint_for(lab.settings.link, lab.settings.radio.modem)
        self._pieces = (data[at : at + _PIECE_BYTES] for at in range(0, len(data), _PIECE_BYTES))

    def turn(self) -> int:
        """Gives how many bytes came."""
        endpoint, frames, before = self._endpoint, self._grid.max_frames, len(self.received)
        endpoint.tick(time.monotonic())
        while select.select([self.sock], [], [], 0)[0]:
            cls, data, _ = self.sock.recv_raw()
            for packet in endpoint.receive(deferred(cls, data)):
                self.received += bytes(packet)[len(_HEADER) :]
        if self.sock.queued < 2 * frames:
            # Fed only as the ARQ has room, so that no queue builds up and sheds a piece.
            while endpoint.room > endpoint.queue.frames < frames and (piece := next(self._pieces, None)):
                endpoint.enqueue(deferred(Ether, _HEADER + piece))
            for packet in endpoint.transmit(frames):
                self.sock.send(bytes(packet))
        return len(self.received) - before


def exchange(lab: Lab, files: dict[str, bytes], progress: Progress) -> Exchange:
    profile = lab.settings.radio.modem
    with RPNCSocket("a", lab.device, profile=str(profile)) as a, RPNCSocket("b", lab.device, profile=str(profile)) as b:
        sides = {"a": _Side(lab, a, files["a"]), "b": _Side(lab, b, files["b"])}
        began_s = moved_s = time.monotonic()
        while len(sides["a"].received) < len(files["b"]) or len(sides["b"].received) < len(files["a"]):
            if done := sum(side.turn() for side in sides.values()):
                progress(done)
                moved_s = time.monotonic()
            elif time.monotonic() - moved_s > _STALL_S:
                raise DeviceError("the exchange has stalled: no frame gets through at this SNR")
            time.sleep(profile.grid.slot_s / 3)
        seconds = time.monotonic() - began_s
    return Exchange(seconds, {role: hashlib.sha256(side.received).hexdigest() for role, side in sides.items()})
