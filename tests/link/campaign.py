"""A seeded campaign of faults on two endpoints.

For a long run: python -m tests.link.campaign [FRAMES] [SEED] [wide]
"""

import random
import sys
from collections import Counter

from tests.link.pair import Pair


def campaign(frames_on_air, seed, wide=False):
    """After each fault, traffic must flow both ways within 2 s. At the end, every frame must be accounted for."""
    sizes = (60, 1514, 66, 1518, 300, 9014, 1514)
    pair = Pair(seed, frames=16 if wide else 1 + seed % 3, sizes=sizes, wide=wide, peer_timeout_s=8)
    rng, faults = random.Random(seed), Counter()
    if wide:
        pair.count = lambda side: rng.choice([0, 1, 2, 7, 16, 16, 32])
    while pair.on_air < frames_on_air:
        side, fault = (rng.randrange(2), rng.choice(["restart", "both restart", "freeze", "fade", "one way", "noise"]))
        faults[fault] += 1
        pair.loss = [{"fade": 1.0, "noise": rng.uniform(0.2, 0.9)}.get(fault, 0.05)] * 2
        pair.loss[side] = 1.0 if fault == "one way" else pair.loss[side]
        pair.frozen[side] = fault == "freeze"
        for _ in range(rng.randint(1, 3) if "restart" in fault else 0):
            for killed in {side, 1 - side} if fault == "both restart" else {side}:
                pair.restart(killed)
            pair.run(rng.randrange(20))
        pair.run(rng.choice([0, 3, 30, 300, 1000]) * ("restart" not in fault))
        pair.loss, pair.frozen, before = [0.0, 0.0], [False, False], list(pair.delivered)
        pair.run(200)
        assert all(now > then for now, then in zip(pair.delivered, before, strict=True)), (fault, pair.slot)
    pair.settle()
    for ledger in pair.ledgers:
        assert not ledger.unaccounted(), f"frames vanished uncounted: {ledger.unaccounted()[:10]}"
    totals = {"on air": pair.on_air, "offered": sum(pair.offered), "delivered": sum(pair.delivered)}
    counted = sum(len(ledger.counted) for ledger in pair.ledgers)
    return totals | {"counted as maybe lost": counted, "faults": dict(faults)}


if __name__ == "__main__":
    words = [word for word in sys.argv[1:] if word != "wide"]
    print(campaign(*map(int, words + ["1000000", "1"][len(words) :]), wide="wide" in sys.argv))
