"""The picture of a running station: what its radio gives, its latest slot, and its last minute."""

import textwrap
from typing import Any

from rpnc.apps.pictures import fixed_slot, level
from rpnc.apps.pictures.adaptive_slot import AdaptiveSlot
from rpnc.apps.pictures.history_panels import draw_history
from rpnc.apps.pictures.station_watch import StationWatch
from rpnc.profiles import AdaptiveProfile, AnyProfile, get_profile
from rpnc.radio.phy.adaptive.burst import find_burst
from rpnc.radio.phy.adaptive.modulator import encode_frames
from rpnc.radio.phy.offsets import Offsets
from rpnc.radio.phy.retuning import burst_from_guess
from rpnc.radio.wiretap.protocol import SeenBurst

SIZE_INCHES = (13.5, 9.0)
# Fixed, since fitting the layout to its labels would take longer than drawing it, and make the panels jump.
_LAYOUT = {"left": 0.055, "right": 0.985, "bottom": 0.06, "top": 0.87, "wspace": 0.22, "hspace": 0.5}
_X_LABEL_AT = -0.15  # in heights of its panel
_FAULT_COLUMNS = 170
_STYLE = {"font.size": 9, "axes.titlesize": 10, "axes.titley": 1.0}


class StationPicture:
    """It draws in the same nine panels again and again, since making panels is slow."""

    def __init__(self, figure: Any) -> None:
        import matplotlib

        matplotlib.rcParams.update(_STYLE)
        self.figure = figure
        self._panels = list(figure.subplots(3, 3, gridspec_kw=_LAYOUT).ravel())
        for panel in self._panels:
            panel.xaxis.set_label_coords(0.5, _X_LABEL_AT)
        plain = {"ha": "center", "va": "top", "parse_math": False, "usetex": False}
        self._title = figure.text(0.5, 0.99, "", fontsize=12, **plain)
        self._fault = figure.text(0.5, 0.964, "", color="tab:red", fontsize=10, **plain)
        self._slot_words = figure.text(0.5, 0.942, "", **plain)

    def draw(self, watch: StationWatch) -> None:
        status = watch.status
        profile = get_profile(status["profile"])
        for panel in self._panels:
            _wipe(panel)
        level_panel, spectrum, *slot_panels = self._panels[:6]
        link = "uplink" if status["role"] == "relay" else "downlink"
        state = "not running" if watch.absence else status["state"]
        self._title.set_text(f"{watch.name} hears the {link} on {status['device']}: {state}, profile {profile}")
        self._fault.set_text(textwrap.shorten(_fault_of(watch), _FAULT_COLUMNS, placeholder="..."))

        if watch.loudest is None:
            _say(level_panel, "Level", "No samples come")
            _say(spectrum, "Spectrum", "No samples come")
        else:
            level.draw_level(level_panel, watch.loudest, profile.grid.rate_hz)
            level.draw_spectrum(spectrum, watch.loudest, status["interfering_tones"], profile.grid.rate_hz)
        words = _draw_burst(slot_panels, watch.burst, status["role"], profile) if watch.burst else None
        self._slot_words.set_text(words or "")
        if not words:
            titles = ("Correlation with the training", "Channels", "Phase tracks", "Constellation")
            for panel, title in zip(slot_panels, titles, strict=True):
                _say(panel, title, "No burst is found")
        draw_history(self._panels[6:], watch.history, status["role"], watch.looked_s)
        for panel in self._panels:
            if panel.get_legend_handles_labels()[0] and not panel.get_legend():
                panel.legend(fontsize="small")


def _fault_of(watch: StationWatch) -> str:
    if watch.absence:
        return f"{watch.absence}; waiting for it"
    fault = watch.status.get("fault")
    return f"FAULT {fault['stage']}: {fault['cause']}" if fault else ""


def _draw_burst(panels: list[Any], seen: SeenBurst, role: str, profile: AnyProfile) -> str | None:
    """Receives it again, in four panels. Gives what there is to say, or None if it cannot be found."""
    link = "up" if role == "relay" else "down"
    expected = Offsets(seen.cfo_cycles, seen.stretch)
    if isinstance(profile, AdaptiveProfile):
        found = find_burst(seen.samples, link, seen.start, profile, expected)
        if not found:
            return None
        known = {role: encode_frames(seen.own_frames, role, profile)} if seen.own_frames else {}
        slot = AdaptiveSlot(found, link, profile, known)
        slot.draw_burst(panels, seen.samples, seen.start)
        return f"Latest slot: {slot.relaying()}\n{'      '.join(slot.rates())}"
    burst = burst_from_guess(seen.samples, link, seen.start, profile, expected)
    if not burst.users:
        return None
    verdicts = fixed_slot.draw_burst(panels, seen.samples, seen.start, burst)
    senders = " and ".join(name.capitalize() for name in burst.users)
    return f"Latest slot: {senders} sent. {'The XOR of their frames' if len(burst.users) > 1 else 'Frames'}: {verdicts}"


def _wipe(panel: Any) -> None:
    for artist in (*panel.lines, *panel.collections, *panel.texts):
        artist.remove()
    if legend := panel.get_legend():
        legend.remove()
    panel.set(title="", xlabel="", ylabel="", aspect="auto", autoscale_on=True)
    panel.set_prop_cycle(None)
    panel.title.set_color("black")
    panel.relim()
    panel.axis("on")
    panel.grid(alpha=0.3)


def _say(panel: Any, title: str, words: str) -> None:
    panel.axis("off")
    panel.set_title(title)
    panel.text(0.5, 0.5, words, ha="center", va="center", color="0.4", transform=panel.transAxes)
