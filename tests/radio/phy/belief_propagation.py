"""Exact belief propagation in floating point: what the 8-bit LDPC decoder is held against.

For the figures: python -m tests.radio.phy.belief_propagation [FRAMES]
"""

import sys

import numba
import numpy as np

from rpnc.radio.phy.codes.ldpc import graph
from rpnc.radio.phy.codes.ldpc.decoder import SOFT_STEPS, decode
from rpnc.radio.phy.codes.ldpc.encoder import encode
from rpnc.radio.phy.codes.ldpc.rate_matching import place_soft_bits, rows_for, select_bits
from tests.channels import least_db

_EDGES = (graph.FIRST_EDGE, graph.EDGE_COLUMN, graph.EDGE_SHIFT)


@numba.njit
def propagate(ratios, iterations, first_edge, edge_column, edge_shift):
    """Layered, by the tanh rule, until every check holds. `ratios` is by column and bit."""
    beliefs = ratios.copy()
    width = beliefs.shape[1]
    messages = np.zeros((edge_column.size, width))
    rests, tanhs = np.empty(32), np.empty(32)
    for _ in range(iterations):
        settled = True
        for row in range(len(beliefs) - 22):
            edges = range(first_edge[row], first_edge[row + 1])
            for check in range(width):
                product, is_odd = 1.0, False
                for i, edge in enumerate(edges):
                    belief = beliefs[edge_column[edge], (check + edge_shift[edge]) % width]
                    is_odd ^= belief < 0
                    rests[i] = belief - messages[edge, check]
                    tanhs[i] = np.tanh(rests[i] / 2) or 1e-30
                    product *= tanhs[i]
                settled &= not is_odd
                for i, edge in enumerate(edges):
                    messages[edge, check] = 2 * np.arctanh(product / tanhs[i] * (1 - 1e-12))
                    beliefs[edge_column[edge], (check + edge_shift[edge]) % width] = rests[i] + messages[edge, check]
        if settled:
            break
    return beliefs.ravel() < 0


def noisy_frames(code_rate, eb_n0_db, frames, seed=1):
    """Each frame's bits, and the log-likelihood ratios of those sent as BPSK."""
    rng = np.random.default_rng(seed)
    sent_bits = round(graph.FRAME_BITS / code_rate)
    variance = 1 / (2 * code_rate * 10 ** (eb_n0_db / 10))
    for _ in range(frames):
        bits = rng.integers(0, 2, graph.FRAME_BITS, np.int8)
        sent = select_bits(encode(bits, rows_for(sent_bits)), sent_bits)
        yield bits, 2 / variance * (1 - 2 * sent + rng.normal(0, variance**0.5, sent_bits))


def soft_word(ratios):
    soft = np.clip(np.rint(ratios * SOFT_STEPS), -127, 127).astype(np.int8)
    return place_soft_bits(soft, rows_for(soft.size))


def eight_bit(ratios, iterations):
    return decode(soft_word(ratios), iterations, True)[0]


def floating_point(ratios, iterations):
    word = np.zeros((22 + rows_for(ratios.size)) * 576)
    word[12288 : 22 * 576] = 1000
    word[np.r_[2 * 576 : 12288, 22 * 576 : word.size][: ratios.size]] = ratios
    return propagate(word.reshape(-1, 576), iterations, *_EDGES)[:12288]


def frame_loss(decoder, iterations, code_rate, eb_n0_db, frames):
    lost = [(decoder(ratios, iterations) != bits).any() for bits, ratios in noisy_frames(code_rate, eb_n0_db, frames)]
    return np.mean(lost)


def least_eb_n0_db(decoder, iterations, code_rate, frames):
    low_db = {1 / 3: -0.2, 1 / 2: 0.4, 5 / 6: 2.5}[code_rate]
    return least_db(lambda db: frame_loss(decoder, iterations, code_rate, db, frames), low_db, low_db + 1, 1 / 64)


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    print("Eb/N0 in dB at which 10% of frames are lost, at rates 1/3, 1/2 and 5/6")
    for decoder, iterations in ((eight_bit, 12), (floating_point, 12), (eight_bit, 30), (floating_point, 50)):
        figures = [f"{least_eb_n0_db(decoder, iterations, rate, count):6.2f}" for rate in (1 / 3, 1 / 2, 5 / 6)]
        print(f"{decoder.__name__:16}{iterations} iterations", *figures, flush=True)
