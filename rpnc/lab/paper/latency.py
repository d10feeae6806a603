"""The distribution of ping times at 18 dB. Live."""

import re
from typing import Any

from rpnc.apps.plotting import new_figure
from rpnc.lab.paper.common import CHANNELS, Comparison, Run, SteeredLab, column, program, quantiles, where
from rpnc.lab.results import Row

NEEDS = ("ping",)
COLUMNS = ("channel", "percentile", "rtt_ms")


def measure(run: Run) -> list[Row]:
    rows = []
    with SteeredLab(run.base.updated({"snr": 18})) as lab:
        for channel in CHANNELS:
            lab.steer(channel=channel)
            lab.wait_until_up()
            with program(lab, "a", "ping", "-n", "-i", 0.053, "-c", run.pick(80, 1000) + 5, lab.addresses["b"]) as ping:
                times_ms = [float(ms) for ms in re.findall(r"=([\d.]+) ms", ping.communicate()[0])][5:]  # after ARP
            rows += [{"channel": channel} | row for row in quantiles(times_ms, "rtt_ms")]
    return rows


def draw(rows: list[Row]) -> Any:
    figure, (panel,) = new_figure("Ping times over PNC (emulated air, 18 dB)")
    for channel in CHANNELS:
        line = where(rows, channel=channel)
        panel.plot(column(line, "rtt_ms"), column(line, "percentile"), label=f"{channel} channel")
    panel.axvline(200, color="black", linestyle=":", label="paper: nearly all under 200 ms")
    panel.set(xlabel="Round trip (ms)", ylabel="Percent of pings")
    panel.set_xlim(left=0)
    return figure


def compare(rows: list[Row]) -> list[Comparison]:
    times_ms = column(where(rows, channel="flat"), "rtt_ms")
    ours = f"median {times_ms[50]:.0f} ms, 98% under {times_ms[98]:.0f} ms" if times_ms else "no reply"
    return [("Ping, 18 dB", "nearly all under 200 ms", ours)]
