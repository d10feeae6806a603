"""The sceptic's comparison: PNC at its best modulation against TS at its best, beside the cut-set bound."""

from typing import Any

import numpy as np

from rpnc.apps.plotting import new_figure
from rpnc.lab.paper.common import CHANNELS, Comparison, Run, distinct, where
from rpnc.lab.results import Row
from rpnc.lab.sweep import Method, run_point
from rpnc.profiles import BurstMode, fixed_profile
from rpnc.settings import Settings

NEEDS = ()
COLUMNS = ("channel", "scheme", "mode", "snr_db", "goodput_mbit_s")
_RATE_HZ, _FRAMES = 5e6, 2


def _profile(modulation: str, code_rate: str) -> str:
    """A slot that its frames just fill, so that no mode is favoured by rounding."""
    mode = BurstMode(modulation, code_rate, _FRAMES)
    return str(fixed_profile(_RATE_HZ, mode.least_slot_samples, mode))


def _curve(job: tuple[Row, Settings, list[int], Method]) -> list[Row]:
    """From the highest SNR down, until the mode fails."""
    label, settings, snrs_db, method = job
    rows = []
    for snr_db in sorted(snrs_db, reverse=True):
        point = run_point((settings.updated({"snr": snr_db}), method))
        rows.append(label | {"snr_db": snr_db, "goodput_mbit_s": point["goodput_mbit_s"]})
        if not point["goodput_mbit_s"]:
            break
    return rows


def measure(run: Run) -> list[Row]:
    modes = [(m, r) for m in ("bpsk", "qpsk", "16qam") for r in ("1/2", "2/3", "3/4")]
    modes = run.pick([("bpsk", "1/2"), ("qpsk", "1/2"), ("qpsk", "3/4"), ("16qam", "1/2"), ("16qam", "3/4")], modes)
    snrs_db, jobs = list(run.pick(range(-2, 35, 6), range(-2, 35, 2))), []
    for channel in CHANNELS:
        for scheme in ("pnc", "ts"):
            for mode in modes:
                settings = run.base.updated(
                    {"channel": channel, "scheme": scheme, "profile": _profile(*mode), "arq": False}
                )
                method = Method(run.pick(10, 30) * settings.radio.modem.grid.slot_s, run.pick(1, 3))
                jobs.append(({"channel": channel, "scheme": scheme, "mode": " ".join(mode)}, settings, snrs_db, method))
    return sorted((row for rows in run.workers.run(_curve, jobs) for row in rows), key=lambda row: [*row.values()])


def _best(rows: list[Row], channel: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    snrs_db = sorted(distinct(rows, "snr_db"))
    pnc, ts = (
        [
            max((r["goodput_mbit_s"] for r in where(rows, channel=channel, scheme=scheme, snr_db=snr)), default=0)
            for snr in snrs_db
        ]
        for scheme in ("pnc", "ts")
    )
    return np.array(snrs_db), np.array(pnc), np.array(ts)


def _losing(pnc: np.ndarray, ts: np.ndarray) -> np.ndarray:
    return (ts > 0) & (pnc < 1.05 * ts)


def draw(rows: list[Row]) -> Any:
    figure, panels = new_figure("Each scheme at its best modulation and code rate (emulated, 5 MS/s)", 1, 2)
    for panel, channel in zip(panels, CHANNELS, strict=True):
        snrs_db, pnc, ts = _best(rows, channel)
        bound = _RATE_HZ / 1e6 * np.log2(1 + 10 ** (snrs_db / 10))
        panel.plot(snrs_db, bound, "k-", linewidth=1, label="cut-set bound, flat channel")
        panel.plot(snrs_db, bound / 2, "k:", linewidth=1, label="its half, which bounds TS")
        panel.plot(snrs_db, pnc, "o-", label="PNC")
        panel.plot(snrs_db, ts, "s-", label="TS")
        half_step = (snrs_db[1] - snrs_db[0]) / 2
        for number, snr_db in enumerate(snrs_db[_losing(pnc, ts)]):
            label = None if number else "PNC gains under 5%, or loses"
            panel.axvspan(snr_db - half_step, snr_db + half_step, color="tab:red", alpha=0.12, linewidth=0, label=label)
        panel.set(title=f"{channel} channel", xlabel="SNR (dB)", ylabel="Goodput each way (Mbit/s)", ylim=(0, 13))
        panel.legend(fontsize="small", loc="upper right")
    return figure


def compare(rows: list[Row]) -> list[Comparison]:
    lines = []
    for channel in CHANNELS:
        snrs_db, pnc, ts = _best(rows, channel)
        places = ", ".join(map(str, snrs_db[_losing(pnc, ts)]))
        lines.append(
            (f"Best PNC does not beat best TS, {channel}", "not studied", f"at {places} dB" if places else "nowhere")
        )
    return lines
