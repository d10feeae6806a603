"""A seeded campaign of faults on the whole stack in profile `adaptive`, with the SNR changing between them.

For a long run: python -m tests.radio.mac.adaptive.campaign [FAULTS] [SEED]
"""

import logging
import random
import sys
from collections import Counter

from tests.radio.mac.adaptive.support import change_snr, settled

ROLES = ("a", "b", "relay")
PATHS = [("a", "relay"), ("b", "relay"), ("relay", "a"), ("relay", "b")]
_OUTAGES_S = (0.03, 0.3, 1.0, 2.5)
_ON_THEIR_WAY_S = 0.15  # frames that arrive so soon after a fault may have been sent before it
_NEW_FRAMES = 20  # each way, after that, show that traffic has resumed


def restart(sim, rng):
    role = rng.choice(ROLES)
    sim.remove(role)
    sim.run(rng.choice(_OUTAGES_S))
    sim.add(role) if role == "relay" else sim.add_node(role)


def freeze(sim, rng):
    seconds = rng.choice(_OUTAGES_S)
    sim.freeze(rng.choice(ROLES), seconds)
    sim.run(seconds)


def fade(sim, rng):
    sim.medium.blocked.update(rng.sample(PATHS, rng.randint(1, len(PATHS))))
    sim.run(rng.choice(_OUTAGES_S))
    sim.medium.blocked.clear()


def jam(sim, rng):
    sim.medium.jammer_db = rng.uniform(-15, 20)
    sim.run(rng.choice(_OUTAGES_S))
    sim.medium.jammer_db = None


def step_clock(sim, rng):
    radio = sim.devices[rng.choice(ROLES)].radio
    step = rng.choice([7, -20, 333, 12_345, 50_000, -3_000_000])
    radio.start += step
    radio.position += step
    radio.arrivals.clear()


def step_snr(sim, rng):
    change_snr(sim, rng.uniform(2, 32))


def _seconds_to_resume(sim):
    ended_s = sim.now_s
    sim.run(_ON_THEIR_WAY_S)
    enough = {role: len(traffic.numbers) + _NEW_FRAMES for role, traffic in sim.traffic.items()}
    sim.run(10, lambda: all(len(traffic.numbers) >= enough[role] for role, traffic in sim.traffic.items()))
    return sim.now_s - ended_s


def _check_and_forget(sim, peers_runs):
    """Frames are numbered by the sender's run. Within one, only the queue or a session's end may lose any."""
    for role, peer in ("ab", "ba"):
        traffic = sim.traffic[role]
        numbers = traffic.numbers
        assert not traffic.corrupt
        if peers_runs[role] is sim.traffic[peer] and peers_runs[peer] is traffic:
            assert numbers == sorted(set(numbers))
            missing = numbers[-1] + 1 - numbers[0] - len(numbers)
            assert missing <= sim.endpoints[peer].queue_drops.total()
        del numbers[:-1]
        traffic.delays_s.clear()


def campaign(faults, seed):
    """After each fault, frames must flow both ways within 2 s. None may be corrupt, repeated or out of order."""
    rng = random.Random(seed)
    sim = settled(snr=16, seed=seed)
    counts = Counter()
    slowest_s = 0.0
    for _ in range(faults):
        peers_runs = {role: sim.traffic[peer] for role, peer in ("ab", "ba")}
        fault = rng.choice([restart, freeze, fade, jam, step_clock, step_snr, step_snr])
        fault(sim, rng)
        resumed_s = _seconds_to_resume(sim)
        assert resumed_s <= 2, (fault.__name__, counts.total(), resumed_s)
        slowest_s = max(slowest_s, resumed_s)
        counts[fault.__name__] += 1
        sim.run(rng.uniform(0, 0.5))
        _check_and_forget(sim, peers_runs)
    return {"faults": dict(counts), "slowest_resumption_s": round(slowest_s, 2)}


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # each fault brings some
    words = sys.argv[1:]
    print(campaign(*map(int, words + ["300", "1"][len(words) :])))
