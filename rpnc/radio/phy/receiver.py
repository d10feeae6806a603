"""`demodulate`: the live radio's receiver, for one slot of samples."""

import numpy as np

from rpnc import units
from rpnc.errors import InputError
from rpnc.profiles import ADAPTIVE, AdaptiveProfile, AnyProfile, Profile, get_profile
from rpnc.radio.phy.adaptive import receiver as adaptive_receiver
from rpnc.radio.phy.adaptive.receiver import Listener
from rpnc.radio.phy.arguments import as_frames, as_samples, as_start
from rpnc.radio.phy.decoder import Decoder
from rpnc.radio.phy.demodulated import Attempt, Demodulated, without_frames
from rpnc.radio.phy.preamble import is_within_reach
from rpnc.radio.phy.retuning import burst_at_any_offset
from rpnc.radio.phy.spurs import slot_without_spurs
from rpnc.radio_header import LINKS


def _separated(decoder: Decoder, link: str, positions: int) -> dict[str, list[bytes | None]]:
    """Each node's good frames by position. The downlink has none."""
    frames: dict[str, list[bytes | None]] = {"a": [None] * positions, "b": [None] * positions}
    if link == "up":
        for position in range(len(decoder.frames)):
            for own in decoder.separate(position):
                (sender,) = own.senders
                frames[sender][position] = own.good
    return frames


def _receive_fixed(samples: np.ndarray, link: str, start: int, profile: Profile, separate: bool) -> Attempt:
    burst = burst_at_any_offset(samples, link, start, profile)
    got = without_frames(burst.measured, separate)
    if not burst.users:
        return Attempt(got, good_frames=0, is_whole=False)

    decoder = Decoder(burst)
    unused_positions = profile.mode.frames - len(decoder.frames)
    got.frames = [decoded.good for decoded in decoder.frames] + [None] * unused_positions
    sent_frames = len(decoder.frames)
    given = got.frames
    if separate:
        got.separated = _separated(decoder, link, profile.mode.frames)
        if link == "up":
            sent_frames += sum(user.frames for user in burst.users.values())
            given = given + got.separated["a"] + got.separated["b"]
    good_frames = len(given) - given.count(None)
    return Attempt(got, good_frames, is_whole=good_frames == sent_frames)


def _listener(role: str | None, own: object, link: str, profile: AnyProfile) -> Listener | None:
    if role is None and own is None:
        return None
    if link != "down" or not isinstance(profile, AdaptiveProfile):
        raise InputError(
            f"role and own are for a node that hears the downlink of profile {ADAPTIVE}, "
            f"not for link {link} of profile {profile}"
        )
    if role is None:
        raise InputError('own needs a role: say whether "a" or "b" sent these frames')
    frames = None if own is None else as_frames(own)
    if frames and len(frames) > profile.grid.max_frames:
        raise InputError(f"own: a slot of profile {profile} holds {profile.grid.max_frames} frames, not {len(frames)}")
    return Listener(units.choice(role, "role", ("a", "b")), frames)


def demodulate(
    samples: object,
    link: str = "up",
    start: int = 0,
    profile: str = "paper",
    separate: bool = False,
    *,
    role: str | None = None,
    own: object = None,
) -> Demodulated:
    """Decode the burst that begins within 30 samples of index `start`, up to 6 tones off its carrier. Keeps no state.

    `frames` has an entry for each of the slot's frame positions: the bytes if their CRC is good
    (the XOR, if both nodes sent), else None. It is empty for silence. With `separate`, `separated`
    holds such a list for "a" and for "b", with each node's own frames out of an uplink collision.

    In profile "adaptive", a burst has as many positions as frames. If the relay amplified a collision, give the `role`
    of the node that listens and its `own` frames in that collision. `frames` is then the other node's.

    If a frame fails, or nobody is heard, it takes out any interfering tones and tries again.
    """
    chosen = get_profile(profile)
    link = units.choice(link, "link", LINKS)
    start = as_start(start)
    array = as_samples(samples)
    listener = _listener(role, own, link, chosen)

    def receive(heard: np.ndarray, at: int) -> Attempt:
        if isinstance(chosen, AdaptiveProfile):
            return adaptive_receiver.receive(heard, link, at, chosen, separate, listener)
        return _receive_fixed(heard, link, at, chosen, separate)

    if not is_within_reach(array, start):
        return without_frames({}, separate)
    plain = receive(array, start)
    if plain.is_whole:
        return plain.got
    cleaned = slot_without_spurs(array, start, chosen.grid)
    if cleaned is None:
        return plain.got
    again = receive(cleaned.samples, cleaned.start)
    return again.got if again.good_frames >= plain.good_frames else plain.got
