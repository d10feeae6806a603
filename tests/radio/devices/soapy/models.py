"""What each radio's SoapySDR module says about itself. Where versions differ, these follow the less able."""

from typing import NamedTuple

TX, RX = 0, 1


def each(*values):
    """A list of single values, as ranges."""
    return [(value, value) for value in values]


class Model(NamedTuple):
    driver: str  # its module's name
    driver_key: str
    hardware_key: str
    ports: dict  # by direction. It has no transmitter unless that is among them.
    gains_db: dict  # by direction
    rates_hz: list
    carriers_hz: list
    filters_hz: list
    mtu: int
    holds_s: float | None  # of received samples. None if the arguments say.
    full_duplex: bool = True
    has_clock: bool = True
    stamps: str | None = "hardware"  # or "host", which counts only the samples that it got
    reports_loss: bool = True
    message_samples: int = 0  # of a bladeRF: the size of a USB message, with its header


MODELS = {
    "lime": Model(
        "lime",
        "FX3",
        "LimeSDR-USB",
        ports={RX: "NONE LNAH LNAL LNAW LB1 LB2", TX: "NONE BAND1 BAND2"},
        gains_db={RX: (-12, 61), TX: (-12, 64)},
        rates_hz=[(1e5, 65e6)],
        carriers_hz=[(0, 3.8e9)],
        filters_hz=[(1.4e6, 130e6)],
        mtu=4080,
        holds_s=0.2,
        reports_loss=False,
    ),
    "bladerf": Model(
        "bladerf",
        "bladeRF",
        "bladerf1",
        ports={RX: "RX", TX: "TX"},
        gains_db={RX: (-1, 60), TX: (17, 73)},
        rates_hz=[(160e3, 40e6)],
        carriers_hz=[(237.5e6, 3.8e9)],
        filters_hz=each(1.5e6, 2.5e6, 3.84e6, 5.5e6, 10e6, 20e6, 28e6),
        mtu=4096,
        holds_s=None,
        message_samples=512,
    ),
    "bladerf2": Model(  # with libbladeRF 2.6 and firmware 2.5
        "bladerf",
        "bladeRF",
        "bladerf2",
        ports={RX: "RX", TX: "TX"},
        gains_db={RX: (-15, 60), TX: (-23.75, 66)},
        rates_hz=[(521e3, 61.44e6)],
        carriers_hz=[(70e6, 6e9)],
        filters_hz=[(2e5, 56e6)],
        mtu=4096,
        holds_s=None,
        message_samples=2048,
    ),
    "uhd": Model(
        "uhd",
        "b200",
        "B210",
        ports={RX: "TX/RX RX2", TX: "TX/RX"},
        gains_db={RX: (0, 76), TX: (0, 89.75)},
        rates_hz=each(*(40e6 / divisor for divisor in range(1, 41))),
        carriers_hz=[(42e6, 6008e6)],
        filters_hz=[(2e5, 56e6)],
        mtu=2040,
        holds_s=None,
    ),
    "plutosdr": Model(
        "plutosdr",
        "PlutoSDR",
        "ADALM-PLUTO",
        ports={RX: "A_BALANCED", TX: "A"},
        gains_db={RX: (0, 73), TX: (0, 89)},
        rates_hz=each(*range(1_000_000, 10_000_001, 1_000_000)),
        carriers_hz=[(70e6, 6e9)],
        filters_hz=each(*range(1_000_000, 10_000_001, 1_000_000)),
        mtu=65536,
        holds_s=0.07,
        has_clock=False,
        stamps=None,
        reports_loss=False,
    ),
    "hackrf": Model(
        "hackrf",
        "HackRF",
        "HackRF One",
        ports={RX: "TX/RX", TX: "TX/RX"},
        gains_db={RX: (0, 116), TX: (0, 61)},
        rates_hz=each(*range(1_000_000, 20_000_001, 1_000_000)),
        carriers_hz=[(0, 7.25e9)],
        filters_hz=each(1.75e6, 2.5e6, 3.5e6, 5e6, 10e6, 20e6, 28e6),
        mtu=131072,
        holds_s=0.2,
        full_duplex=False,
        has_clock=False,
        stamps=None,
    ),
    "rtlsdr": Model(
        "rtlsdr",
        "RTLSDR",
        "R820T",
        ports={RX: "RX"},
        gains_db={RX: (0, 49.6)},
        rates_hz=each(250e3, 1.024e6, 1.536e6, 1.792e6, 1.92e6, 2.048e6, 2.16e6, 2.56e6, 2.88e6, 3.2e6),
        carriers_hz=[(24e6, 1764e6)],
        filters_hz=[],
        mtu=131072,
        holds_s=0.2,
        stamps="host",
    ),
}


def naming(model):
    """The arguments that open a radio of this model."""
    return f"driver={MODELS[model].driver},model={model}"
