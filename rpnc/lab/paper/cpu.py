"""Whole processes' CPU by slot length and correlation, and the gap between decoded frames. Live."""

import contextlib
import select
import socket
import time
from pathlib import Path
from typing import Any

import numpy as np

from rpnc.apps.plotting import new_figure
from rpnc.host import namespaces
from rpnc.lab.live import Lab
from rpnc.lab.paper.common import Comparison, Run, column, distinct, where
from rpnc.lab.results import Row

NEEDS = ()
COLUMNS = ("slot_ms", "correlation", "node", "relay", "gap_mean_ms", "gap_p5_ms", "gap_p95_ms")
_SLOTS_MS = (10, 20, 30, 50, 100)
_PAPER_PERCENT = {
    ("node", "standard"): (94.99, 63.79, 50.40, 42.13, 36.31),
    ("node", "narrow"): (74.92, 47.73, 44.29, 35.94, 31.78),
    ("relay", "standard"): (96.79, 75.76, 65.55, 57.46, 55.77),
    ("relay", "narrow"): (82.88, 71.45, 60.67, 51.71, 47.23),
}
_COLOURS = {"narrow": "tab:green", "standard": "tab:blue", "exhaustive": "tab:red"}


def _cpu_s(lab: Lab, role: str) -> float:
    return int(Path(f"/proc/{lab.processes[role].pid}/schedstat").read_text().split()[0]) / 1e9


def _saturate(lab: Lab, seconds: float) -> Row:
    """Both nodes send a datagram for every slot. B notes when A's come."""
    with contextlib.ExitStack() as stack:
        ends = {}
        for role, namespace in lab.namespaces.items():
            ends[role] = stack.enter_context(
                namespaces.inside(namespace, lambda: socket.socket(type=socket.SOCK_DGRAM))
            )
            ends[role].bind((lab.addresses[role], 5000))
            ends[role].setblocking(False)
        slot_s, times_s, sent = lab.settings.radio.modem.grid.slot_s, [], 0
        began_s, before = time.monotonic(), {role: _cpu_s(lab, role) for role in ("a", "relay")}
        while (elapsed_s := time.monotonic() - began_s) < seconds:
            while sent < elapsed_s / slot_s + 2:
                sent += 1
                for role, peer in ("ab", "ba"):
                    with contextlib.suppress(OSError):  # an overloaded link may not even resolve ARP
                        ends[role].sendto(bytes(1470), (lab.addresses[peer], 5000))
            if select.select([ends["b"]], [], [], slot_s)[0]:
                ends["b"].recv(2048)
                times_s.append(time.monotonic())
    node, relay = (round(100 * (_cpu_s(lab, role) - used_s) / elapsed_s, 2) for role, used_s in before.items())
    gaps_ms = 1e3 * np.diff(times_s) if len(times_s) > 1 else np.array([np.nan])
    low, high = np.percentile(gaps_ms, (5, 95)).round(2).tolist()
    return {
        "node": node,
        "relay": relay,
        "gap_mean_ms": round(float(gaps_ms.mean()), 2),
        "gap_p5_ms": low,
        "gap_p95_ms": high,
    }


def measure(run: Run) -> list[Row]:
    rows = []
    for slot_ms in run.pick((10, 30), _SLOTS_MS):
        for correlation in _COLOURS:
            changes = {"profile": f"slot={slot_ms}ms,frames=1", "correlation": correlation, "arq": False, "snr": 18}
            with Lab(run.base.updated(changes)) as lab:
                lab.wait_until_up()
                rows.append({"slot_ms": slot_ms, "correlation": correlation} | _saturate(lab, run.pick(2.5, 6)))
    return rows


def draw(rows: list[Row]) -> Any:
    figure, panels = new_figure(
        "CPU of a saturated process on this host, and the gap between decoded frames (emulated air)", 1, 3
    )
    for correlation, colour in _COLOURS.items():
        line = where(rows, correlation=correlation)
        slots_ms = column(line, "slot_ms")
        for panel, role in zip(panels, ("node", "relay"), strict=False):
            panel.plot(slots_ms, column(line, role), "o-", color=colour, label=f"ours, {correlation}")
            if stated := _PAPER_PERCENT.get((role, correlation)):
                panel.plot(
                    _SLOTS_MS, stated, "*:", markersize=10, color=colour, label=f"paper (i7-3770), {correlation}"
                )
            panel.set(title=role.capitalize(), xlabel="Slot (ms)", ylabel="Percent of one core", ylim=(0, 130))
        panels[2].plot(slots_ms, column(line, "gap_mean_ms"), "o-", color=colour, label=f"mean, {correlation}")
        panels[2].fill_between(
            slots_ms, column(line, "gap_p5_ms"), column(line, "gap_p95_ms"), color=colour, alpha=0.15
        )
    slots_ms = distinct(rows, "slot_ms")
    panels[2].plot(slots_ms, slots_ms, "k*:", markersize=10, label="paper: the slot's length")
    panels[2].set(
        title="Arrival gap, with its 5% to 95% range", xlabel="Slot (ms)", ylabel="ms", yscale="log", ylim=(3, 1000)
    )
    return figure


def compare(rows: list[Row]) -> list[Comparison]:
    ours = {row["correlation"]: row for row in where(rows, slot_ms=10)}
    lines = [
        (f"CPU of the {role}, {correlation}, 10 ms", f"{stated[0]:.0f}%", f"{ours[correlation][role]:.0f}%")
        for (role, correlation), stated in _PAPER_PERCENT.items()
    ]
    return [*lines, ("Mean arrival gap, 10 ms slots", "about 10 ms", f"{ours['narrow']['gap_mean_ms']:.1f} ms")]
