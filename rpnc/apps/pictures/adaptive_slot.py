"""A picture of one slot of waveform 2, as a monitor or a station sees it."""

import textwrap
from typing import Any

import numpy as np

from rpnc.apps.pictures import slot_panels
from rpnc.profiles import DATA_TONES, SYMBOL_SAMPLES, AdaptiveProfile
from rpnc.radio.mac.adaptive import overhearing
from rpnc.radio.mac.adaptive.grants import NODES
from rpnc.radio.phy.adaptive.burst import Burst
from rpnc.radio.phy.adaptive.equaliser import equalise, subtract
from rpnc.radio.phy.adaptive.frames import FrameCode
from rpnc.radio.phy.adaptive.modulator import Payload
from rpnc.radio.phy.spurs import SpurLevel
from rpnc.radio.phy.waveform import ASCENDING, FFT_SAMPLES, LINK_SENDERS, TONES
from rpnc.wire import DATA_BYTES, PEERS

_MODULATIONS = {1: "BPSK", 2: "QPSK", 4: "16-QAM", 6: "64-QAM", 8: "256-QAM"}  # by the bits on a tone
_NOTE_COLUMNS = 52
_INK_POINTS = 10_000  # any more are drawn fainter, so that the dense places stand out


class AdaptiveSlot:
    """One burst, decoded, with what there is to say and to draw about it. `known` is what a node sent itself."""

    def __init__(
        self, burst: Burst, link: str, profile: AdaptiveProfile, known: dict[str, Payload] | None = None
    ) -> None:
        self._burst = burst
        self._link = link
        self._profile = profile
        self._rate_hz = profile.grid.rate_hz
        self._senders = overhearing.senders_of(burst)
        self._frames = overhearing.read_frames(burst, profile, known)
        self._obstacle = overhearing.obstacle(burst, self._frames, profile)
        self._is_collision = overhearing.is_collision(burst)

    def draw(self, title: str, samples: np.ndarray, start: int, spurs: list[SpurLevel]) -> Any:
        """`spurs` have been taken out of `samples`."""
        figure, (spectrum, peaks, gains, tracks, left, right) = slot_panels.slot_figure()
        slot_panels.set_heading(figure, "\n".join([f"{title}: {self.relaying()}", *self.rates()]))
        slot_panels.draw_spectrum(
            spectrum, samples[start : start + self._profile.grid.slot_samples], spurs, self._rate_hz
        )
        self._draw_phase_tracks(tracks)
        self.draw_burst([peaks, gains, left, right], samples, start)
        return figure

    def draw_burst(self, panels: list[Any], samples: np.ndarray, start: int) -> None:
        """In four panels."""
        peaks, gains, left, right = panels
        on_link = {sender.name for sender in LINK_SENDERS[self._link]}
        trained = {name: measured for name, measured in self._burst.measured.items() if name in on_link}
        slot_panels.draw_correlations(peaks, samples, start, trained, self._rate_hz)
        self._draw_channels(gains)
        self._draw_points(left, right)

    # In words

    def relaying(self) -> str:
        if not self._senders:
            return "a report without frames" if self._link == "up" else "a beacon without frames"
        if self._senders == ["relay"]:
            return "frames that the relay decoded"
        what = "a collision" if self._is_collision else "one node alone"
        if self._burst.is_amplified:
            return f"{what}, amplified by the relay"
        if overhearing.is_for_amplifying(self._burst):
            return f"{what}, for the relay to amplify"
        return f"{what}, for the relay to {'cancel' if self._is_collision else 'decode'}"

    def rates(self) -> list[str]:
        return [self._rate(sender) for sender in self._senders]

    def _good_frames(self, sender: str) -> dict[int, bytes]:
        """By position."""
        return {decoded.position: decoded.frame for decoded in self._frames.get(sender, []) if decoded.good}

    def _rate(self, sender: str) -> str:
        frames = self._burst.frames.get(sender)
        if not frames:
            return f"{sender.capitalize()}: its header cannot be read"
        tone_bits = self._profile.tone_bits(frames)
        code_rate = self._profile.data_bits(frames) / tone_bits
        mbit_s = 8e-6 * DATA_BYTES * frames / self._profile.grid.slot_s
        return (
            f"{sender.capitalize()}: {mbit_s:.1f} Mbit/s in {_MODULATIONS[tone_bits]} at code rate {code_rate:.2f}; "
            f"{len(self._good_frames(sender))} of {frames} frames ok"
        )

    def _levels(self, sender: str) -> str:
        burst = self._burst
        wanted_db = overhearing.wanted_db(burst, sender, self._profile)
        heard_db = overhearing.snr_db(burst, sender, self._profile)
        levels = f"{sender.capitalize()} needs {wanted_db:.1f} dB on a tone. It has {heard_db:.1f} dB over the noise"
        if self._is_collision:
            under_db = overhearing.snr_db(burst, sender, self._profile, under_peer=True)
            levels += f", and {under_db:.1f} dB with {PEERS[sender].upper()} on top"
        return f"{levels}."

    def _write_notes(self, panel: Any) -> None:
        notes = [self._levels(sender) for sender in self._senders] or ["The data symbols hold only their pilots."]
        if self._obstacle:
            notes.append(f"Why frames cannot be read: {self._obstacle.format(link=self._link)}.")
        text = "\n\n".join(textwrap.fill(note, _NOTE_COLUMNS, break_on_hyphens=False) for note in notes)
        panel.axis("off")
        panel.text(0, 0.5, text, va="center", transform=panel.transAxes)

    # In panels

    def _style(self, name: str) -> dict[str, str]:
        return slot_panels.user_style(name, self._burst.measured[name])

    def _draw_channels(self, panel: Any) -> None:
        tones_mhz = TONES[ASCENDING] * self._rate_hz / FFT_SAMPLES / 1e6
        for name in self._burst.users:
            panel.plot(tones_mhz, 10 * np.log10(self._burst.tone_snrs(name)[ASCENDING]), ".-", **self._style(name))
        for name in self._senders:
            wanted_db = overhearing.wanted_db(self._burst, name, self._profile)
            label = f"{name.capitalize()}'s rate needs"
            panel.axhline(wanted_db, color=slot_panels.COLOURS[name], linestyle="--", label=label)
        slot_panels.frame_channels(panel)
        if self._burst.is_amplified:
            panel.set_title("Channels, over both hops")

    def _draw_phase_tracks(self, panel: Any) -> None:
        """Each user's phase through the burst: its whole carrier offset, and its phase noise."""
        for name, user in self._burst.users.items():
            _, _, rotation = user.channel
            times_s = np.arange(rotation.size) * SYMBOL_SAMPLES / self._rate_hz
            phase_rad = np.unwrap(np.angle(rotation))
            wander_rad = phase_rad - np.polyval(np.polyfit(times_s, phase_rad, 1), times_s)
            degrees = np.degrees(wander_rad - wander_rad[0]) + 360 * self._burst.measured[name].cfo_hz * times_s
            panel.plot(1e3 * times_s, degrees, **self._style(name))
        panel.set(title="Phase tracks", xlabel="ms", ylabel="Degrees")

    def _draw_points(self, left: Any, right: Any) -> None:
        burst = self._burst
        if self._is_collision and any(map(self._good_frames, NODES)):
            for node, panel in zip(NODES, (left, right), strict=True):
                peer = PEERS[node]
                title = f"{node.upper()}, after cancelling {len(self._good_frames(peer))} of {peer.upper()}'s frames"
                _scatter(panel, self._data_points(node, self._rows_without(peer)), slot_panels.COLOURS[node], title)
            return
        if self._is_collision:
            _scatter(left, self._data_points("a", burst.rows), "0.4", "Superimposed constellation, over A's channel")
        elif self._senders:
            (sender,) = self._senders
            _scatter(left, self._data_points(sender, burst.rows), slot_panels.COLOURS[sender], "Constellation")
        else:
            for name, user in burst.users.items():
                points = self._points(name, burst.rows, 0, user.layout.header_symbols * DATA_TONES)
                _scatter(left, points, slot_panels.COLOURS[name], "The header, with the tones that it leaves empty")
        self._write_notes(right)

    def _rows_without(self, sender: str) -> np.ndarray:
        """Less that sender's good frames."""
        rows = self._burst.rows.copy()
        user = self._burst.users[sender]
        for position, frame in self._good_frames(sender).items():
            code = FrameCode(sender, self._burst.frames[sender], self._profile)
            place = user.layout.header_symbols * DATA_TONES + position * code.tones
            subtract(rows, user.layout.spare_places, place, code.encode(frame, position), user.channel)
        return rows

    def _data_points(self, sender: str, rows: np.ndarray) -> np.ndarray:
        frames = self._burst.frames.get(sender, 1)
        first = self._burst.users[sender].layout.header_symbols * DATA_TONES
        return self._points(sender, rows, first, frames * self._profile.frame_tones(frames))

    def _points(self, sender: str, rows: np.ndarray, first: int, count: int) -> np.ndarray:
        """So many places, with the sender's channel divided out."""
        layout, channel, _ = self._burst.users[sender]
        no_rival = np.zeros(layout.symbols, bool)
        points, _ = equalise(rows, layout.spare_places, first, count, channel, self._burst.noise, channel, no_rival)
        return points


def _scatter(panel: Any, points: np.ndarray, colour: str, title: str) -> None:
    opacity = min(_INK_POINTS / max(points.size, 1), 1.0)
    panel.scatter(points.real, points.imag, s=2, color=colour, alpha=opacity, linewidths=0, rasterized=True)
    panel.set_title(title)
    slot_panels.frame_constellation(panel, points)
