"""The cases of profile `adaptive`. For the figures: python -m tests.adaptive_sensitivity [SLOTS [WORDS OF A CASE]]"""

import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from tests.adaptive_channels import amplified_loss, decoded_loss
from tests.channels import least_db, rayleigh


class Case(NamedTuple):
    snr_db: float  # at which it should lose at most 10% of its frames
    loss: Callable  # of an SNR and a number of slots


def _amplified(frames, snr_db, **path):
    return Case(snr_db, partial(amplified_loss, {"a": frames, "b": frames}, path=path))


def _cases():
    for frames, snr_db in {1: -2.5, 2: 1, 4: 6, 8: 13, 12: 19, 16: 24.5}.items():
        for role in ("a", "relay"):
            yield f"one sender, {role}, {frames}", Case(snr_db, partial(decoded_loss, {role: frames}))
    for frames, snr_db in {2: 2, 4: 6.5, 8: 13.5}.items():
        for a, b in ((frames, 1), (1, frames)):
            yield f"cancelled, {a} and {b}", Case(snr_db, partial(decoded_loss, {"a": a, "b": b}))
    for frames, snr_db in {4: 11, 8: 18, 12: 24, 16: 29.5}.items():
        yield f"amplified, flat, {frames}", _amplified(frames, snr_db)
    for frames, snr_db in {4: 17, 8: 25}.items():
        yield f"amplified, Rayleigh, {frames}", _amplified(frames, snr_db, taps=rayleigh)
    yield "amplified, Rician with 10 Hz, 8", _amplified(8, 21, doppler_hz=10, rician_k_db=6, fading=False)
    yield "amplified, the same but fading, 8", _amplified(8, 21, doppler_hz=10, rician_k_db=6)


CASES = dict(_cases())


def least_snr_db(case, slots):
    return least_db(lambda snr_db: case.loss(snr_db, slots), case.snr_db - 6, case.snr_db + 2, 1 / 16)


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    print(f"{'Case, and frames a slot':36}{'SNR, dB':>8}{'Lost':>8}{'10% lost at, dB':>18}")
    for label, case in CASES.items():
        if " ".join(sys.argv[2:]) in label:
            print(f"{label:36}{case.snr_db:8.1f}{case.loss(case.snr_db, count):8.1%}{least_snr_db(case, count):18.1f}")
