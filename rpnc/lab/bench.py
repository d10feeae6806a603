"""What each stage costs on this host, measured inside a saturated virtual-time run."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any
from unittest import mock

from rpnc.lab.sim import Simulation, simulate
from rpnc.lab.workers import cores
from rpnc.link.endpoint import Endpoint
from rpnc.radio.phy import burst, coding, decoder, modulator
from rpnc.settings import Settings

SNR_DB = {"bpsk": 14, "qpsk": 16, "16qam": 32}
STAGES: dict[str, list[tuple[object, str]]] = {
    "sync, FFT and channels": [(burst, "find_users")],
    "soft bits": [(decoder.Decoder, "_demap")],
    "Viterbi": [(coding.Coding, "decode")],
    "modulation": [(modulator, "burst")],
    "ARQ, packing and queue": [(Endpoint, "receive"), (Endpoint, "transmit"), (Endpoint, "enqueue")],
}
_REST, _AIR = "MAC and the rest", "air"
# A live process wakes with cold caches, and pays for system calls. It needs about this much more.
_LIVE_FACTOR = 1.5
_MOST_LOAD = 0.9


class _Stopwatch:
    """Charges each moment to the running station's innermost stage."""

    def __init__(self) -> None:
        self.seconds: defaultdict[tuple[str, str], float] = defaultdict(float)
        self._open = [("", "")]
        self._since_s = 0.0

    def _charge(self) -> None:
        now_s = time.perf_counter()
        self.seconds[self._open[-1]] += now_s - self._since_s
        self._since_s = now_s

    def timed(self, function: Callable[..., Any], stage: str, role: str | None = None) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            self._charge()
            self._open.append((role or self._open[-1][0], stage))
            try:
                return function(*arguments, **options)
            finally:
                self._charge()
                self._open.pop()

        return call


def measure(profile: str, slots: int = 300) -> dict[str, Any]:
    """Microseconds a slot by stage, from the quickest of three rounds, and what follows from them."""
    settings = Settings().updated({"profile": profile})
    modem = settings.radio.modem
    settings = settings.updated({"snr": SNR_DB[modem.mode.modulation]})
    sim, watch = Simulation(settings), _Stopwatch()
    sim.start()
    targets: list[tuple[object, str, str, str | None]] = [
        (owner, name, stage, None) for stage, places in STAGES.items() for owner, name in places
    ]
    for role, station in sim.stations.items():
        targets += [(station, "step", _REST, "relay" if role == "relay" else "node")]
        targets += [(station.device, name, _AIR, _AIR) for name in ("borrow", "send")]
    patches = [
        mock.patch.object(o, name, watch.timed(getattr(o, name), stage, role)) for o, name, stage, role in targets
    ]
    rounds = []
    try:
        for patch in patches:
            patch.start()
        for _ in range(3):
            watch.seconds.clear()
            sim.run(slots / 3 * modem.grid.slot_s)
            rounds.append(Counter({key: 3e6 * value / slots for key, value in watch.seconds.items() if key[0]}))
    finally:
        for patch in patches:
            patch.stop()
    cost_us, slot_us = min(rounds, key=Counter.total), 1e6 * modem.grid.slot_s
    stages = {
        role: {stage: round(cost_us[role, stage] / count) for stage in (*STAGES, _REST)}
        for role, count in (("relay", 1), ("node", 2))
    }
    load = {role: round(sum(costs.values()) / slot_us, 3) for role, costs in stages.items()}
    plain = simulate(settings, slots / 2 * modem.grid.slot_s)
    return {
        "snr_db": settings.air.snr_db,
        "slot_us": round(slot_us),
        "stage_us": stages,
        "air_us": round(cost_us[_AIR, _AIR]),
        "load": load,
        "mbit_s": plain["goodput_mbit_s"],
        "virtual_times_real_time": plain["times_real_time"],
        "sustains_one_radio": _LIVE_FACTOR * max(load.values()) < _MOST_LOAD,
        "sustains_whole_lab": _LIVE_FACTOR * max(cost_us.total() / min(cores(), 4), cost_us[_AIR, _AIR])
        < _MOST_LOAD * slot_us,
    }
