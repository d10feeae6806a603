"""A node tells its device when the relay does not hear it."""

import numpy as np

from rpnc.lab.sim import Simulation
from rpnc.settings import Settings


def test_only_a_node_that_goes_unheard_asks_its_device_to_realign(monkeypatch):
    sim = Simulation(Settings())
    asked = []
    monkeypatch.setattr(type(sim.devices["a"]), "realign", lambda device: asked.append(device.tuning.name))
    assert sim.start()
    sim.run(0.5)
    assert not asked
    send = sim.devices["a"].send
    monkeypatch.setattr(sim.devices["a"], "send", lambda time, samples: send(time, np.zeros_like(samples)))
    sim.run(0.8)
    assert asked == ["a", "a"]
