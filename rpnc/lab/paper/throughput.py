"""UDP and TCP against SNR, by iperf3 and the kernel's TCP. Live.

Each curve is one iperf3 run while the SNR steps down: at the low end, iperf3 could never set a new run up.
"""

import re
import select
import statistics
import time
from collections.abc import Iterator, Sequence
from typing import IO, Any

from rpnc.apps.plotting import new_figure
from rpnc.errors import DeviceError
from rpnc.lab.paper.common import CHANNELS, PAPER_MARK, Comparison, Run, SteeredLab, column, program, where
from rpnc.lab.results import Row

NEEDS = ("iperf3",)
COLUMNS = ("channel", "protocol", "scheme", "arq", "snr_db", "mbit_s")
_INTERVAL_S = 0.5
_REPORT = re.compile(r"\[RX-[CS]\].* ([\d.]+) Kbits/sec")
_CURVES = {("pnc", False): ("udp", "tcp"), ("ts", False): ("udp",), ("pnc", True): ("tcp",), ("ts", True): ("tcp",)}


def _rates(lines: IO[str]) -> Iterator[float]:
    return (float(match[1]) / 1e3 for line in lines if (match := _REPORT.search(line)))


def _staircase(
    lab: SteeredLab, port: int, protocol: str, snrs_db: Sequence[float], settle: int, kept: int
) -> list[float]:
    """The mean of both directions at each SNR, over `kept` intervals after `settle`."""
    common = ("iperf3", "--forceflush", "-f", "k", "-i", _INTERVAL_S, "-p", port)
    load = ("-u", "-l", 1470, "-b", "1.2M") if protocol == "udp" else ("-l", "8K")
    with program(lab, "b", *common, "-s", "-1") as server:
        assert server.stdout
        select.select([server.stdout], [], [], 5)  # it prints once it listens
        with program(
            lab, "a", *common, "-c", lab.addresses["b"], "--bidir", "-t", 3600, "--connect-timeout", 20000, *load
        ) as client:
            assert client.stdout
            reports, means = zip(_rates(client.stdout), _rates(server.stdout), strict=False), []
            for _ in range(1 if protocol == "udp" else 6):  # slow start
                next(reports, None)
            for snr_db in snrs_db:
                lab.steer(snr=snr_db)
                step = [statistics.fmean(pair) for _, pair in zip(range(settle + kept), reports, strict=False)]
                if len(step) < settle + kept:
                    raise DeviceError(f"iperf3 stopped at {snr_db} dB; it must be version 3.7 or later")
                means.append(round(statistics.fmean(step[settle:]), 3))
    return means


def measure(run: Run) -> list[Row]:
    rows = []
    snrs_db = run.pick((14, 8, 3, -1), (18, 14, 12, 10, 8, 6, 4, 2, 1, 0, -1, -2))
    for (scheme, arq), protocols in _CURVES.items():
        with SteeredLab(run.base.updated({"scheme": scheme, "arq": arq})) as lab:
            for port, (channel, protocol) in enumerate(((c, p) for c in CHANNELS for p in protocols), 5201):
                lab.steer(snr=20, channel=channel)
                time.sleep(1)  # for ranging, and for the last run's queue to empty
                lab.wait_until_up()
                means = _staircase(
                    lab,
                    port,
                    protocol,
                    snrs_db,
                    *run.pick((1, 2 if protocol == "udp" else 4), (2, 4 if protocol == "udp" else 8)),
                )
                label = {"channel": channel, "protocol": protocol, "scheme": scheme, "arq": arq}
                rows += [
                    label | {"snr_db": snr_db, "mbit_s": mean} for snr_db, mean in zip(snrs_db, means, strict=True)
                ]
    return rows


def draw(rows: list[Row]) -> Any:
    figure, (udp, repair, tcp) = new_figure(
        "iperf3 each way at once (emulated air; dashed is Rayleigh multipath)", 1, 3
    )
    curves = [
        (udp, "udp", "pnc", False, "PNC", "tab:blue"),
        (udp, "udp", "ts", False, "TS", "tab:orange"),
        (repair, "tcp", "pnc", True, "with ARQ", "tab:blue"),
        (repair, "tcp", "pnc", False, "without", "tab:red"),
        (tcp, "tcp", "pnc", True, "PNC", "tab:blue"),
        (tcp, "tcp", "ts", True, "TS", "tab:orange"),
    ]
    for panel, protocol, scheme, arq, label, colour in curves:
        for channel, style in zip(CHANNELS, ("o-", "x--"), strict=True):
            line = where(rows, channel=channel, protocol=protocol, scheme=scheme, arq=arq)
            panel.plot(
                column(line, "snr_db"), column(line, "mbit_s"), style, color=colour, label=label * (channel == "flat")
            )
    udp.plot((14, 16, 18), [1.13] * 3, **PAPER_MARK, label="paper: PNC 1.13 from 14 dB, twice TS")
    repair.axvline(14, color="black", linestyle=":", label="paper: fails below 14 dB without ARQ")
    for snr_db, ts in (
        (row["snr_db"], row["mbit_s"]) for row in where(rows, channel="flat", protocol="tcp", scheme="ts")
    ):
        if snr_db >= 10:
            tcp.plot([snr_db] * 2, [1.5 * ts, 2.5 * ts], "k_:", label="paper: PNC 1.5 to 2.5 times TS" * (snr_db == 14))
    for panel, title in ((udp, "UDP, no ARQ"), (repair, "TCP over PNC"), (tcp, "TCP with ARQ")):
        panel.set(title=title, xlabel="SNR (dB)", ylabel="Mbit/s each way", ylim=(-0.03, 1.45))
        panel.legend(fontsize="small", loc="lower right")
    return figure


def compare(rows: list[Row]) -> list[Comparison]:
    def at(snr_db: int, protocol: str, scheme: str, arq: bool) -> float:
        return (
            where(rows, channel="flat", snr_db=snr_db, protocol=protocol, scheme=scheme, arq=arq)[0]["mbit_s"] or 1e-9
        )

    return [
        ("UDP over PNC, 14 dB", "1.13 Mbit/s", f"{at(14, 'udp', 'pnc', False):.2f} Mbit/s"),
        ("UDP, PNC over TS, 8 dB", "about 2", f"{at(8, 'udp', 'pnc', False) / at(8, 'udp', 'ts', False):.2f}"),
        ("TCP without ARQ, 8 dB", "fails", f"{at(8, 'tcp', 'pnc', False):.2f} Mbit/s"),
        ("TCP, PNC over TS, 14 dB", "1.5 to 2.5", f"{at(14, 'tcp', 'pnc', True) / at(14, 'tcp', 'ts', True):.2f}"),
    ]
