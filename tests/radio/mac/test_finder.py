"""Finding bursts at unknown times, in whatever lies between them."""

import numpy as np
import pytest

from rpnc.radio import RPNCSocket, modulate
from rpnc.radio.phy import preamble
from tests.channels import random_frame

BURSTS = 12


def noise(rng, size, level_db):
    return 0.2 * 10 ** (level_db / 20) * rng.standard_normal(2 * size).view(complex) / 2**0.5


BACKGROUNDS = {
    "silence": lambda rng, size: 0,
    **{
        f"noise at {db} dB": lambda rng, size, db=db: noise(rng, size, db)
        for db in (-10, -40, -60, -80, -90, -100, -140)
    },
    "DC": lambda rng, size: 0.01 + noise(rng, size, -90),
    "a spur": lambda rng, size: 1e-3 * np.exp(0.3j * np.arange(size)) + noise(rng, size, -90),
}


@pytest.mark.parametrize("background", BACKGROUNDS)
@pytest.mark.parametrize(("role", "link"), [("a", "up"), ("relay", "down")])
def test_every_burst_is_found(tmp_path, role, link, background):
    rng = np.random.default_rng(1)
    frames = [random_frame(rng, role) for _ in range(BURSTS)]
    parts = [part for frame in frames for part in (np.zeros(rng.integers(20_000, 90_000)), modulate(frame, role))]
    samples = np.concatenate([*parts, np.zeros(5000)])
    (samples + BACKGROUNDS[background](rng, samples.size)).astype(np.complex64).tofile(tmp_path / "x.cf32")
    with RPNCSocket("monitor", f"file:{tmp_path}/x.cf32", link=link, metadata=False) as sock:
        assert [bytes(packet) for packet in sock.sniff()] == frames


def plain_repeats(samples, count):
    """The squared autocorrelation at a lag of 32 over 48 samples, for every eighth start, without the DC there."""
    likeness = []
    for at in range(0, 8 * count, 8):
        early, late = samples[at : at + 48].astype(complex), samples[at + 32 : at + 80].astype(complex)
        dc = (early.mean() + late.mean()) / 2
        early, late = early - dc, late - dc
        likeness.append(abs(2 * np.vdot(early, late) / (np.vdot(early, early) + np.vdot(late, late))) ** 2)
    return np.array(likeness)


def test_the_search_for_repeats_matches_a_plain_one():
    rng = np.random.default_rng(2)
    samples = noise(rng, 40_000, -3) + 0.1
    samples[5000:5400] += modulate(random_frame(rng, "a"))[:400]
    likeness = np.pad(plain_repeats(samples, 4000), 3)
    wanted = [8 * j for j in range(3990) if likeness[j + 3] == likeness[j : j + 7].max() > 0.14]
    found = preamble.repeats(samples.astype(np.complex64), 0, 8 * 4000, 256)
    assert [at for at in found if at < 8 * 3990] == wanted and 5000 in wanted
