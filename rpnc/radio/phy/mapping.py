"""802.11a's constellations, and the soft bits of one user, of an XOR, and of a collision's halves.

A user's channel on tone k of symbol s is `response[s // BLOCK_SYMBOLS, k] * rotation[s]`. Each kernel
takes the rows of one frame, whose first symbol is number `first` of the burst. `weight` is the inverse
of each tone's noise power, and a soft bit is `gain` times the log-likelihood ratio of a 1.
"""

import numpy as np

from rpnc.jit.cache import inline, kernel
from rpnc.jit.simd import Vector, conj, imag, join, load, magnitude, norm, real, splat, store, to_float, to_int8
from rpnc.profiles import DATA_TONES

BLOCK_SYMBOLS = 8
LANES = 16
FAR = 1e30
# Half the distance between neighbouring points, by the bits on a tone.
SPACING = np.array([0, 1, 2**-0.5, 0, 10**-0.5])
Channel = tuple[np.ndarray, np.ndarray]  # response, rotation


@inline
def channel_at(response: np.ndarray, rotation: np.ndarray, s: int, k: int) -> Vector:
    return load(response, (s // BLOCK_SYMBOLS, k), LANES) * rotation[s]


@inline
def _signs(planes: np.ndarray, s: int, bit: int, k: int) -> Vector:
    return to_float(load(planes, (s, bit & planes.shape[1] - 1, k), LANES)) * 2 - 1


@inline
def _point(b0: Vector, b1: Vector, b2: Vector, b3: Vector, bits: int) -> Vector:
    """The point whose bits are given as -1 and 1."""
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
    if planes.shape[1] == 1:
        return join(_signs(planes, s, 0, k), splat(0.0, LANES))
    last = planes.shape[1] - 1
    b0, b1 = _signs(planes, s, 0, k), _signs(planes, s, 1, k)
    return _point(b0, b1, _signs(planes, s, last - 1, k), _signs(planes, s, last, k), planes.shape[1])


@kernel
def to_points(planes: np.ndarray) -> np.ndarray:
    points = np.empty((len(planes), DATA_TONES), np.complex64)
    for s in range(len(planes)):
        for k in range(0, DATA_TONES, LANES):
            store(points, (s, k), points_at(planes, s, k))
    return points


@inline
def _four_levels(z: Vector, power: Vector) -> tuple[Vector, Vector, Vector]:
    """One axis of 16-QAM: the least cost, and what a 1 saves over a 0 in the sign bit and the inner bit."""
    z, power = z * (4 * SPACING[4]), power * 0.1
    size, edge = magnitude(z), power * 8
    inner = edge - size
    sign = z * 2 - max(min(z, edge), edge * -1)
    return power - size * 0.5 + min(inner, 0.0), sign, inner


@kernel
def single_soft(
    rows: np.ndarray, first: int, channel: Channel, weight: np.ndarray, gain: float, bits: int
) -> np.ndarray:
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
    """The log-likelihood that y is `point` or its negative, up to a constant."""
    size = magnitude(real(y * conj(point))) * weight * 2
    near = max(size * -0.43 + 0.83, 0.0)  # its square is within 0.05 of log(1 + exp(-2 size))
    return size + near * near - norm(point) * weight


@kernel
def xor_soft_bpsk(rows: np.ndarray, first: int, a: Channel, b: Channel, weight: np.ndarray, gain: float) -> np.ndarray:
    soft = np.empty((len(rows), 1, DATA_TONES), np.int8)
    (response_a, rotation_a), (response_b, rotation_b) = a, b
    for s in range(len(rows)):
        for k in range(0, DATA_TONES, LANES):
            ha = channel_at(response_a, rotation_a, first + s, k)
            hb = channel_at(response_b, rotation_b, first + s, k)
            y, w = load(rows, (s, k), LANES), load(weight, k, LANES)
            store(soft, (s, 0, k), to_int8((_either_sign(y, ha - hb, w) - _either_sign(y, ha + hb, w)) * gain))
    return soft


@inline
def _offer(least: np.ndarray, bit: int, label: int, cost: Vector, saving: Vector) -> None:
    """Record the costs of B's bit being 0 and 1, under the XOR bit that each gives with A's label."""
    own = label >> bit & 1
    store(least, (bit, own, 0), min(cost + max(saving, 0.0), load(least, (bit, own, 0), LANES)))
    store(least, (bit, 1 - own, 0), min(cost - min(saving, 0.0), load(least, (bit, 1 - own, 0), LANES)))


@inline
def _settle(least: np.ndarray, soft: np.ndarray, s: int, k: int, scale: Vector) -> None:
    """Turn the least costs into soft bits, and reset them."""
    for bit in range(soft.shape[1]):
        saving = load(least, (bit, 0, 0), LANES) - load(least, (bit, 1, 0), LANES)
        store(soft, (s, bit, k), to_int8(saving * scale))
        store(least, (bit, 0, 0), splat(FAR, LANES))
        store(least, (bit, 1, 0), splat(FAR, LANES))


@kernel
def _constellation(bits: int) -> np.ndarray:
    planes = np.zeros((1, bits, DATA_TONES), np.int8)
    for label in range(1 << bits):
        for bit in range(bits):
            planes[0, bit, label] = label >> bit & 1
    return to_points(planes)[0]


@kernel
def xor_soft_qam(
    rows: np.ndarray, first: int, a: Channel, b: Channel, weight: np.ndarray, gain: float, bits: int
) -> np.ndarray:
    """Max-log. With A's point fixed, B's best point is found by axis: M trials, not M squared."""
    soft = np.empty((len(rows), bits, DATA_TONES), np.int8)
    (response_a, rotation_a), (response_b, rotation_b) = a, b
    points = _constellation(bits)
    least = np.full((4, 2, LANES), FAR, np.float32)
    for s in range(len(rows)):
        for k in range(0, DATA_TONES, LANES):
            ha = channel_at(response_a, rotation_a, first + s, k)
            hb = channel_at(response_b, rotation_b, first + s, k)
            y, power = load(rows, (s, k), LANES), norm(hb)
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
    """A's soft bits, given the planes of the XOR: each point of A's then fixes B's."""
    bits = xor.shape[1]
    soft = np.empty((len(rows), bits, DATA_TONES), np.int8)
    (response_a, rotation_a), (response_b, rotation_b) = a, b
    points = _constellation(bits)
    least = np.full((4, 2, LANES), FAR, np.float32)
    for s in range(len(rows)):
        for k in range(0, DATA_TONES, LANES):
            ha = channel_at(response_a, rotation_a, first + s, k)
            hb = channel_at(response_b, rotation_b, first + s, k)
            y = load(rows, (s, k), LANES)
            x0, x1, x2, x3 = (_signs(xor, s, 0, k), _signs(xor, s, 1, k), _signs(xor, s, 2, k), _signs(xor, s, 3, k))
            for label in range(1 << bits):
                b0, b1 = x0 * -_label_sign(label, 0), x1 * -_label_sign(label, 1)
                b2, b3 = x2 * -_label_sign(label, 2), x3 * -_label_sign(label, 3)
                cost = norm(y - ha * points[label] - hb * _point(b0, b1, b2, b3, bits))
                for bit in range(bits):
                    place = (bit, label >> bit & 1, 0)
                    store(least, place, min(cost, load(least, place, LANES)))
            _settle(least, soft, s, k, load(weight, k, LANES) * gain)
    return soft
