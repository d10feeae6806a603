"""The LDPC code, against the standard, another encoder and floating point."""

import numpy as np
import py3gpp
import pytest

from rpnc.radio.phy.codes.ldpc import graph
from rpnc.radio.phy.codes.ldpc.decoder import decode
from rpnc.radio.phy.codes.ldpc.encoder import encode
from rpnc.radio.phy.codes.ldpc.rate_matching import LEAST_SENT_BITS, place_soft_bits, rows_for, select_bits
from tests.radio.phy.belief_propagation import eight_bit, floating_point, frame_loss, noisy_frames, soft_word
from tests.support import long, shared


@pytest.fixture(scope="module")
def bits():
    return np.random.default_rng(1).integers(0, 2, graph.FRAME_BITS, np.int8)


@pytest.fixture(scope="module")
def their_blocks(bits):
    """By bit and block, without the first two columns, and with -1 for filler."""
    blocks = np.full((22 * 288, 2), -1)
    blocks[:6144] = bits.reshape(-1, 2)
    return py3gpp.nrLDPCEncode(blocks, 1)


def test_the_graph_is_the_standards():
    table = np.loadtxt(shared("bg1.csv"), int, delimiter=",", skiprows=1)
    rows = np.repeat(np.arange(graph.ROWS), np.diff(graph.FIRST_EDGE))
    ours = np.stack([rows, graph.EDGE_COLUMN, graph.EDGE_SHIFT], axis=1)
    np.testing.assert_array_equal(ours, np.stack([table[:, 0], table[:, 1], 2 * table[:, 6]], axis=1))


def test_the_encoder_agrees_with_py3gpp(bits, their_blocks):
    np.testing.assert_array_equal(encode(bits, graph.ROWS).reshape(-1, 2)[2 * 288 :], np.maximum(their_blocks, 0))


@pytest.mark.parametrize("sent_bits", [LEAST_SENT_BITS, 14136, 24576, 37632, 56544, 200_000])
def test_rate_matching_agrees_with_py3gpp(bits, their_blocks, sent_bits):
    theirs = py3gpp.nrRateMatchLDPC(their_blocks, sent_bits, 0, "BPSK", 1).reshape(2, -1).T.ravel()
    np.testing.assert_array_equal(select_bits(encode(bits, rows_for(sent_bits)), sent_bits), theirs)


@pytest.mark.parametrize("sent_bits", [14137, 56544])
def test_soft_bits_go_back_to_their_places_and_repeats_add_up(sent_bits):
    soft = np.random.default_rng(1).integers(-127, 128, sent_bits).astype(np.int8)
    word = place_soft_bits(soft, rows_for(sent_bits))
    plain = np.zeros(word.size)
    plain[12288 : 22 * 576] = 127
    np.add.at(plain, np.resize(np.r_[2 * 576 : 12288, 22 * 576 : word.size], sent_bits), soft)
    np.testing.assert_array_equal(word, np.clip(plain, -127, 127))


@pytest.mark.parametrize(("code_rate", "eb_n0_db"), [long(1 / 3, 0.5), long(1 / 2, 1.1), (5 / 6, 3.12)])
def test_12_iterations_are_within_three_tenths_of_a_db_of_floating_point(code_rate, eb_n0_db):
    assert frame_loss(eight_bit, 12, code_rate, eb_n0_db, 100) < 0.1
    assert frame_loss(floating_point, 12, code_rate, eb_n0_db - 0.3, 12) > 0.2
    assert frame_loss(floating_point, 12, code_rate, eb_n0_db + 0.3, 4) == 0


@pytest.mark.parametrize("code_rate", [1 / 3, 1 / 2, 3 / 4, 8 / 9])
@pytest.mark.parametrize("eb_n0_db", [4.5, 8, 20])
def test_it_stops_early_and_a_decoded_frame_stays_decoded(code_rate, eb_n0_db):
    for sent, ratios in noisy_frames(code_rate, eb_n0_db, 3):
        early, is_codeword, iterations = decode(soft_word(ratios), 60, True)
        assert (early == sent).all() and is_codeword and iterations < 10
        late, is_codeword, iterations = decode(soft_word(ratios), 60, False)
        assert (late == sent).all() and is_codeword and iterations == 60


def test_noise_is_no_codeword():
    word = soft_word(np.random.default_rng(1).normal(0, 10, 20_000))
    assert decode(word, 12, True)[1:] == (False, 12)
