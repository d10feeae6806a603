"""What follows each request and its reply, at a station's socket.

FRAMES    The station sends a message for each frame: FRAME_PREFIX, and the frame behind its radio pseudo-header.
SEND      The caller sends a frame as a message, and gets a reply once it is queued. It may then send the next.
GLIMPSES  The caller sends any message, and gets a `Glimpse` of the time since the last: JSON, and then its arrays.
"""

import json
import socket
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rpnc import wire
from rpnc.host.status import MESSAGE_BYTES, Status, receive_json

FRAMES, SEND, GLIMPSES = "frames", "send", "glimpses"
FRAME_PREFIX = struct.Struct(">Q")  # how many frames this reader has lost so far


class SeenBurst(NamedTuple):
    """What it takes to receive a burst again, just as the station did."""

    samples: np.ndarray  # without any interfering tones
    start: int  # in those
    cfo_cycles: float  # the offsets that the station expected
    stretch: float
    senders: int  # how many of them sent frames
    time_s: float  # since the Unix epoch
    own_frames: Sequence[bytes]  # of a node, in a collision that the relay amplified


@dataclass
class Glimpse:
    loudest: np.ndarray | None = None  # a slot's length of samples, as the radio gave them
    burst: SeenBurst | None = None
    facts: Status = field(default_factory=dict)  # "status" and "history"


def send_glimpse(connection: socket.socket, glimpse: Glimpse) -> None:
    burst = glimpse.burst
    parts = [b"" if glimpse.loudest is None else glimpse.loudest.tobytes(), b"", b""]
    numbers = None
    if burst:
        parts[1:] = burst.samples.tobytes(), b"".join(burst.own_frames)
        numbers = [burst.start, burst.cfo_cycles, burst.stretch, burst.senders, burst.time_s]
    header = {"facts": glimpse.facts, "burst": numbers, "sizes_bytes": [len(part) for part in parts]}
    connection.send(json.dumps(header).encode(), socket.MSG_NOSIGNAL)
    for part in parts:
        for at in range(0, len(part), MESSAGE_BYTES):
            connection.send(part[at : at + MESSAGE_BYTES], socket.MSG_NOSIGNAL)


def receive_glimpse(connection: socket.socket) -> Glimpse:
    header = receive_json(connection)
    loudest, samples, own = (_receive_bytes(connection, size_bytes) for size_bytes in header["sizes_bytes"])
    glimpse = Glimpse(np.frombuffer(loudest, np.complex64) if loudest else None, facts=header["facts"])
    if header["burst"]:
        start, cfo_cycles, stretch, senders, time_s = header["burst"]
        own_frames = [bytes(own[at : at + wire.FRAME_BYTES]) for at in range(0, len(own), wire.FRAME_BYTES)]
        glimpse.burst = SeenBurst(
            np.frombuffer(samples, np.complex64), start, cfo_cycles, stretch, senders, time_s, own_frames
        )
    return glimpse


def _receive_bytes(connection: socket.socket, size_bytes: int) -> bytearray:
    data = bytearray()
    while len(data) < size_bytes:
        message = connection.recv(MESSAGE_BYTES)
        if not message:
            raise EOFError
        data += message
    return data
