"""What `demodulate` does in this waveform."""

from typing import NamedTuple

import numpy as np

from rpnc import wire
from rpnc.profiles import AdaptiveProfile
from rpnc.radio.phy.adaptive.burst import NODES, Burst, find_burst
from rpnc.radio.phy.adaptive.cancelling import decode_users
from rpnc.radio.phy.adaptive.header import contents_of
from rpnc.radio.phy.adaptive.modulator import Payload, encode_frames
from rpnc.radio.phy.demodulated import Attempt, without_frames

Frames = list[bytes | None]


class Listener(NamedTuple):
    """A node that hears the downlink."""

    role: str
    own: list[bytes] | None  # what it sent in the collision that the relay may have amplified, if it knows

    @property
    def peer(self) -> str:
        return "b" if self.role == "a" else "a"


def _coded(a: Frames, b: Frames) -> Frames:
    """As waveform 1 gives a collision: the XOR where both sent, and the only frame elsewhere."""
    both = [wire.xor(of_a, of_b) if of_a and of_b else None for of_a, of_b in zip(a, b, strict=False)]
    return both + a[len(both) :] + b[len(both) :]


def _good_frames(burst: Burst, profile: AdaptiveProfile, known: dict[str, Payload]) -> dict[str, Frames]:
    return {user: [each.good for each in frames] for user, frames in decode_users(burst, profile, known).items()}


def _decode_at_node(burst: Burst, profile: AdaptiveProfile, listener: Listener) -> dict[str, Frames]:
    if listener.own is None:
        return _good_frames(burst, profile, known={})
    stated = burst.contents.get(listener.role)
    if stated and stated != contents_of(listener.own):
        return {node: [None] * frames for node, frames in burst.frames.items()}
    return _good_frames(burst, profile, known={listener.role: encode_frames(listener.own, listener.role, profile)})


def receive(
    samples: np.ndarray, link: str, start: int, profile: AdaptiveProfile, separate: bool, listener: Listener | None
) -> Attempt:
    burst = find_burst(samples, link, start, profile)
    if not burst:
        return Attempt(without_frames({}, separate), good_frames=0, is_whole=False)

    got = without_frames(burst.measured, separate)
    got.amplified = burst.is_amplified
    if listener and burst.is_amplified:
        frames = _decode_at_node(burst, profile, listener)
        got.frames = frames.get(listener.peer, [])
    else:
        frames = _good_frames(burst, profile, known={})
        got.frames = frames["relay"] if "relay" in frames else _coded(frames.get("a", []), frames.get("b", []))
    if separate:
        got.separated = {node: frames.get(node, []) for node in NODES}

    given = [frame for own in frames.values() for frame in own]
    has_every_header = burst.users.keys() <= burst.frames.keys()
    return Attempt(got, len(given) - given.count(None), is_whole=has_every_header and None not in given)
