"""Exchanging two files through `RPNCSocket` and the ARQ, for a user who may not make a TAP."""

import hashlib
import select
import time
from collections import deque

from scapy.layers.l2 import Ether

from rpnc.errors import DeviceError
from rpnc.lab.live import Lab
from rpnc.lab.traffic import Exchange, Progress
from rpnc.layers.deferred import deferred
from rpnc.link.endpoint import endpoint_for
from rpnc.profiles import AdaptiveProfile, AnyProfile
from rpnc.radio.sockets.supersocket import RPNCSocket

_HEADER = bytes.fromhex("020000000002 020000000001 88b5")
_PIECE_BYTES = 1500
_STALL_S = 30.0
_QUEUED_BURSTS = 2  # one for the next slot, and one in case this thread wakes late
_REMEMBERED_BURSTS = 8  # enough to span both nodes' turns as the faster sender


class OutboxLevel:
    """How many frames to keep waiting in a socket.

    Too few leave a granted slot part empty, and too many carry stale ACKs. In `adaptive` a burst's size changes, so the
    level follows the largest of the last few. It doubles whenever a burst empties the outbox.
    """

    def __init__(self, profile: AnyProfile) -> None:
        self._most_frames = profile.grid.max_frames
        self._least_frames = 1 if isinstance(profile, AdaptiveProfile) else self._most_frames
        self._bursts_frames: deque[int] = deque(maxlen=_REMEMBERED_BURSTS)
        self._queued_frames = 0

    def missing_frames(self, queued_frames: int) -> int:
        if queued_frames < self._queued_frames:
            self._bursts_frames.append(min(self._queued_frames - queued_frames, self._most_frames))
        self._queued_frames = queued_frames
        burst_frames = max([self._least_frames, *self._bursts_frames])
        return max(_QUEUED_BURSTS * burst_frames - queued_frames, 0)

    def note_sent(self, frames: int) -> None:
        self._queued_frames += frames


class _Side:
    def __init__(self, lab: Lab, sock: RPNCSocket, data: bytes) -> None:
        self.sock = sock
        self.received = bytearray()
        self._level = OutboxLevel(lab.settings.radio.modem)
        self._endpoint = endpoint_for(lab.settings.link, lab.settings.radio.modem)
        self._pieces = (data[at : at + _PIECE_BYTES] for at in range(0, len(data), _PIECE_BYTES))

    def turn(self) -> int:
        """Gives how many bytes came."""
        before = len(self.received)
        self._endpoint.tick(time.monotonic())
        self._receive()
        if frames := self._level.missing_frames(self.sock.queued):
            self._send(frames)
        return len(self.received) - before

    def _receive(self) -> None:
        while select.select([self.sock], [], [], 0)[0]:
            cls, data, _ = self.sock.recv_raw()
            for packet in self._endpoint.receive(deferred(cls, data)):
                self.received += bytes(packet)[len(_HEADER) :]

    def _send(self, frames: int) -> None:
        """A queue that built up would shed a piece. So the endpoint gets only what can leave at once."""
        endpoint = self._endpoint
        new_frames = min(endpoint.room, frames - endpoint.due_repairs)
        while endpoint.queue.frames < new_frames and (piece := next(self._pieces, None)):
            endpoint.enqueue(deferred(Ether, _HEADER + piece))
        packets = endpoint.transmit(frames)
        for packet in packets:
            self.sock.send(bytes(packet))
        self._level.note_sent(len(packets))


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
