"""A saturated link in virtual time, once its rate and its ARQ have settled."""

from rpnc.lab.sim import PAYLOAD_BYTES, Simulation
from rpnc.settings import Settings

# After `Simulation.start`, the rate of `adaptive` still moves, and the ARQ still releases what the start held up.
_SETTLING_S = 0.5


def settled_simulation(settings: Settings) -> Simulation:
    sim = Simulation(settings)
    sim.start()
    sim.run(_SETTLING_S)
    return sim


def _delivered_frames(sim: Simulation) -> int:
    return sum(len(traffic.numbers) for traffic in sim.traffic.values())


def run_for_mbit_s(sim: Simulation, seconds: float) -> float:
    """Gives the goodput each way, counted as `simulate` does."""
    before = _delivered_frames(sim)
    sim.run(seconds)
    return 8e-6 * PAYLOAD_BYTES * (_delivered_frames(sim) - before) / len(sim.traffic) / seconds
