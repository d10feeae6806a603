"""What the picture of a running station shows."""

from contextlib import closing

import numpy as np
import pytest

from rpnc.apps.pictures.level import measure
from rpnc.apps.pictures.station_picture import SIZE_INCHES, StationPicture
from rpnc.apps.pictures.station_watch import StationWatch
from rpnc.apps.plotting import blank_figure
from rpnc.running.history import History
from tests.apps.test_adaptive_picture import words
from tests.radio.wiretap.support import TappedSimulation
from tests.support import eventually


def drawn(sim, role, seconds=0.1):
    with closing(StationWatch(f"virtual-{role}")) as watch:
        sim.run(seconds)
        watch.look()
    picture = StationPicture(blank_figure(SIZE_INCHES))
    picture.draw(watch)
    picture.draw(watch)  # as a live one does, in the same panels
    return picture.figure


def test_the_relay_shows_a_collision_and_nothing_listens_afterwards():
    with TappedSimulation() as sim:
        figure = drawn(sim, "relay")
        eventually(lambda: not sim.stations["relay"].stream.listeners)
    assert "A and B sent. The XOR of their frames: ok" in words(figure)
    assert len(figure.axes[2].lines) == 2 and figure.axes[5].get_title().startswith("Superimposed")


def test_a_node_shows_its_peer_in_an_amplified_collision():
    with TappedSimulation(profile="adaptive", snr=20, relaying="amplify") as sim:
        sim.run(0.3)
        figure = drawn(sim, "a", 0.03)
    assert "a collision, amplified by the relay" in words(figure) and "; 0 of" not in words(figure)
    assert figure.axes[5].get_title().startswith("B, after cancelling")


def test_with_nothing_to_decode_the_level_and_the_spectrum_show_a_tone_as_the_radio_gives_it():
    with TappedSimulation(tone_db=3, tone_hz=-1e6) as sim:
        sim.remove("relay")
        sim.run(0.1)
        figure = drawn(sim, "a")
    mhz, level_dbfs = figure.axes[1].lines[0].get_data()
    assert mhz[level_dbfs.argmax()] == pytest.approx(-1, abs=0.02) and level_dbfs.max() == pytest.approx(-11, abs=1)
    assert "dB from clipping" in figure.axes[0].get_title() and "No burst is found" in words(figure)


def test_a_receiver_that_clips_below_full_scale_says_so():
    with TappedSimulation(clip_db=3) as sim:
        assert "CLIPPING" in drawn(sim, "relay").axes[0].get_title()


def test_a_watch_outlasts_its_station():
    with TappedSimulation():
        watch = StationWatch("virtual-a")
    with closing(watch):
        watch.look()
        assert "virtual-a" in watch.absence
        with TappedSimulation(profile="wide", snr=25) as sim:
            watch.look()
            sim.run(0.02)
            watch.look()
    assert watch.absence is None and watch.status["profile"] == "wide" and watch.burst


@pytest.mark.parametrize(
    ("rms", "step", "limit", "verdict"),
    [
        (0.05, 0, 1, "dB from clipping"),
        (0.2, 0, 1, "only"),
        (0.27, 0, 1, "the highest peaks clip"),
        (0.5, 0, 1, "CLIPPING"),
        (0.5, 2**-11, 0.9, "CLIPPING"),
        (0.0004, 2**-11, 1, "raise the gain"),
        (0.02, 2**-6, 1, "dB from clipping"),  # its last step holds many samples, but fewer than the one below
        (0, 0, 1, "raise the gain"),
    ],
)
def test_the_verdict_on_a_level(rms, step, limit, verdict):
    parts = np.random.default_rng(1).normal(0, rms, 100_000)
    parts = np.round(parts / step) * step if step else parts
    said, _ = measure(parts.clip(-limit, limit).astype(np.float32).view(np.complex64)).verdict
    assert verdict in said


def test_the_history_has_a_minute_of_rates_and_no_stale_snr():
    with TappedSimulation(scheme="ts") as sim:
        relay = sim.stations["relay"]
        history = History(relay)
        then = relay.status()
        sim.run(0.5)
        history.add(relay.status(), then, 0.5)
    (point,) = history.points()
    assert point["rate_mbit_s"] == {"a": 0.61, "b": 0.61} and point["snr_db"]["b"] == pytest.approx(20, abs=1)
    assert point["goodput_mbit_s"] == pytest.approx(point["rate_mbit_s"], abs=0.03)
    for _ in range(70):
        history.add(then, then, 1.0)
    assert len(history.points()) == 60 and history.points()[-1]["snr_db"] == {}
