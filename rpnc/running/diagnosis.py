"""Rates, and the stage at fault, from two of a process's status reports."""

from collections import Counter
from typing import NamedTuple

from rpnc.host.status import Status
from rpnc.radio.mac.schedule import CATCH_UP_PACE

_MAX_MISSED_SHARE = 0.5  # of the slots that a node counted. Any host misses a few now and then.
_FORWARDED_KINDS = ("a", "b", "xor", "amplified")
_MBIT_IN_BYTE = 8e-6
_LEAD_TOO_SHORT = "this host is too slow to make its slots; if lead_slots is set, raise it or leave it unset"


class _Fault(NamedTuple):
    stage: str
    cause: str


_NOT_RANGED = _Fault(
    "uplink",
    "the relay has not heard this node's probes: check the uplink's frequency, gain and antenna, and that both radios "
    "time their bursts by their receive clock, which a radio behind GNU Radio cannot",
)
_STALL_FAULTS = {
    "unheard": _Fault(
        "peer", "the other node is heard, but does not hear this one: check this node's uplink and the other's downlink"
    ),
    "unconfirmed": _Fault(
        "peer", "the other node answers, but does not confirm a frame: it loses or refuses it; see its status"
    ),
    "missing": _Fault("peer", "the other node answers, but one of its frames never arrives; see its status"),
}


def _since(now: dict[str, int], then: dict[str, int]) -> Counter[str]:
    return Counter(now) - Counter(then)


def _has_failures(drops: Counter[str]) -> bool:
    return bool(drops["bad_fcs"] or drops["bad_header"])


def _relay_fault(now: Status, slots: Counter[str], drops: Counter[str]) -> _Fault | None:
    missing = " or ".join(role.upper() for role in "ab" if role not in now["nodes"])
    if missing:
        return _Fault("uplink", f"no probes from node {missing}: it is off, or cannot hear or reach the relay")
    if any(slots[f"down_{kind}"] for kind in _FORWARDED_KINDS):
        return None  # it forwards
    if drops["stale"]:
        return _Fault("host", _LEAD_TOO_SHORT)
    if _has_failures(drops):
        return _Fault("uplink", "bursts arrive but none decodes: the SNR is too low, or the profiles differ")
    return None


def _hooks_counts(now: Status, then: Status) -> dict[str, Counter[str]]:
    """What each hook has done meanwhile, by the words that name it."""
    return {
        f"the {direction} function {hook['function']}": _since(hook["counts"], then["hooks"][direction]["counts"])
        for direction, hook in now.get("hooks", {}).items()
    }


def _hook_fault(now: Status, then: Status, count: str, verb: str) -> _Fault | None:
    """If that count of either hook has grown."""
    for function, counts in _hooks_counts(now, then).items():
        if counts[count]:
            return _Fault("hook", f"the link stands still while {function} {verb} frames; each must pass in the end")
    return None


def _stall_fault(now: Status, then: Status, slots: Counter[str], drops: Counter[str]) -> _Fault:
    """For a session that is up, and stands still."""
    stall = now["link"]["stall"]
    if fault := _hook_fault(now, then, "dropped", "drops"):
        return fault
    if drops["late_burst"] + drops["tx_error"] > _MAX_MISSED_SHARE * slots["up_data"]:
        return _Fault("host", "no data gets through, since this node's bursts reach its radio too late")
    if fault := _hook_fault(now, then, "changed", "changes"):
        return fault
    return _STALL_FAULTS[stall]


def _node_fault(now: Status, then: Status, slots: Counter[str], drops: Counter[str]) -> _Fault | None:
    """One fault brings others with it, so the causes are tried before their effects."""
    link = now["link"]
    if now["state"] == "init":
        return _Fault("downlink", "no relay is heard: check that it runs, and the downlink's frequency and gain")
    if drops["slot_missed"] > _MAX_MISSED_SHARE * slots.total():
        return _Fault("host", _LEAD_TOO_SHORT)
    if now["state"] == "ranging":
        return _NOT_RANGED
    if not link["tap_up"]:
        return _Fault("tap", f"{link['tap']} is down; raise it with: ip link set {link['tap']} up")
    decodes = any(slots[f"down_{kind}"] for kind in (*_FORWARDED_KINDS, "beacon"))
    if _has_failures(drops) and not decodes:
        return _Fault("downlink", "bursts arrive but none decodes: the SNR is too low")
    if link["state"] in ("connecting", "silent"):
        for function, counts in _hooks_counts(now, then).items():
            if list(counts) == ["dropped"]:
                return _Fault("hook", f"{function} drops every frame, even the hellos that keep a session")
        if now["pace"] > CATCH_UP_PACE:
            return _Fault("host", "another host on this link is too slow for its profile")
        return _Fault("peer", "the relay is heard, but the other node does not answer")
    if link["arq_mismatch"]:
        return _Fault("peer", "only one of the two nodes uses ARQ, so frames go unprotected")
    if _since(now["drops"].get("link", {}), then["drops"].get("link", {}))["held_back"]:
        return _Fault("socket", "every link socket is far behind in reading, so the other node's data is held back")
    if link["stall"]:
        return _stall_fault(now, then, slots, drops)
    return None


def _warned_fault(now: Status) -> _Fault:
    """The oldest warning, unless the device gives one, which would be its cause."""
    warnings = now["warnings"]
    stage = "device" if "device" in warnings else next(iter(warnings))
    if stage == "uplink" and now["state"] == "ranging":
        return _NOT_RANGED  # never heard at all, which has more causes than the warning names
    return _Fault(stage, warnings[stage])


def _find_fault(now: Status, then: Status) -> _Fault | None:
    """A warning that the station itself gives comes first."""
    if now["warnings"]:
        return _warned_fault(now)
    slots = _since(now["slots"], then["slots"])
    drops = _since(now["drops"]["radio"], then["drops"]["radio"])
    if now["role"] == "relay":
        return _relay_fault(now, slots, drops)
    return _node_fault(now, then, slots, drops)


def _add_rates(link: Status, earlier_link: Status, seconds: float) -> None:
    counts = _since(link["counts"], earlier_link["counts"])
    link["goodput_mbit_s"] = round(_MBIT_IN_BYTE * counts["delivered_bytes"] / seconds, 3)
    link["sending_mbit_s"] = round(_MBIT_IN_BYTE * counts["sent_bytes"] / seconds, 3)
    link["retransmissions"] = link["counts"].get("retransmissions", 0)


def diagnose(now: Status, then: Status, seconds: float) -> Status:
    """`now` with its rates and its fault, if any. `then` is from so many seconds before."""
    if now["role"] == "air":
        return now
    fault = _find_fault(now, then)
    if now.get("link"):
        _add_rates(now["link"], then["link"], seconds)
    now["drops"] = {stage: {cause: n for cause, n in causes.items() if n} for stage, causes in now["drops"].items()}
    now["late_bursts"] = now["drops"]["radio"].get("late_burst", 0)
    return now | {"fault": fault._asdict() if fault else None}
