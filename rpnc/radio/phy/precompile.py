"""Compiling or loading every kernel before the first slot needs it."""

import functools

import numpy as np

from rpnc import wire
from rpnc.jit.cache import first_use
from rpnc.profiles import AdaptiveProfile, AnyProfile, Profile
from rpnc.radio.phy import modulator
from rpnc.radio.phy.adaptive import modulator as adaptive_modulator
from rpnc.radio.phy.adaptive.burst import find_burst
from rpnc.radio.phy.adaptive.cancelling import decode_users
from rpnc.radio.phy.adaptive.header import RelayHeader
from rpnc.radio.phy.burst import find_probe
from rpnc.radio.phy.codes import code_for
from rpnc.radio.phy.control import Control
from rpnc.radio.phy.decoder import Decoder
from rpnc.radio.phy.offsets import NO_OFFSETS
from rpnc.radio.phy.precorrection import AS_IS
from rpnc.radio.phy.retuning import burst_from_guess
from rpnc.radio.phy.search import search_offsets
from rpnc.radio.phy.spurs import exercise_spurs

_START = 64  # the trial bursts have so many silent samples on each side
_SEARCHED_SAMPLES = 512
_PROBE_REACH_SAMPLES = 8


@functools.cache
def precompile(profile: AnyProfile, link: str) -> None:
    if isinstance(profile, AdaptiveProfile):
        with first_use(__file__, "adaptive"):
            exercise_spurs()
            _exercise_adaptive(profile)
        return
    # Which kernels run depends on these two and the link, so each such set has a first use of its own.
    modulation = "bpsk" if profile.mode.tone_bits == 1 else "qam"
    code = type(code_for(profile.mode)).__name__
    with first_use(__file__, f"{modulation} {code} {link}"):
        exercise_spurs()
        if link == "down":
            _exercise_downlink(profile)
        else:
            _exercise_uplink(profile)


def _bad_frame(role: str, last_byte: int) -> bytes:
    """A frame with a wrong FCS, so that the second chance runs too."""
    return wire.stamp(wire.BEACON[:-1] + bytes([last_byte]), role, 1)


def _receive(burst: np.ndarray, profile: Profile, link: str) -> Decoder:
    samples = np.pad(burst, _START)
    search_offsets(samples, 0, _SEARCHED_SAMPLES, link)
    return Decoder(burst_from_guess(samples, link, _START, profile, NO_OFFSETS))


def _exercise_downlink(profile: Profile) -> None:
    burst = modulator.burst([_bad_frame("a", 0)], "relay", profile.mode, control=Control(profile.fingerprint))
    _receive(burst, profile, "down").control()


def _exercise_uplink(profile: Profile) -> None:
    # The last bytes differ, or the two errors would cancel in the XOR.
    a = modulator.burst([_bad_frame("a", 0)], "a", profile.mode)
    b = modulator.burst([_bad_frame("b", 1)], "b", profile.mode)
    _receive(a + b, profile, "up").separate(0)
    _exercise_probes()


def _exercise_probes() -> None:
    probe = np.pad(modulator.probe("a", AS_IS), _START)
    find_probe(probe, "a", _START, _PROBE_REACH_SAMPLES, _PROBE_REACH_SAMPLES)


def _exercise_adaptive(profile: AdaptiveProfile) -> None:
    """A collision is cancelled at the relay, and then amplified to a node. The links share nearly all kernels."""
    a, b = (adaptive_modulator.burst([wire.BEACON], role, profile) for role in "ab")
    samples = np.pad(a + b / 2, _START)
    search_offsets(samples, 0, _SEARCHED_SAMPLES, "up")
    collision = find_burst(samples, "up", _START, profile)
    assert collision
    header = RelayHeader(adaptive_modulator.plain_control(profile), frames=None, forwarded=collision.contents)
    amplified = adaptive_modulator.amplified_burst(collision.rows, header, profile)
    decode_users(collision, profile, known={})
    find_burst(np.pad(amplified, _START), "down", _START, profile)
    _exercise_probes()
