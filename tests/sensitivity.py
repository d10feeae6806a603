"""The receiver's cases, over a plain numpy channel. For the figures: python -m tests.sensitivity [SLOTS]"""

import sys

import numpy as np

from tests.channels import Path, frame_loss, rayleigh
from tests.support import shared


def _case(snr_db, a=None, b=None, **options):
    return lambda slots: frame_loss(snr_db, {"a": Path(**a or {}), "b": Path(**b or {})}, slots=slots, **options)


def _measured(rng):
    responses = np.load(shared("csi/atheros.npy")).reshape(-1, 64)
    taps = np.fft.ifft(responses[rng.integers(len(responses))])
    return np.roll(taps, 16 - np.argmax(np.abs(taps)))


CASES = {
    "flat, CFOs within 200 Hz, 2 dB": _case(2, {"cfo_hz": 200}, {"cfo_hz": -150}),
    "CFOs of +6.5 and -6.5 kHz, 4 dB": _case(4, {"cfo_hz": 6500}, {"cfo_hz": -6500}),
    "one user 10 dB stronger, 4 dB": _case(4, {"gain_db": 10}),
    "one user 8.3 samples late, 4 dB": _case(4, {}, {"delay": 8.3}),
    "DC 10 dB under the signal, 4 dB": _case(4, spoil=lambda x, rng: x + 0.2 * 10**-0.5),
    "10 Hz phase-noise linewidth, 4 dB": _case(4, {"linewidth_hz": 10}, {"linewidth_hz": 10}),
    "scaled from 1e-4 to 1, 4 dB": _case(4, spoil=lambda x, rng: x * 10 ** rng.uniform(-4, 0)),
    "clocks at +2.5 and -2.5 ppm, 4 dB": _case(4, {"ppm": 2.5}, {"ppm": -2.5}),
    "four-tap Rayleigh, 8 dB": _case(8, {"taps": rayleigh}, {"taps": rayleigh}),
    "measured responses, 12 dB": _case(12, {"taps": _measured, "delay": -16}, {"taps": _measured, "delay": -16}),
    "fading with 20 Hz of Doppler, 12 dB": _case(12, {"doppler_hz": 20}, {"doppler_hz": 20}),
    "16-QAM 3/4, fading with 5 Hz of Doppler, 35 dB": _case(35, {"doppler_hz": 5}, {"doppler_hz": 5}, profile="max"),
    "both frames separated, 3 dB": _case(3, separate=True),
    "separated, identical channels, 3 dB": _case(3, {"phase_deg": 0}, {"phase_deg": 0}, separate=True),
}
PHASE_CASES = {
    "BPSK 1/2, 1 dB": ("paper", 1),
    "QPSK 1/2, 10 dB": ("wide", 10),
    "16-QAM 1/2, 24 dB": ("max,code=1/2", 24),
}


def fixed_phase_loss(name, degrees, frames):
    profile, snr_db = PHASE_CASES[name]
    slots = frames if profile == "paper" else frames // 3
    return _case(snr_db, {"phase_deg": 0}, {"phase_deg": degrees}, profile=profile, seed=round(degrees))(slots)


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 300
    for label, case in CASES.items():
        print(f"{label:48}{case(count):7.1%}", flush=True)
    for label in PHASE_CASES:
        worst = max(fixed_phase_loss(label, degrees, count) for degrees in range(0, 181, 15))
        print(f"{label + ', the worst of 13 phases':48}{worst:7.1%}", flush=True)
