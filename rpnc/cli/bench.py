from typing import Any

from rpnc.cli import common as c
from rpnc.profiles import PROFILE_NAMES, get_profile


def bench(profile: c.Profile = None, as_json: c.Json = False) -> None:
    """Time each stage, and find this host's fastest profile."""
    names = [str(get_profile(profile))] if profile else list(PROFILE_NAMES)
    from rpnc.lab.bench import measure

    results = {}
    with c.progress("Measuring", len(names)) as advance:
        for name in names:
            results[name] = measure(name)
            advance(1)
    fastest = {use: _fastest(results, use) for use in ("one_radio", "whole_lab")}
    if as_json:
        c.print_json({"emulated": True, "profiles": results, "fastest": fastest})
        return
    shown = list(results.values())
    rows: list[list[object]] = [["Microseconds a slot, saturated", *names], ["slot", *(r["slot_us"] for r in shown)]]
    for role in ("relay", "node"):
        stages = [stage for stage in shown[0]["stage_us"][role] if any(r["stage_us"][role][stage] for r in shown)]
        rows += [[f"{role}: {stage}", *(r["stage_us"][role][stage] or None for r in shown)] for stage in stages]
        rows += [[f"{role}: share of one core", *(f"{r['load'][role]:.0%}" for r in shown)]]
    rows += [["air, for three radios", *(r["air_us"] for r in shown)]]
    rows += [["virtual time, times real time", *(r["virtual_times_real_time"] for r in shown)]]
    rows += [["Mbit/s each way, emulated", *(f"{r['mbit_s']:.2f}" for r in shown)]]
    print(c.table(rows))
    print(f"\nFastest profile for one node or relay on this host: {fastest['one_radio'] or 'none of these'}")
    print(f"Fastest profile for the whole lab on this host: {fastest['whole_lab'] or 'none of these'}")


def _fastest(results: dict[str, dict[str, Any]], use: str) -> str | None:
    sustained = [name for name, result in results.items() if result[f"sustains_{use}"]]
    return max(sustained, key=lambda name: results[name]["mbit_s"], default=None)
