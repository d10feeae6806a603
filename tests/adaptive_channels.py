"""Profile `adaptive` over the plain channel: one hop, a collision that is cancelled, and one that is amplified."""

import numpy as np
from scipy import fft

from rpnc.profiles import get_profile
from rpnc.radio import amplify, demodulate, modulate
from tests.channels import START, Path, noise, random_frame

PROFILE = "adaptive"


def hop(rng, bursts, snr_db, paths, profile=PROFILE):
    """What is heard of these bursts. A path's delay and CFO are drawn afresh, unless it has its own."""
    size = fft.next_fast_len(max(burst.size for burst in bursts) + 2 * START)
    rate_hz = get_profile(profile).grid.rate_hz
    heard = noise(rng, size, snr_db)
    for burst, path in zip(bursts, paths, strict=True):
        drawn = {"delay": rng.uniform(0, 2), "cfo_hz": rng.uniform(-200, 200)}
        heard = heard + Path(**drawn | path).carry(burst, rng, rate_hz, size)
    return heard.astype(np.complex64)


def send(rng, counts, snr_db, paths=None, profile=PROFILE):
    """Received samples, and the frames sent. `counts` and `paths` are by role, and a path is `Path`'s arguments."""
    sent = {role: [random_frame(rng, role) for _ in range(count)] for role, count in counts.items()}
    bursts = [modulate(frames, role, profile) for role, frames in sent.items()]
    return hop(rng, bursts, snr_db, [(paths or {}).get(role, {}) for role in sent], profile), sent


def losses(got, sent):
    """Whether each frame was lost. A wrong one fails the test."""
    got = got or [None] * len(sent)
    assert all(frame in (None, truth) for frame, truth in zip(got, sent, strict=True))
    return [frame is None for frame in got]


def decoded_loss(counts, snr_db, slots, paths=None, profile=PROFILE, spoil=None, seed=1):
    """Of the sender who loses the largest share."""
    rng = np.random.default_rng(seed)
    lost = {role: [] for role in counts}
    for _ in range(slots):
        samples, sent = send(rng, counts, snr_db, paths, profile)
        link = "down" if "relay" in counts else "up"
        got = demodulate(spoil(samples, rng) if spoil else samples, link, START, profile, separate=True)
        for role in counts:
            lost[role] += losses(got.frames if role == "relay" else got.separated[role], sent[role])
    return max(np.mean(outcomes) for outcomes in lost.values())


def amplified_loss(counts, snr_db, slots, path=None, profile=PROFILE, spoil=None, seed=1):
    """Of the direction that loses the larger share. Each of the four paths is drawn by itself from `path`."""
    rng = np.random.default_rng(seed)
    path = path or {}
    lost = {"a": [], "b": []}
    for _ in range(slots):
        samples, sent = send(rng, counts, snr_db, {"a": path, "b": path}, profile)
        down = amplify(spoil(samples, rng) if spoil else samples, START, profile)
        for role, peer in ("ab", "ba"):
            samples = hop(rng, [down], snr_db, [path], profile)
            got = demodulate(
                spoil(samples, rng) if spoil else samples, "down", START, profile, role=role, own=sent[role]
            )
            lost[peer] += losses(got.frames, sent[peer])
    return max(np.mean(outcomes) for outcomes in lost.values())
