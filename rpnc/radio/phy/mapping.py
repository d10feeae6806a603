"""802.11a's constellations, and the soft bits of one user, of an XOR, and of a collision's halves.

The soft-bit kernels share these arguments:

- `rows`: one frame's tones, complex64 (symbol, USED_TONES). Its first symbol is number `first` after the training.
- A `Channel` for each user: complex64 `response` (block, DATA_TONES) and `rotation` (symbol). The user's channel h on
  tone k of symbol s is `response[s // BLOCK_SYMBOLS, k] * rotation[s]`.
- `weight`: float32 (DATA_TONES), the inverse of each tone's noise power.

A tone y is each user's h times its point, plus Gaussian noise. The "cost" of a guess at the points is its squared
distance from y, so its log-likelihood is -weight * cost. A soft bit is `gain` times the log-likelihood ratio of a 1,
rounded and limited to 127. "Max-log" takes that ratio between the best guess with a 1 and the best with a 0.

Soft bits and coded bits are "planes": int8 (symbol, bit of the tone, DATA_TONES). A point's "label" is its bits as
a number, the first lowest. The helpers work on LANES tones from tone k of symbol s.
"""

import numpy as np

from rpnc.jit.bounds import require
from rpnc.jit.cache import inline, kernel
from rpnc.jit.simd import Vector, conj, imag, join, load, magnitude, norm, real, splat, store, to_float, to_int8
from rpnc.profiles import DATA_TONES

BLOCK_SYMBOLS = 8
LANES = 16
_FAR = 1e30  # a cost that every guess beats
_MAX_TONE_BITS = 4
# Half the distance between neighbouring points, by the bits on a tone.
SPACING = np.array([0, 1, 2**-0.5, 0, 10**-0.5])
_QAM16_SPACING_SQUARED = 0.1
# The square of max(_BEND_START + _BEND_SLOPE x, 0) is within 0.05 of log(1 + exp(-2 x)), for x from 0 up.
_BEND_START, _BEND_SLOPE = 0.83, -0.43
# Response and rotation. It is a plain tuple, because numba is slow to take a named one from Python.
Channel = tuple[np.ndarray, np.ndarray]


@inline
def _is_tone_bits(bits: int) -> bool:
    return bits == 1 or bits == 2 or bits == 4


@inline
def are_planes(planes: np.ndarray) -> bool:
    return _is_tone_bits(planes.shape[1]) and planes.shape[2] == DATA_TONES


@inline
def covers(channel: Channel, symbols: int) -> bool:
    """Whether `channel_at` may be asked for any of so many symbols."""
    response, rotation = channel
    return len(response) * BLOCK_SYMBOLS >= symbols and response.shape[1] == DATA_TONES and rotation.size >= symbols


@inline
def _fit_together(rows: np.ndarray, first: int, channel: Channel, weight: np.ndarray) -> bool:
    has_tones = rows.shape[1] >= DATA_TONES and weight.size >= DATA_TONES
    return has_tones and first >= 0 and covers(channel, first + len(rows))


@inline
def channel_at(response: np.ndarray, rotation: np.ndarray, s: int, k: int) -> Vector:
    return load(response, (s // BLOCK_SYMBOLS, k), LANES) * rotation[s]


@inline
def _signs(planes: np.ndarray, s: int, bit: int, k: int) -> Vector:
    """A plane's bits as -1 and 1. A `bit` past the last plane wraps round, so it is safe to ask for four."""
    return to_float(load(planes, (s, bit & planes.shape[1] - 1, k), LANES)) * 2 - 1


@inline
def _point(b0: Vector, b1: Vector, b2: Vector, b3: Vector, bits: int) -> Vector:
    """The point whose first `bits` bits are given as -1 and 1. Every constellation has a mean power of 1.

    On each axis of 16-QAM, the first bit is the sign, and the second is 1 for the inner level.
    """
    if bits == 1:
        return join(b0, splat(0.0, LANES))
    if bits == 2:
        return join(b0, b1) * SPACING[2]
    return join(b0 * (b1 - 2), b2 * (b3 - 2)) * -SPACING[4]


@inline
def _label_sign(label: int, bit: int) -> float:
    return 2.0 * (label >> bit & 1) - 1


@inline
def points_at(planes: np.ndarray, s: int, k: int) -> Vector:
    """The points for planes of coded bits."""
    if planes.shape[1] == 1:
        return join(_signs(planes, s, 0, k), splat(0.0, LANES))
    last = planes.shape[1] - 1
    b0, b1 = _signs(planes, s, 0, k), _signs(planes, s, 1, k)
    return _point(b0, b1, _signs(planes, s, last - 1, k), _signs(planes, s, last, k), planes.shape[1])


@kernel
def to_points(planes: np.ndarray) -> np.ndarray:
    """Planes of coded bits as points: complex64 (symbol, DATA_TONES)."""
    require(are_planes(planes))
    points = np.empty((len(planes), DATA_TONES), np.complex64)
    for s in range(len(planes)):
        for k in range(0, DATA_TONES, LANES):
            store(points, (s, k), points_at(planes, s, k))
    return points


@inline
def _four_levels(z: Vector, power: Vector) -> tuple[Vector, Vector, Vector]:
    """One axis of 16-QAM: the least cost, and what a 1 saves over a 0 in the sign bit and the inner bit.

    `z` is that axis of y conj(h), and `power` is |h|^2. Level x costs power x^2 - 2 z x, leaving out |y|^2.
    """
    z = z * (4 * SPACING[4])
    power = power * _QAM16_SPACING_SQUARED
    size = magnitude(z)
    edge = power * 8  # the size at which the inner and the outer level cost the same
    inner = edge - size
    sign = z * 2 - max(min(z, edge), edge * -1)
    return power - size * 0.5 + min(inner, 0.0), sign, inner


@kernel
def single_soft(
    rows: np.ndarray, first: int, channel: Channel, weight: np.ndarray, gain: float, bits: int
) -> np.ndarray:
    """One user's soft bits, with `bits` on a tone. They are exact for BPSK and QPSK, and max-log for 16-QAM.

    Multiplying by conj(h) parts the two axes. On an axis with the levels -d and d, a 1 saves 4 d times what is there.
    """
    require(_fit_together(rows, first, channel, weight) and _is_tone_bits(bits))
    soft = np.empty((len(rows), bits, DATA_TONES), np.int8)
    response, rotation = channel
    for s in range(len(rows)):
        for k in range(0, DATA_TONES, LANES):
            h = channel_at(response, rotation, first + s, k)
            scale = load(weight, k, LANES) * gain
            z = load(rows, (s, k), LANES) * conj(h) * scale
            if bits == 4:
                for axis in range(2):
                    _, sign, inner = _four_levels(imag(z) if axis else real(z), norm(h) * scale)
                    store(soft, (s, 2 * axis, k), to_int8(sign))
                    store(soft, (s, 2 * axis + 1, k), to_int8(inner))
            else:
                store(soft, (s, 0, k), to_int8(real(z) * (4 * SPACING[bits])))
                if bits == 2:
                    store(soft, (s, 1, k), to_int8(imag(z) * (4 * SPACING[bits])))
    return soft


@inline
def _either_sign(y: Vector, point: Vector, weight: Vector) -> Vector:
    """The log-likelihood that y is `point` or its negative, up to a constant.

    That is size + log(1 + exp(-2 size)) - weight |point|^2, where size is 2 weight |Re(y conj(point))|.
    """
    size = magnitude(real(y * conj(point))) * weight * 2
    near = max(size * _BEND_SLOPE + _BEND_START, 0.0)
    return size + near * near - norm(point) * weight


@kernel
def xor_soft_bpsk(rows: np.ndarray, first: int, a: Channel, b: Channel, weight: np.ndarray, gain: float) -> np.ndarray:
    """The soft bits of the XOR of two BPSK users. Unequal bits arrive as +-(ha - hb), and equal ones as +-(ha + hb)."""
    require(_fit_together(rows, first, a, weight) and covers(b, first + len(rows)))
    soft = np.empty((len(rows), 1, DATA_TONES), np.int8)
    (response_a, rotation_a), (response_b, rotation_b) = a, b
    for s in range(len(rows)):
        for k in range(0, DATA_TONES, LANES):
            ha = channel_at(response_a, rotation_a, first + s, k)
            hb = channel_at(response_b, rotation_b, first + s, k)
            y = load(rows, (s, k), LANES)
            w = load(weight, k, LANES)
            store(soft, (s, 0, k), to_int8((_either_sign(y, ha - hb, w) - _either_sign(y, ha + hb, w)) * gain))
    return soft


@inline
def _new_least() -> np.ndarray:
    """The least cost so far of a guess in which a bit has a value: float32 (bit, value, LANES)."""
    return np.full((_MAX_TONE_BITS, 2, LANES), _FAR, np.float32)


@inline
def _offer(least: np.ndarray, bit: int, label: int, cost: Vector, saving: Vector) -> None:
    """Record the costs of B's bit being 0 and 1, under the XOR bit that each gives with A's label.

    `cost` is that of B's best point, and `saving` is what a 1 in B's bit saves over a 0.
    """
    own = label >> bit & 1
    store(least, (bit, own, 0), min(cost + max(saving, 0.0), load(least, (bit, own, 0), LANES)))
    store(least, (bit, 1 - own, 0), min(cost - min(saving, 0.0), load(least, (bit, 1 - own, 0), LANES)))


@inline
def _settle(least: np.ndarray, soft: np.ndarray, s: int, k: int, scale: Vector) -> None:
    """Turn the least costs into soft bits, and reset them."""
    for bit in range(soft.shape[1]):
        saving = load(least, (bit, 0, 0), LANES) - load(least, (bit, 1, 0), LANES)
        store(soft, (s, bit, k), to_int8(saving * scale))
        store(least, (bit, 0, 0), splat(_FAR, LANES))
        store(least, (bit, 1, 0), splat(_FAR, LANES))


@kernel
def _constellation(bits: int) -> np.ndarray:
    """The point for each label: complex64 (DATA_TONES), of which the first 2^bits count."""
    require(_is_tone_bits(bits))
    planes = np.zeros((1, bits, DATA_TONES), np.int8)
    for label in range(1 << bits):
        for bit in range(bits):
            planes[0, bit, label] = label >> bit & 1
    return to_points(planes)[0]


@kernel
def xor_soft_qam(
    rows: np.ndarray, first: int, a: Channel, b: Channel, weight: np.ndarray, gain: float, bits: int
) -> np.ndarray:
    """The max-log soft bits of the XOR of two users, who both send QPSK or both 16-QAM.

    Each of A's M points is subtracted in turn. What is left is B alone, whose best point is found by axis. So that
    takes M trials, not M squared.
    """
    require(_fit_together(rows, first, a, weight) and covers(b, first + len(rows)))
    require(bits == 2 or bits == 4)
    soft = np.empty((len(rows), bits, DATA_TONES), np.int8)
    (response_a, rotation_a), (response_b, rotation_b) = a, b
    points = _constellation(bits)
    least = _new_least()
    for s in range(len(rows)):
        for k in range(0, DATA_TONES, LANES):
            ha = channel_at(response_a, rotation_a, first + s, k)
            hb = channel_at(response_b, rotation_b, first + s, k)
            y = load(rows, (s, k), LANES)
            power = norm(hb)
            for label in range(1 << bits):
                rest = y - ha * points[label]
                z = rest * conj(hb)
                if bits == 2:
                    i, q = real(z) * (4 * SPACING[2]), imag(z) * (4 * SPACING[2])
                    cost = norm(rest) - (magnitude(i) + magnitude(q)) * 0.5
                    _offer(least, 0, label, cost, i)
                    _offer(least, 1, label, cost, q)
                else:
                    cost_i, sign_i, inner_i = _four_levels(real(z), power)
                    cost_q, sign_q, inner_q = _four_levels(imag(z), power)
                    cost = norm(rest) + cost_i + cost_q
                    _offer(least, 0, label, cost, sign_i)
                    _offer(least, 1, label, cost, inner_i)
                    _offer(least, 2, label, cost, sign_q)
                    _offer(least, 3, label, cost, inner_q)
            _settle(least, soft, s, k, load(weight, k, LANES) * gain)
    return soft


@kernel
def half_soft(
    rows: np.ndarray, first: int, a: Channel, b: Channel, weight: np.ndarray, gain: float, xor: np.ndarray
) -> np.ndarray:
    """A's max-log soft bits, given the coded bits of the XOR as planes. Each of A's points then fixes B's."""
    require(_fit_together(rows, first, a, weight) and covers(b, first + len(rows)))
    require(are_planes(xor) and len(xor) >= len(rows))
    bits = xor.shape[1]
    soft = np.empty((len(rows), bits, DATA_TONES), np.int8)
    (response_a, rotation_a), (response_b, rotation_b) = a, b
    points = _constellation(bits)
    least = _new_least()
    for s in range(len(rows)):
        for k in range(0, DATA_TONES, LANES):
            ha = channel_at(response_a, rotation_a, first + s, k)
            hb = channel_at(response_b, rotation_b, first + s, k)
            y = load(rows, (s, k), LANES)
            x0, x1, x2, x3 = (_signs(xor, s, 0, k), _signs(xor, s, 1, k), _signs(xor, s, 2, k), _signs(xor, s, 3, k))
            for label in range(1 << bits):
                # B's bits. With bits as -1 and 1, an XOR is minus the product.
                b0, b1 = x0 * -_label_sign(label, 0), x1 * -_label_sign(label, 1)
                b2, b3 = x2 * -_label_sign(label, 2), x3 * -_label_sign(label, 3)
                cost = norm(y - ha * points[label] - hb * _point(b0, b1, b2, b3, bits))
                for bit in range(bits):
                    place = (bit, label >> bit & 1, 0)
                    store(least, place, min(cost, load(least, place, LANES)))
            _settle(least, soft, s, k, load(weight, k, LANES) * gain)
    return soft
