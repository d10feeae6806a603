"""What each stage costs on this host, measured inside a saturated virtual-time run."""

import time
from collections import defaultdict
from typing import Any

from rpnc.lab.settled import run_for_mbit_s, settled_simulation
from rpnc.lab.sim import Simulation
from rpnc.lab.workers import cores
from rpnc.profiles import AdaptiveProfile
from rpnc.settings import Settings
from rpnc.stages import Stage, Stopwatch

SNR_DB = {"bpsk": 14, "qpsk": 16, "16qam": 32}
_ADAPTIVE_SNR_DB = 30  # it amplifies 16 frames each way
_ROUNDS = 3
_STATIONS = {"relay": ("relay",), "node": ("a", "b")}
_LAB_PROCESSES = 4  # the air and three radios
# A live process wakes with cold caches, and pays for system calls. It needs about this much more.
_LIVE_FACTOR = 1.5
_MOST_LOAD = 0.9


def _quickest_round(sim: Simulation, slots: float) -> defaultdict[tuple[str, Stage], float]:
    """Microseconds a slot, by station and stage."""
    rounds = []
    for _ in range(_ROUNDS):
        stopwatch = Stopwatch(lambda: sim.stepping)
        with stopwatch.running():
            sim.run(slots * sim.grid.slot_s)
        rounds.append(stopwatch.seconds)
    quickest = min(rounds, key=lambda seconds: sum(seconds.values()))
    return defaultdict(float, {account: 1e6 * seconds / slots for account, seconds in quickest.items()})


def measure(profile: str, slots: int = 300) -> dict[str, Any]:
    """Microseconds a slot by stage, from the quickest of three rounds, and what follows from them."""
    settings = Settings().updated({"profile": profile})
    modem = settings.radio.modem
    snr_db = _ADAPTIVE_SNR_DB if isinstance(modem, AdaptiveProfile) else SNR_DB[modem.mode.modulation]
    settings = settings.updated({"snr": snr_db})
    slot_us = 1e6 * modem.grid.slot_s
    sim = settled_simulation(settings)
    cost_us = _quickest_round(sim, slots / _ROUNDS)
    air_us = sum(cost for (_, stage), cost in cost_us.items() if stage is Stage.AIR)
    stage_us = {}
    for role, names in _STATIONS.items():
        stage_us[role] = {
            stage.value: round(sum(cost_us[name, stage] for name in names) / len(names))
            for stage in Stage
            if stage is not Stage.AIR
        }
    load = {role: round(sum(costs.values()) / slot_us, 3) for role, costs in stage_us.items()}
    # The lab's processes share the cores, but the air cannot use more than one.
    busiest_core_us = max(sum(cost_us.values()) / min(cores(), _LAB_PROCESSES), air_us)
    plain_s = slots / 2 * modem.grid.slot_s  # without the stopwatch
    began_s = time.process_time()
    mbit_s = run_for_mbit_s(sim, plain_s)
    cpu_s = time.process_time() - began_s
    return {
        "snr_db": settings.air.snr_db,
        "slot_us": round(slot_us),
        "stage_us": stage_us,
        "air_us": round(air_us),
        "load": load,
        "mbit_s": round(mbit_s, 4),
        "virtual_times_real_time": round(plain_s / cpu_s, 2),
        "sustains_one_radio": _LIVE_FACTOR * max(load.values()) < _MOST_LOAD,
        "sustains_whole_lab": _LIVE_FACTOR * busiest_core_us < _MOST_LOAD * slot_us,
    }
