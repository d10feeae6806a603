"""What the commands say about amplified collisions."""

import json

from rpnc.radio.mac.adaptive.overhearing import AMPLIFIED
from tests.overheard import save, uplink
from tests.support import rpnc

READING = ("--link", "up", "--profile", "adaptive")


def test_decode_counts_and_explains_amplified_collisions_once(tmp_path):
    collision = uplink(for_amplifying=True, a=8, b=8)
    done = rpnc("decode", save(tmp_path, collision, uplink(a=2), collision), *READING, "--json")
    counts = json.loads(done.stdout)
    assert (counts["frames"], counts["bad_frames"], counts["amplified_frames"]) == (2, 0, 32)
    assert done.stderr.count(AMPLIFIED) == 1

    done = rpnc("decode", save(tmp_path, collision), *READING)
    assert done.returncode == 1 and done.stderr == f"rpnc: no frames in {tmp_path}/x.cf32: {AMPLIFIED}\n"
