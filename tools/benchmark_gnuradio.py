"""Time RPNC's decoders and receivers beside GNU Radio's fec.cc_decoder, in one run.

    python tools/benchmark_gnuradio.py [--json] [--gnuradio-python /usr/bin/python3]

Needs GNU Radio (Debian: apt install gnuradio). It lives in the system's Python, so this file runs
itself there for the peer's turns. The two sides take turns on one core, and each figure is the median of rounds.
"""

import argparse
import json
import os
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
BURST_FRAMES = 16
LDPC_ITERATIONS = 5
START = 200
Call = Callable[[], object]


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


def seconds_a_call(call: Call) -> float:
    began = time.process_time()
    for _ in range(CALLS):
        call()
    return (time.process_time() - began) / CALLS


def require(is_right: object, what: str) -> None:
    if not is_right:
        sys.exit(f"RPNC did not decode {what}")


def heard(rng: np.random.Generator, bursts: list[np.ndarray], snr_db: float) -> np.ndarray:
    """The bursts from sample START on, each with a phase of its own, and noise."""
    samples = np.pad(sum(burst * np.exp(1j * number) for number, burst in enumerate(bursts)), START)
    noise = rng.normal(size=(samples.size, 2)) @ [1, 1j] * np.std(bursts[0]) * 10 ** (-snr_db / 20) / 2**0.5
    return (samples + noise).astype(np.complex64)


def paper_calls(rng: np.random.Generator, bits: np.ndarray, soft: np.ndarray) -> dict[str, Call]:
    from rpnc.layers import RPNC
    from rpnc.radio import demodulate, modulate
    from rpnc.radio.phy.codes.convolutional.viterbi import viterbi

    a, b = RPNC(slot_a=1) / rng.bytes(1500), RPNC(slot_b=1) / rng.bytes(1500)
    samples = heard(rng, [modulate(a, role="a"), modulate(b, role="b")], snr_db=14)
    require((viterbi(soft) == bits).all(), "the convolutional code")
    require(demodulate(samples, link="up", start=START).frames == [bytes(a ^ b)], "the collision")
    return {"viterbi": lambda: viterbi(soft), "demodulate": lambda: demodulate(samples, link="up", start=START)}


def ldpc_call(rng: np.random.Generator, bits: np.ndarray, code_rate: float) -> Call:
    """From one frame's soft bits, as they were sent, to its bits. It does not stop early."""
    from rpnc.radio.phy.codes.ldpc.decoder import decode
    from rpnc.radio.phy.codes.ldpc.encoder import encode
    from rpnc.radio.phy.codes.ldpc.rate_matching import place_soft_bits, rows_for, select_bits

    sent_bits = round(BITS / code_rate)
    rows = rows_for(sent_bits)
    sent = select_bits(encode(bits.view(np.int8), rows), sent_bits)
    soft = np.clip(64 * (1 - 2.0 * sent + rng.normal(0, 0.4, sent_bits)), -127, 127).astype(np.int8)

    def call() -> np.ndarray:
        return decode(place_soft_bits(soft, rows), LDPC_ITERATIONS, False)[0]

    require((call() == bits).all(), "the LDPC code")
    return call


def amplifying_calls(rng: np.random.Generator) -> dict[str, Call]:
    from rpnc.layers import RPNC
    from rpnc.radio import amplify, demodulate, modulate

    a = [bytes(RPNC(slot_a=1) / rng.bytes(1500)) for _ in range(BURST_FRAMES)]
    b = [bytes(RPNC(slot_b=1) / rng.bytes(1500)) for _ in range(BURST_FRAMES)]
    up = heard(rng, [modulate(a, "a", "adaptive"), modulate(b, "b", "adaptive")], snr_db=32)
    down = heard(rng, [amplify(up, START)], snr_db=32)

    def receive() -> list[bytes | None]:
        return demodulate(down, "down", START, "adaptive", role="a", own=a).frames

    require(receive() == b, "the amplified collision")
    return {"amplify": lambda: amplify(up, START), "amplified_receiver": receive}


def measure(python: str) -> dict[str, float]:
    from rpnc.radio.phy.codes.convolutional.chain import convolve

    if hasattr(os, "sched_setaffinity"):  # the peer inherits it
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    rng = np.random.default_rng(1)
    bits = rng.integers(0, 2, BITS, np.uint8)
    soft = np.clip(32 * (2.0 * convolve(bits) - 1 + rng.normal(0, 0.5, 2 * BITS)), -127, 127).astype(np.int8)
    calls = paper_calls(rng, bits, soft)
    calls["ldpc_5_6"] = ldpc_call(rng, bits, 5 / 6)
    calls["ldpc_1_2"] = ldpc_call(rng, bits, 1 / 2)
    calls |= amplifying_calls(rng)

    rounds: dict[str, list[float]] = {name: [] for name in ["gnuradio_viterbi", *calls]}
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/soft.npy", soft)
        np.save(f"{folder}/bits.npy", bits)
        for _ in range(ROUNDS):
            peer = subprocess.run([python, __file__, "--peer", folder], capture_output=True, text=True)
            if peer.returncode:
                sys.exit(f"GNU Radio failed in {python}: {peer.stderr.strip().splitlines()[-1]}")
            rounds["gnuradio_viterbi"].append(float(peer.stdout.split()[-1]))
            for name, call in calls.items():
                rounds[name].append(seconds_a_call(call))
    seconds = {name: statistics.median(times) for name, times in rounds.items()}
    frame_s = seconds["gnuradio_viterbi"]
    burst_s = BURST_FRAMES * frame_s
    return {f"{name}_us": time_s * 1e6 for name, time_s in seconds.items()} | {
        "viterbi_speedup": frame_s / seconds["viterbi"],
        "demodulate_over_gnuradio_viterbi": seconds["demodulate"] / frame_s,
        "ldpc_5_6_speedup": frame_s / seconds["ldpc_5_6"],
        "ldpc_1_2_speedup": frame_s / seconds["ldpc_1_2"],
        "amplify_over_gnuradio_viterbi": seconds["amplify"] / burst_s,
        "amplified_receiver_over_gnuradio_viterbi": seconds["amplified_receiver"] / burst_s,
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
        lines = (f"{name:42}{value:8.2f}" for name, value in figures.items())
        print(json.dumps(figures) if options.json else "\n".join(lines))
