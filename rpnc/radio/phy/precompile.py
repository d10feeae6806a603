"""Compiling or loading every kernel before the first slot needs it."""

import functools

import numpy as np

from rpnc import wire
from rpnc.jit.cache import first_use
from rpnc.profiles import Profile
from rpnc.radio.phy import modulator
from rpnc.radio.phy.burst import Burst, find_probe
from rpnc.radio.phy.control import Control
from rpnc.radio.phy.decoder import Decoder
from rpnc.radio.phy.search import search


@functools.cache
def precompile(profile: Profile, link: str) -> None:
    with first_use(__file__, f"{profile.mode.tone_bits > 1} {link}"):
        _exercise(profile, link)


def _exercise(profile: Profile, link: str) -> None:
    """Receive one burst of a link, with a wrong FCS, so that the second chance runs too."""
    senders = ["relay"] if link == "down" else ["a", "b"]
    control = Control(profile.fingerprint) if link == "down" else None
    frames = [[wire.stamp(wire.BEACON[:-1] + bytes([i]), role, 1)] for i, role in enumerate(senders)]
    bursts = [
        modulator.burst(own, role, profile.mode, control=control) for own, role in zip(frames, senders, strict=True)
    ]
    samples = np.pad(sum(bursts), 64)
    search(samples, 0, 512, link)
    decoder = Decoder(Burst(samples, link, 64, profile.grid, profile.mode))
    if control:
        decoder.control()
    else:
        decoder.separate(0)
        find_probe(np.pad(modulator.probe("a", modulator.AS_IS), 64), "a", 64, 8, 8)
