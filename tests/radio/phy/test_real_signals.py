"""Witnesses that are not ours: the standard's Annex G, USRP captures and GNU Radio."""

import json
import subprocess

import numpy as np
import pytest

from rpnc import wire
from rpnc.radio import demodulate, modulate
from rpnc.radio.phy.codes.convolutional.chain import BitChain, convolve
from rpnc.radio.phy.mapping import to_points
from rpnc.radio.phy.scrambler import scrambling
from rpnc.radio.phy.waveform import TONES
from tests.channels import random_frame
from tests.radio.phy import dot11a
from tests.support import need, shared


@pytest.fixture
def annex():
    return json.loads(shared("annexg/annexg.json").read_text())


def bits(text):
    return np.unpackbits(np.frombuffer(bytes.fromhex(text), np.uint8))


def encoded(plain, tone_bits, code_rate):
    """Zeros at the end make a tail-biting encoder begin in state 0, as the standard's does."""
    code = BitChain(tone_bits, code_rate)
    block = np.packbits(np.pad(plain, (0, code.symbol_bits)), bitorder="little").tobytes()
    return code.encode([block], np.zeros(8 * len(block), np.uint8))[:1]


def test_annex_g_signal_field(annex):
    assert (convolve(bits(annex["G7"])) == bits(annex["G8"])).all()
    assert (encoded(bits(annex["G7"]), 1, "1/2").ravel() == bits(annex["G9"])).all()


def test_annex_g_data_symbol(annex):
    scrambled = bits(annex["G13"]) ^ scrambling(0b1011101, 144)
    assert (scrambled == bits(annex["G16"])).all()
    planes = encoded(scrambled, 4, "3/4")
    assert (planes[0].T.ravel() == bits(annex["G21"])).all()
    np.testing.assert_allclose(to_points(planes)[0], (np.array(annex["G22"]) @ [1, 1j])[TONES[:48]], atol=1e-3)


def test_annex_g_packet_decodes(annex):
    samples = np.pad(np.array(annex["G24"]) @ [1, 1j], 100).astype(np.complex64)
    assert dot11a.receive(samples, 100)[:2] == (bytes.fromhex(annex["G1"]), 36)


def test_every_listed_usrp_capture_decodes():
    checked = 0
    for name, listed in json.loads(shared("wifi/expected.json").read_text()).items():
        samples = np.fromfile(shared("wifi") / name, "<i2").astype(np.float32).view(np.complex64)
        for frame in listed["frames"]:
            psdu, rate, cfo = dot11a.receive(samples, frame["start_sample"])
            assert (psdu.hex(), rate) == (frame["psdu_hex"], frame["rate_mbps"])
            assert abs(cfo * 20e6 - frame["cfo_hz"]) < 2000
            checked += 1
    assert checked == 122


_GNU_RADIO = """
import sys
import numpy as np
from gnuradio import blocks, channels, gr

users = [(0.0008, 1 + 2.5e-6, [1, 0.3j, 0.1]), (-0.0005, 1 - 2.5e-6, [0.6 + 0.7j, -0.3])]
graph, summed, sink = gr.top_block(), blocks.add_cc(), blocks.vector_sink_c()
for n, (burst, (cfo, clock, taps)) in enumerate(zip(np.load(sys.argv[1]), users)):
    model = channels.channel_model(0.2 * 10 ** (-8 / 20) / 2**0.5, cfo, clock, taps, n + 1)
    graph.connect(blocks.vector_source_c(burst.tolist()), model, (summed, n))
graph.connect(summed, sink)
graph.run()
np.save(sys.argv[1], np.array(sink.data(), np.complex64))
"""


def test_a_collision_through_gnu_radios_channel_model_decodes(tmp_path):
    need(subprocess.run("/usr/bin/python3 -c 'import gnuradio.channels'", shell=True).returncode == 0, "GNU Radio")
    rng, path = np.random.default_rng(1), tmp_path / "samples.npy"
    a, b = ([random_frame(rng, role) for _ in range(5)] for role in "ab")
    np.save(
        path,
        [np.concatenate([np.pad(modulate(f, role), (200, 520)) for f in own]) for role, own in (("a", a), ("b", b))],
    )
    subprocess.run(["/usr/bin/python3", "-c", _GNU_RADIO, path], check=True)
    got = [demodulate(np.load(path), "up", 200 + 42_000 * n, separate=True) for n in range(5)]
    assert [slot.frames[0] for slot in got] == list(map(wire.xor, a, b))
    assert [slot.separated["b"][0] for slot in got] == b
    assert got[0].cfo_hz == pytest.approx({"a": 4000, "b": -2500}, abs=20)
