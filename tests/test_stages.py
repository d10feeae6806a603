"""The stopwatch, on a clock that the test moves."""

import threading

import pytest

from rpnc.lab.sim import Simulation
from rpnc.settings import Settings
from rpnc.stages import Stage, Stopwatch, timed


class Host:
    now_s = 0

    @timed(Stage.MAC)
    def step(self, fail=False):
        self.now_s += 1
        self.decode(fail)
        self.now_s += 2
        return "done"

    @timed(Stage.VITERBI)
    def decode(self, fail):
        self.now_s += 10
        if fail:
            raise EOFError


def test_time_goes_to_the_innermost_stage_and_only_while_the_stopwatch_runs():
    host = Host()
    stopwatch = Stopwatch(lambda: "a", lambda: host.now_s)
    with stopwatch.running():
        assert host.step() == "done"
        host.now_s += 100
    assert host.step() == "done"
    assert stopwatch.seconds == {("a", Stage.MAC): 3, ("a", Stage.VITERBI): 10}


def test_an_error_ends_its_stages():
    host = Host()
    stopwatch = Stopwatch(lambda: "a", lambda: host.now_s)
    with stopwatch.running():
        with pytest.raises(EOFError):
            host.step(fail=True)
        host.now_s += 100
        host.step()
    assert stopwatch.seconds == {("a", Stage.MAC): 4, ("a", Stage.VITERBI): 20}


def test_other_threads_are_not_timed():
    stopwatch = Stopwatch(lambda: "a")
    with stopwatch.running():
        thread = threading.Thread(target=Host().step)
        thread.start()
        thread.join()
    assert not stopwatch.seconds


@pytest.mark.parametrize(("profile", "unused"), [("paper", {Stage.LDPC}), ("adaptive", {Stage.SOFT_BITS})])
def test_a_saturated_link_passes_every_stage(profile, unused):
    sim = Simulation(Settings().updated({"profile": profile, "relaying": "decode"}))
    sim.start()
    stopwatch = Stopwatch(lambda: sim.stepping)
    with stopwatch.running():
        sim.run(0.05)
    everything = {(name, stage) for name in ("a", "b", "relay") for stage in set(Stage) - unused}
    assert set(stopwatch.seconds) == everything - {("relay", Stage.LINK)}
