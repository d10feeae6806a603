"""The waveform's tables: tones, training fields, pilots and node B's phase pattern. See docs/waveform.md.

Arrays over tones are in "tone order": 48 data tones from -26 up, 4 pilots, then the 12 empty ones.
"""

import hashlib

import numpy as np

from rpnc.profiles import DATA_TONES, SYMBOL_SAMPLES
from rpnc.radio.phy.scrambler import PERIOD_BITS, scrambling

VERSION = 1
FFT_SAMPLES = 64
CP_SAMPLES = 16
USED_TONES = 52
RMS = 0.2  # of a burst, which keeps OFDM's peaks inside a DAC's range
PILOT_PERIOD = PERIOD_BITS  # symbols, after which the pilots' signs repeat
GOLDEN = (3 - 5**0.5) / 2

_PILOTS = [-21, -7, 7, 21]
_DATA = [k for k in range(-26, 27) if k and k not in _PILOTS]
TONES = np.array(_DATA + _PILOTS + [k for k in range(-32, 32) if k == 0 or abs(k) > 26])


def _signs(label: str, count: int) -> np.ndarray:
    return 2.0 * np.unpackbits(np.frombuffer(hashlib.sha256(label.encode()).digest(), np.uint8))[:count] - 1


def _field(sender: str, kind: str) -> np.ndarray:
    """A training symbol's tones: "S" repeats after 32 samples, "L" fills each tone, "-" is silent."""
    tones = np.zeros(FFT_SAMPLES, complex)
    signs = _signs(f"RPNC {sender} {kind}", 2 * USED_TONES)
    if kind == "L":
        tones[:USED_TONES] = signs[:USED_TONES]
    elif kind == "S":
        tones[:USED_TONES] = (signs[:USED_TONES] + 1j * signs[USED_TONES:]) * (TONES[:USED_TONES] % 2 == 0)
    return tones


class Training:
    """A burst's first symbols, and what the receiver derives from them."""

    def __init__(self, sender: str, layout: str) -> None:
        self.symbols = len(layout)
        self.tones = np.array([_field(sender, kind) for kind in layout], np.complex64)
        bins = np.zeros_like(self.tones)
        bins[:, TONES] = self.tones
        sent = [i for i, kind in enumerate(layout) if kind != "-"]
        # Correlating by halves of a symbol tolerates a carrier offset of half a tone.
        halves = np.fft.ifft(bins[sent]).reshape(-1, 32)
        self.halves = (halves / np.linalg.norm(halves, axis=1, keepdims=True)).conj().astype(np.complex64)
        self.offsets = np.array([i * SYMBOL_SAMPLES + CP_SAMPLES + half for i in sent for half in (0, 32)])
        self.sts_offset = layout.index("S") * SYMBOL_SAMPLES
        self.smoothing = smoothing_basis(np.sum(np.abs(self.tones[:, :USED_TONES]) ** 2, axis=0))


def smoothing_basis(energy: np.ndarray) -> np.ndarray:
    """Polynomials over the tones, orthonormal under the training energy: by tone, then by degree."""
    powers = np.polynomial.legendre.legvander(TONES[:USED_TONES] / 26, USED_TONES - 1)
    root = np.sqrt(energy)[:, None]
    basis = np.pad(np.linalg.qr(powers * root)[0] / root, (0, FFT_SAMPLES - USED_TONES))
    return np.array([basis, basis.T], np.float32)


class Sender:
    """All that differs between the bursts of A, B and the relay."""

    def __init__(self, name: str, layout: str, pilots: list[int], seed: int, turned: bool = False) -> None:
        self.name = name
        self.seed = seed
        self.training = Training(name, layout)
        self.pilot_columns = np.array([DATA_TONES + _PILOTS.index(k) for k in pilots])
        self.pilot_gain = (len(_PILOTS) / len(pilots)) ** 0.5
        # The interleaver puts neighbouring coded bits three tones apart. An irrational step along that
        # order gives them unlike phases; the quarter turns keep a delay from lining them up again.
        tone = np.arange(DATA_TONES)
        rank = 16 * (tone % 3) + tone // 3
        self.pattern = np.exp(1j * np.pi * turned * ((2**0.5 - 1) * rank + rank // 2 % 2 / 2)).astype(np.complex64)
        self.turn_rad = np.pi * GOLDEN * turned  # added to the data tones' phase by each symbol
        self.pilot_signs = (1 - 2.0 * scrambling(seed, PILOT_PERIOD)).astype(np.float32)
        self.pilots = np.zeros(8, np.complex64)  # the tones after the data tones
        self.pilots[self.pilot_columns - DATA_TONES] = self.pilot_gain


SENDERS = {
    "a": Sender("a", "S-L-", [-21, 7], 0b1011101),
    "b": Sender("b", "-S-L", [-7, 21], 0b0110010, turned=True),
    "relay": Sender("relay", "SLL", _PILOTS, 0b1111111),
}
LINK_SENDERS = {"up": (SENDERS["a"], SENDERS["b"]), "down": (SENDERS["relay"],)}
PROBES = {role: Training(f"probe {role}", "SLSL") for role in "ab"}
