"""Smooth curves through each tone's channel over the blocks of a burst."""

import numpy as np

from rpnc.jit.bounds import require
from rpnc.jit.cache import inline, kernel
from rpnc.radio.phy.tracking import power

_MOST_TERMS = 4  # up to a cubic
_BLOCKS_A_TERM = 3  # each term beyond the constant needs so many trusted blocks
# A term counts if its mean power over the tones is this many times the noise. With 48 tones, noise all but never is.
_TERM_RATIO = 2.0


@inline
def _overlap(first: np.ndarray, second: np.ndarray, trust: np.ndarray) -> float:
    summed = 0.0
    for j in range(trust.size):
        summed += trust[j] * first[j] * second[j]
    return summed


@inline
def _polynomials(trust: np.ndarray, length: int) -> np.ndarray:
    """Polynomials of rising degree, orthonormal over the first blocks when weighted by `trust`: (term, length)."""
    terms = 1
    trusted_blocks = trust.sum()
    while terms < _MOST_TERMS and terms * _BLOCKS_A_TERM <= trusted_blocks:
        terms += 1
    basis = np.empty((terms, length))
    for term in range(terms):
        for j in range(length):
            basis[term, j] = float(j) ** term
        for lower in range(term):
            shared = _overlap(basis[term], basis[lower], trust)
            for j in range(length):
                basis[term, j] -= shared * basis[lower, j]
        size = np.sqrt(_overlap(basis[term], basis[term], trust))
        for j in range(length):
            basis[term, j] /= size
    return basis


@inline
def _share_to_keep(term: int, term_power: float, noise: float) -> float:
    if term == 0:
        return 1.0
    if term_power > _TERM_RATIO * noise:
        return 1 - noise / term_power
    return 0.0


@kernel
def fit_curves(blocks: np.ndarray, trust: np.ndarray, length: int) -> np.ndarray:
    """A polynomial through each row of `blocks`, by least squares weighted by `trust`, carried on to `length` blocks.

    `blocks` is complex128 (tone, block), and so is the result. How fast the channel moves is not known. So each term
    is shrunk by the share of its power, over all tones, that is noise; a still channel keeps only its constant.
    """
    tones, count = blocks.shape
    require(trust.size == count and count <= length)
    basis = _polynomials(trust, length)
    terms = np.zeros((len(basis), tones), np.complex128)
    term_powers = np.zeros(len(basis))
    unexplained = 0.0
    for k in range(tones):
        for j in range(count):
            unexplained += trust[j] * power(blocks[k, j])
        for term in range(len(basis)):
            for j in range(count):
                terms[term, k] += blocks[k, j] * (trust[j] * basis[term, j])
            term_powers[term] += power(terms[term, k]) / tones
            unexplained -= power(terms[term, k])
    noise = unexplained / (tones * max(count - len(basis), 1))

    curves = np.zeros((tones, length), np.complex128)
    for term in range(len(basis)):
        share = _share_to_keep(term, term_powers[term], noise)
        for k in range(tones):
            for j in range(length):
                curves[k, j] += terms[term, k] * (share * basis[term, j])
    return curves
