"""Links of profile `adaptive` in virtual time."""

from rpnc.lab.settled import settled_simulation
from rpnc.lab.sim import PAYLOAD_BYTES
from rpnc.settings import Settings


def settings(**values):
    return Settings().updated({"profile": "adaptive"} | values)


def settled(**values):
    return settled_simulation(settings(**values))


def mbit_s_by_sender(sim, seconds):
    before = {role: len(traffic.numbers) for role, traffic in sim.traffic.items()}
    sim.run(seconds)
    frames = {sender: len(sim.traffic[peer].numbers) - before[peer] for sender, peer in ("ab", "ba")}
    return {sender: 8e-6 * PAYLOAD_BYTES * count / seconds for sender, count in frames.items()}


def change_snr(sim, snr_db):
    sim.medium.change(sim.settings.updated({"snr": snr_db}).air)


def rate_status(sim, role="relay"):
    return sim.stations[role].status()["adaptive"]


def check_order(sim):
    """Nothing is corrupt, repeated or out of order, and only the queue has dropped any frame."""
    for role, peer in ("ab", "ba"):
        traffic = sim.traffic[role]
        assert not traffic.corrupt and traffic.numbers == sorted(set(traffic.numbers))
        assert traffic.numbers[-1] + 1 - len(traffic.numbers) <= sim.endpoints[peer].queue_drops.total()
