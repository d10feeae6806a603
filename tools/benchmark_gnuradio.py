"""Time RPNC's Viterbi decoder and receiver beside GNU Radio's fec.cc_decoder, in one run.

    python tools/benchmark_gnuradio.py [--json] [--gnuradio-python /usr/bin/python3]

Needs GNU Radio (Debian: apt install gnuradio). It lives in the system's Python, so this file runs
itself there for the peer's turns. The two sides take turns, and each figure is the median of rounds.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable

import numpy as np

BITS = 12288
ROUNDS = 7
CALLS = 500


def gnuradio_round(folder: str) -> None:
    """Print the seconds for one frame. Those of a flow graph without the decoder are taken off."""
    from gnuradio import blocks, fec, gr

    soft, bits = np.load(f"{folder}/soft.npy"), np.load(f"{folder}/bits.npy")
    data = (soft.astype(int) + 128).tolist()

    def run(decode: bool, sink: object, frames: int) -> float:
        graph = gr.top_block()
        chain = [blocks.vector_source_b(data, True), blocks.head(1, frames * len(data))]
        if decode:
            chain.append(fec.decoder(fec.cc_decoder.make(BITS, 7, 2, [109, 79], 0, -1, fec.CC_TAILBITING), 1, 1))
        graph.connect(*chain, sink)
        began = time.process_time()
        graph.run()
        return (time.process_time() - began) / frames

    kept = blocks.vector_sink_b()
    run(True, kept, 3)
    if np.mean(np.array(kept.data()[:BITS]) != bits) > 0.01:
        sys.exit("GNU Radio did not decode the test frame")
    print(run(True, blocks.null_sink(1), 4 * CALLS) - run(False, blocks.null_sink(1), 4 * CALLS))


def seconds_a_call(call: Callable[[], object]) -> float:
    began = time.process_time()
    for _ in range(CALLS):
        call()
    return (time.process_time() - began) / CALLS


def measure(python: str) -> dict[str, float]:
    from rpnc.layers import RPNC
    from rpnc.radio import demodulate, modulate
    from rpnc.radio.phy.codes.convolutional.chain import convolve
    from rpnc.radio.phy.codes.convolutional.viterbi import viterbi

    rng = np.random.default_rng(1)
    bits = rng.integers(0, 2, BITS, np.uint8)
    soft = np.clip(32 * (2.0 * convolve(bits) - 1 + rng.normal(0, 0.5, 2 * BITS)), -127, 127).astype(np.int8)
    a, b = RPNC(slot_a=1) / rng.bytes(1500), RPNC(slot_b=1) / rng.bytes(1500)
    one, other = modulate(bytes(a), role="a"), modulate(bytes(b), role="b")
    samples = np.pad(one + other * np.exp(1j), 200)
    noise = rng.normal(size=(samples.size, 2)) @ [1, 1j] * np.std(one) * 10 ** (-14 / 20) / 2**0.5
    samples = (samples + noise).astype(np.complex64)
    if (viterbi(soft) != bits).any() or demodulate(samples, link="up", start=200).frames != [bytes(a ^ b)]:
        sys.exit("RPNC did not decode the test frames")

    rounds = []
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/soft.npy", soft)
        np.save(f"{folder}/bits.npy", bits)
        for _ in range(ROUNDS):
            peer = subprocess.run([python, __file__, "--peer", folder], capture_output=True, text=True)
            if peer.returncode:
                sys.exit(f"GNU Radio failed in {python}: {peer.stderr.strip().splitlines()[-1]}")
            ours = seconds_a_call(lambda: viterbi(soft))
            receiver = seconds_a_call(lambda: demodulate(samples, link="up", start=200))
            rounds.append((float(peer.stdout.split()[-1]), ours, receiver))
    theirs, ours, receiver = map(statistics.median, zip(*rounds, strict=True))
    return {
        "gnuradio_viterbi_us": theirs * 1e6,
        "viterbi_us": ours * 1e6,
        "demodulate_us": receiver * 1e6,
        "viterbi_speedup": theirs / ours,
        "demodulate_over_gnuradio_viterbi": receiver / theirs,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--gnuradio-python", default="/usr/bin/python3")
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--peer", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.peer:
        gnuradio_round(options.peer)
    else:
        figures = measure(options.gnuradio_python)
        lines = (f"{name:34}{value:8.2f}" for name, value in figures.items())
        print(json.dumps(figures) if options.json else "\n".join(lines))
