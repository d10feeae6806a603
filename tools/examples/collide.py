"""Collide two bursts in numpy, and decode their XOR and both frames. It needs no radio and no air.

python tools/examples/collide.py
"""

import numpy as np

from rpnc.layers import RPNC
from rpnc.radio import demodulate, modulate

a, b = RPNC(slot_a=1, flags="S") / b"from A", RPNC(slot_b=1, flags="S") / b"from B"
samples = np.pad(modulate(a, role="a") + 1j * modulate(b, role="b"), 200)
samples += np.random.default_rng(1).normal(0, 0.1, (samples.size, 2)) @ [1, 1j]

got = demodulate(samples, link="up", start=200, separate=True)
print(RPNC(got.frames[0]).summary())
for role, (frame,) in got.separated.items():
    print(f"{role.upper()} at {got.snr_db[role]:.1f} dB: {RPNC(frame).load}")
