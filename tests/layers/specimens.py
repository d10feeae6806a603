"""A packet of every layer and kind of ours, from each place where a user can get one."""

import functools
import io
import math
import tempfile

import numpy as np
from scapy.layers.l2 import LLC, Dot3
from scapy.packet import Padding, Raw, fuzz
from scapy.sendrecv import sniff
from scapy.utils import PcapReader, PcapWriter

from rpnc.layers import RPNC, RPNCChunk, RPNCHello, RPNCPacked, RPNCRadio, RPNCSession, RPNCWide
from rpnc.layers.deferred import deferred
from rpnc.radio import RPNCSocket, write_iq
from tests.support import ether

MAC = "02:00:00:00:00:01"
LONG = bytes(ether(bytes(2000)))


def packed():
    return RPNCPacked(chunks=[RPNCChunk(first=0) / b"end", RPNCChunk() / ether(), RPNCChunk(last=0) / b"start"])


def xor():
    return (RPNC(slot_a=1) / ether()) ^ RPNC(slot_b=2)


CRAFTED = {
    "beacon": lambda: RPNC(),
    "datagram": lambda: RPNC(seq=3) / ether(),
    "session data": lambda: RPNC(slot_a=1, flags="SA", seq=3, ack=9, sack=[(11, 2), (20, 1)]) / ether(),
    "wide": lambda: RPNCWide(slot_a=1, seq=3000, ack=4090, sack=[(4095, 63), (400, 1)]) / ether(),
    "bare ack": lambda: RPNC(slot_b=1, flags="A", ack=4),
    "padded 802.3": lambda: RPNC(slot_b=1) / Dot3(dst=MAC, src=MAC, len=3) / LLC() / Padding(bytes(9)),
    "wrong on purpose": lambda: RPNC(slot_a=1, len=2, nsack=3, check=5, pad=b"\xffpad", fcs=6) / Raw(b"\xfe\0data"),
    "hello frame": lambda: RPNC(slot_a=1) / RPNCHello(nonce=7, pace=2),
    "packed frame": lambda: RPNC(slot_a=1) / packed(),
    "badly packed frame": lambda: RPNC(slot_a=1) / RPNCPacked() / b"\xff\xffshort",
    "hello": lambda: RPNCHello(nonce=7),
    "packed section": packed,
    "whole chunk": lambda: RPNCChunk() / ether(),
    "piece": lambda: RPNCChunk(last=0) / b"start",
    "radio header": lambda: RPNCRadio(),
    "radio frame": lambda: RPNCRadio(users="a+b", snr_db=np.float32(9), cfo_hz=-math.inf) / RPNC(slot_a=1) / ether(),
    "later radio": lambda: RPNCRadio(version=2, hdrlen=48, extra=b"m\xffre") / RPNC(),
    "xor": xor,
    "radio xor": lambda: RPNCRadio() / xor(),
    "malformed": lambda: RPNC(b"r\xffnt"),
    "radio malformed": lambda: RPNCRadio() / RPNC(b"r\xffnt"),
}
FUZZED = {
    "frame": lambda: fuzz(RPNC()) / ether(),
    "wide frame": lambda: fuzz(RPNCWide(slot_b=0)),
    "frame of a": lambda: fuzz(RPNC(slot_a=1, slot_b=0)),
    "hello": lambda: fuzz(RPNC(slot_b=0) / RPNCHello()),
    "packed": lambda: RPNC(slot_a=1) / fuzz(RPNCPacked(chunks=[RPNCChunk() / b"data"])),
    "chunk": lambda: fuzz(RPNCChunk()) / b"data",
    "radio": lambda: fuzz(RPNCRadio() / RPNC()),
}


def dissected(name):
    cls, data = _class_and_bytes(name)
    return cls(data)


@functools.cache
def _class_and_bytes(name):
    packet = CRAFTED[name]()
    return type(packet), bytes(packet)


@functools.cache
def _received(name):
    """What a monitor's socket hears of a frame."""
    with tempfile.TemporaryDirectory() as folder:
        write_iq(f"{folder}/up.cf32", CRAFTED[name]())
        with RPNCSocket("monitor", f"file:{folder}/up.cf32", link="up") as sock:
            return sock.recv_raw()


def sniffed(name, metadata):
    """As `sniff` leaves a socket's packet: not yet dissected."""
    cls, data, stamp = _received(name)
    packet = deferred(cls, data) if metadata else deferred(RPNC, data[len(RPNCRadio()) :])
    packet.time = stamp
    packet.sniffed_on = "socket0"
    return packet


@functools.cache
def _capture(metadata):
    head = RPNC(slot_a=1, seq=1) / RPNCPacked(chunks=[RPNCChunk(last=0) / LONG[:1400]])
    tail, again = (RPNC(slot_a=n, seq=2) / RPNCPacked(chunks=[RPNCChunk(first=0) / LONG[1400:]]) for n in (2, 3))
    seen, unseen = RPNC(slot_b=1), RPNC(slot_b=2) / ether()
    file = io.BytesIO()
    frames = (head, tail, again, seen, again ^ seen, again ^ unseen)
    with PcapWriter(file) as writer:
        writer.write([RPNCRadio() / frame if metadata else frame for frame in frames])
        return file.getvalue()


IN_SESSION = {"reassembled": 1, "retransmission": 2, "xor with halves": 4, "recovered": 5}


def from_session(name, metadata):
    with PcapReader(io.BytesIO(_capture(metadata))) as reader:
        return sniff(opened_socket=reader, session=RPNCSession, count=IN_SESSION[name] + 1)[-1]


# Each value makes a new packet at every call.
SPECIMENS = {f"crafted {name}": make for name, make in CRAFTED.items()}
SPECIMENS |= {f"fuzzed {name}": make for name, make in FUZZED.items()}
SPECIMENS |= {f"dissected {name}": functools.partial(dissected, name) for name in CRAFTED}
for _metadata, _form in ((False, "bare"), (True, "with metadata")):
    for _name in ("datagram", "packed frame", "hello frame"):
        SPECIMENS[f"sniffed {_name}, {_form}"] = functools.partial(sniffed, _name, _metadata)
    for _name in IN_SESSION:
        SPECIMENS[f"session's {_name}, {_form}"] = functools.partial(from_session, _name, _metadata)
