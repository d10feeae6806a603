"""A station's SNR, rate and goodput over the last minute."""

import math
from typing import Any

from rpnc.apps.pictures.slot_panels import COLOURS
from rpnc.host.status import Status

SHOWN_S = 60
_GAP_S = 3.0  # points further apart are not joined
_SNR_MARGIN_DB = 3
_RATE_HEADROOM = 1.3  # leaves room for the legend
_STYLES = {  # B's is dashed, so that equal lines both show
    "a": {"color": COLOURS["a"]},
    "b": {"color": COLOURS["b"], "linestyle": "--"},
    "relay": {"color": "tab:blue"},
}


def draw_history(panels: list[Any], points: list[Status], role: str, now_s: float) -> None:
    """The points are those of `running/history.py`."""
    snr, rate, goodput = panels
    snrs_db = _draw_lines(snr, points, "snr_db", now_s, "{:.1f} dB")
    hears_peer = role != "relay" and any(sender != "relay" for point in points for sender in point["snr_db"])
    snr.set(title="SNR (the peer's is end to end)" if hears_peer else "SNR, by sender", ylabel="dB")
    snr.set_ylim(min([0, *snrs_db]) - _SNR_MARGIN_DB, _RATE_HEADROOM * max([20, *snrs_db]))
    rates_mbit_s = _draw_lines(rate, points, "rate_mbit_s", now_s, "{:.2f}")
    rates_mbit_s += _draw_lines(goodput, points, "goodput_mbit_s", now_s, "{:.2f}")
    rate.set_title("Rate that each node may send at")
    goodput.set_title("Forwarded, in whole frames" if role == "relay" else "Goodput, by sender")
    top_mbit_s = _RATE_HEADROOM * max([1, *rates_mbit_s])
    for panel in (rate, goodput):
        panel.set(ylabel="Mbit/s", ylim=(-0.03 * top_mbit_s, top_mbit_s))


def _draw_lines(panel: Any, points: list[Status], key: str, now_s: float, form: str) -> list[float]:
    """A line for each sender, labelled with its latest value. Gives all the values."""
    drawn: list[float] = []
    for sender in sorted({sender for point in points for sender in point[key]}):
        times_s: list[float] = []
        values: list[float] = []
        for point in points:
            if sender in point[key]:
                if times_s and point["time_s"] - now_s - times_s[-1] > _GAP_S:
                    times_s.append(math.nan)
                    values.append(math.nan)
                times_s.append(point["time_s"] - now_s)
                values.append(point[key][sender])
        latest = form.format(values[-1]) if times_s[-1] > -_GAP_S else "none now"
        label = f"{sender.capitalize()}: {latest}"
        panel.plot(times_s, values, marker=".", markersize=3, label=label, **_STYLES[sender])
        drawn += [value for value in values if not math.isnan(value)]
    panel.set(xlabel="Seconds", xlim=(-SHOWN_S, 0))
    if drawn:
        panel.legend(loc="upper left", ncols=2, fontsize="small")
    return drawn
