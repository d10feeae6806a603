"""A brief trial of every fixed mode under PNC and under TS, without ARQ. It shows `rivals` which ones to race."""

from rpnc.lab.paper.common import CHANNELS, Comparison, Run, distinct, where
from rpnc.lab.results import Row
from rpnc.lab.sweep import Method, run_point
from rpnc.profiles import BurstMode, fixed_profile
from rpnc.settings import Settings

RATE_HZ = 5e6
_FRAMES = 2
_CLEAR_GAIN = 1.05
Curve = dict[int, float]  # goodput in Mbit/s, by rising SNR in dB


def profile_of(modulation: str, code_rate: str) -> str:
    """A slot that its frames just fill, so that no mode is favoured by rounding."""
    mode = BurstMode(modulation, code_rate, _FRAMES)
    return str(fixed_profile(RATE_HZ, mode.least_slot_samples, mode))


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


def measure(run: Run, snrs_db: list[int]) -> list[Row]:
    modes = [(m, r) for m in ("bpsk", "qpsk", "16qam") for r in ("1/2", "2/3", "3/4")]
    modes = run.pick([("bpsk", "1/2"), ("qpsk", "1/2"), ("qpsk", "3/4"), ("16qam", "1/2"), ("16qam", "3/4")], modes)
    jobs = []
    for channel in CHANNELS:
        for scheme in ("pnc", "ts"):
            for mode in modes:
                settings = run.base.updated(
                    {"channel": channel, "scheme": scheme, "profile": profile_of(*mode), "arq": False}
                )
                method = Method(run.pick(10, 30) * settings.radio.modem.grid.slot_s, run.pick(1, 3))
                jobs.append(({"channel": channel, "scheme": scheme, "mode": " ".join(mode)}, settings, snrs_db, method))
    return sorted((row for rows in run.workers.run(_curve, jobs) for row in rows), key=lambda row: [*row.values()])


def best_curve(rows: list[Row]) -> Curve:
    """The best of these rows at each SNR."""
    snrs_db = sorted(distinct(rows, "snr_db"))
    return {snr_db: max(row["goodput_mbit_s"] for row in where(rows, snr_db=snr_db)) for snr_db in snrs_db}


def compare(rows: list[Row], channel: str) -> Comparison:
    pnc = best_curve(where(rows, channel=channel, scheme="pnc"))
    ts = best_curve(where(rows, channel=channel, scheme="ts"))
    places = ", ".join(str(snr_db) for snr_db in ts if pnc.get(snr_db, 0) < _CLEAR_GAIN * ts[snr_db])
    found = f"at {places} dB" if places else "nowhere"
    return (f"Best fixed PNC does not beat best fixed TS, {channel}", "not studied", found)
