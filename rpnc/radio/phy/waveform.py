"""The waveform's tables: tones, training fields, pilots and node B's phase pattern. See docs/waveform.md.

Arrays over tones are in "tone order": 48 data tones from -26 up, 4 pilots, then the 12 empty ones.
"""

import hashlib

import numpy as np

from rpnc.profiles import DATA_TONES, SYMBOL_SAMPLES
from rpnc.radio.phy.scrambler import PERIOD_BITS, scrambling

VERSION = 1
FFT_SAMPLES = 64
HALF_SAMPLES = FFT_SAMPLES // 2  # a short symbol repeats after so many
CP_SAMPLES = 16
USED_TONES = 52
RMS = 0.2  # of a burst, which keeps OFDM's peaks inside a DAC's range
PILOT_PERIOD = PERIOD_BITS  # symbols, after which the pilots' signs repeat

_EDGE_TONE = USED_TONES // 2
_PILOTS = [-21, -7, 7, 21]
_DATA = [k for k in range(-_EDGE_TONE, _EDGE_TONE + 1) if k != 0 and k not in _PILOTS]
_EMPTY = [k for k in range(-FFT_SAMPLES // 2, FFT_SAMPLES // 2) if k == 0 or abs(k) > _EDGE_TONE]
TONES = np.array(_DATA + _PILOTS + _EMPTY)
ASCENDING = np.argsort(TONES[:USED_TONES])  # places in tone order, from the lowest tone to the highest
_PILOT_LANES = 8  # the modulator writes the pilots and the next empty tones as one vector

# The steps of B's phase pattern, in half turns. They are irrational, so the phases never repeat.
_SYMBOL_STEP = (3 - 5**0.5) / 2  # the golden section
_TONE_STEP = 2**0.5 - 1


def _signs(label: str, count: int) -> np.ndarray:
    """So many of -1 and 1, from the bits of the label's SHA-256."""
    digest = hashlib.sha256(label.encode()).digest()
    bits = np.unpackbits(np.frombuffer(digest, np.uint8))
    return 2.0 * bits[:count] - 1


def _field(sender: str, kind: str) -> np.ndarray:
    """A training symbol's tones: "S" repeats after 32 samples, "L" fills each tone, "-" is silent."""
    tones = np.zeros(FFT_SAMPLES, complex)
    signs = _signs(f"RPNC {sender} {kind}", 2 * USED_TONES)
    if kind == "L":
        tones[:USED_TONES] = signs[:USED_TONES]
    elif kind == "S":
        even = TONES[:USED_TONES] % 2 == 0
        tones[:USED_TONES] = np.where(even, signs[:USED_TONES] + 1j * signs[USED_TONES:], 0)
    return tones


class Training:
    """A burst's first symbols, and what the receiver derives from them. `layout` has a letter for each.

    - `tones`: complex64 (symbol, FFT_SAMPLES), in tone order.
    - `halves`: complex64 (half, HALF_SAMPLES), the halves of the symbols that are not silent, as samples. They are
      conjugated and of unit energy, ready to correlate with.
    - `offsets`: the sample of the burst at which each half begins.
    - `sts_offset`: the sample at which the first short symbol's prefix begins.
    - `smoothing`: the `smoothing_basis` for these tones.
    """

    def __init__(self, sender: str, layout: str) -> None:
        self.symbols = len(layout)
        self.tones = np.array([_field(sender, kind) for kind in layout], np.complex64)
        bins = np.zeros_like(self.tones)
        bins[:, TONES] = self.tones
        sent = [i for i, kind in enumerate(layout) if kind != "-"]
        # Correlating by halves of a symbol tolerates a carrier offset of half a tone.
        halves = np.fft.ifft(bins[sent]).reshape(-1, HALF_SAMPLES)
        self.halves = (halves / np.linalg.norm(halves, axis=1, keepdims=True)).conj().astype(np.complex64)
        self.offsets = np.array([i * SYMBOL_SAMPLES + CP_SAMPLES + half for i in sent for half in (0, HALF_SAMPLES)])
        self.sts_offset = layout.index("S") * SYMBOL_SAMPLES
        self.smoothing = smoothing_basis(np.sum(np.abs(self.tones[:, :USED_TONES]) ** 2, axis=0))


def smoothing_basis(energy: np.ndarray) -> np.ndarray:
    """Polynomials over the tones, orthonormal when each used tone is weighted by its training `energy`.

    Gives float32 (2, FFT_SAMPLES, FFT_SAMPLES), padded with zeros: first by tone and degree, then by degree and tone.
    """
    polynomials = np.polynomial.legendre.legvander(TONES[:USED_TONES] / _EDGE_TONE, USED_TONES - 1)
    root = np.sqrt(energy)[:, None]
    orthonormal, _ = np.linalg.qr(polynomials * root)
    basis = np.pad(orthonormal / root, (0, FFT_SAMPLES - USED_TONES))
    return np.array([basis, basis.T], np.float32)


def _phase_pattern() -> np.ndarray:
    """A unit phasor for each of B's data tones.

    If neighbouring coded bits met the same unlucky phase between the users, the code could not mend them. So the phase
    takes an irrational step from each coded bit's tone to the next one's, which the interleaver puts three tones on.
    A delay also turns the tones in even steps, and could undo that. So every other pair gets a quarter turn more.
    """
    tone = np.arange(DATA_TONES)
    rank = 16 * (tone % 3) + tone // 3  # the number of the BPSK coded bit on each tone
    quarter_turns = rank // 2 % 2
    return np.exp(1j * np.pi * (_TONE_STEP * rank + quarter_turns / 2)).astype(np.complex64)


class Sender:
    """All that differs between the bursts of A, B and the relay."""

    def __init__(self, name: str, layout: str, pilots: list[int], seed: int, turned: bool = False) -> None:
        self.name = name
        self.seed = seed  # the scrambler's
        self.training = Training(name, layout)

        # The data tones are multiplied by `pattern`, and each symbol adds `turn_rad` to their phase.
        self.pattern = _phase_pattern() if turned else np.ones(DATA_TONES, np.complex64)
        self.turn_rad = np.pi * _SYMBOL_STEP if turned else 0.0

        self.pilot_columns = np.array([DATA_TONES + _PILOTS.index(k) for k in pilots])  # in tone order
        self.pilot_gain = (len(_PILOTS) / len(pilots)) ** 0.5  # together they have the power of all four
        self.pilot_signs = (1 - 2.0 * scrambling(seed, PILOT_PERIOD)).astype(np.float32)  # by symbol
        self.pilots = np.zeros(_PILOT_LANES, np.complex64)  # the tones after the data tones
        self.pilots[self.pilot_columns - DATA_TONES] = self.pilot_gain


SENDERS = {
    "a": Sender("a", "S-L-", [-21, 7], 0b1011101),
    "b": Sender("b", "-S-L", [-7, 21], 0b0110010, turned=True),
    "relay": Sender("relay", "SLL", _PILOTS, 0b1111111),
}
LINK_SENDERS = {"up": (SENDERS["a"], SENDERS["b"]), "down": (SENDERS["relay"],)}
PROBES = {role: Training(f"probe {role}", "SLSL") for role in "ab"}
