#!/usr/bin/python3
"""An air for RPNC, made of GNU Radio's stock blocks. gnuradio_air.grc is the same flowgraph. See docs/gnuradio.md.

    node A --> channel --+                            +--> channel --> node A
                         +--> add --> relay ... relay +
    node B --> channel --+                            +--> channel --> node B

Each address is the prefix and a digit:

    relay    rx 0, tx 1        monitor of the uplink    rx 6
    node A   rx 2, tx 3        monitor of the downlink  rx 7
    node B   rx 4, tx 5        the flowgraph's own      8 and 9

It needs no throttle, since the stations hold it to real time.
"""

import argparse
import signal
from typing import Any

from gnuradio import blocks, channels, gr, zeromq

SIGNAL_RMS = 0.2  # of RPNC's bursts
CARRIER_RATIO = 2.585 / 2.185  # RPNC's default uplink over its default downlink
# Each path has an echo, and a power of about 1.
TAPS_A = [0.98, 0, 0.2j]
TAPS_B = [0.98j, -0.2]
TIMEOUT_MS = 100
DEFAULT_QUEUE = -1
MONITOR_QUEUE = 20  # messages
BUFFER_SAMPLES = 32768  # with the default's 8192, the blocks' threads take turns far more often


def buffered(block: Any) -> Any:
    block.set_min_output_buffer(BUFFER_SAMPLES)
    return block


def source(address: str) -> Any:
    """Asks a station for what it transmits."""
    return buffered(zeromq.req_source(gr.sizeof_gr_complex, 1, address, TIMEOUT_MS, False, DEFAULT_QUEUE))


def sink(address: str) -> Any:
    """Gives a station what it receives."""
    return zeromq.rep_sink(gr.sizeof_gr_complex, 1, address, TIMEOUT_MS, False, DEFAULT_QUEUE)


class Air(gr.top_block):
    def __init__(self, prefix: str, rate: float, snr: float, cfo: float) -> None:
        super().__init__("RPNC air")
        self.rate = rate
        noise = SIGNAL_RMS * 10 ** (-snr / 20)

        # A node's one oscillator shifts the downlink one way, and its own uplink the other. A's and B's are opposite.
        down_a = self.channel(noise, cfo, TAPS_A, seed=1)
        down_b = self.channel(noise, -cfo, TAPS_B, seed=2)
        relay = source(prefix + "1")
        self.connect(relay, down_a, sink(prefix + "2"))
        self.connect(relay, down_b, sink(prefix + "4"))

        # The relay gets the noise of both paths, so each adds half of its power.
        up_a = self.channel(noise / 2**0.5, -cfo * CARRIER_RATIO, TAPS_A, seed=3)
        up_b = self.channel(noise / 2**0.5, cfo * CARRIER_RATIO, TAPS_B, seed=4)
        adder = buffered(blocks.add_vcc(1))
        self.connect(source(prefix + "3"), up_a, (adder, 0))
        self.connect(source(prefix + "5"), up_b, (adder, 1))
        self.connect(adder, sink(prefix + "0"))

        self.tap(adder, prefix + "6", through=prefix + "8")
        self.tap(down_a, prefix + "7", through=prefix + "9")

    def channel(self, noise: float, offset_hz: float, taps: list[complex], seed: int) -> Any:
        model = channels.channel_model(
            noise_voltage=noise,
            frequency_offset=offset_hz / self.rate,
            epsilon=1.0,
            taps=taps,
            noise_seed=seed,
            block_tags=False,
        )
        return buffered(model)

    def tap(self, block: Any, address: str, through: str) -> None:
        """A REP sink that nobody reads would stop the link. So it is fed through a PUB sink, which drops instead."""
        publisher = zeromq.pub_sink(gr.sizeof_gr_complex, 1, through, TIMEOUT_MS, False, MONITOR_QUEUE, "", True)
        subscriber = zeromq.sub_source(gr.sizeof_gr_complex, 1, through, TIMEOUT_MS, False, MONITOR_QUEUE, "")
        self.connect(block, publisher)
        self.connect(subscriber, sink(address))


def argument_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--prefix", default="tcp://127.0.0.1:2100", help="of every address (default: %(default)s)")
    parser.add_argument("--rate", type=float, default=5e6, help="the profile's samples a second (default: 5e6)")
    parser.add_argument("--snr", type=float, default=20.0, help="at each receiver, in dB (default: 20)")
    parser.add_argument("--cfo", type=float, default=1000.0, help="of the downlink at node A, in Hz (default: 1000)")
    return parser


def main() -> None:
    parser = argument_parser()
    options = parser.parse_args()
    if not options.rate > 0:
        parser.error("--rate must be more than 0")
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # there is nothing to save, so Ctrl-C may end it at once
    gr.logging().set_default_level(gr.log_levels.warn)  # or each block would announce its buffer's size
    try:
        air = Air(**vars(options))
    except RuntimeError as error:
        parser.error(f"cannot use the addresses {options.prefix}0 to 9: {error}")
    air.start()
    air.wait()


if __name__ == "__main__":
    main()
