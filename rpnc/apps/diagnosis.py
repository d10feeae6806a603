"""Rates, and the stage at fault, from two of a process's status reports."""

from collections import Counter

from rpnc.host.status import Status

_CATCH_UP_PACE = 2  # a healthy relay asks for this for a moment after a stall
_LEAD_TOO_SHORT = "this host is too slow to make its slots; if lead_slots is set, raise it or leave it unset"


def _since(now: dict[str, int], then: dict[str, int]) -> Counter[str]:
    return Counter(now) - Counter(then)


def _relay_fault(now: Status, slots: Counter[str], drops: Counter[str]) -> tuple[str, str] | None:
    if missing := [role.upper() for role in "ab" if role not in now["nodes"]]:
        return ("uplink", f"no probes from node {' or '.join(missing)}: it is off, or cannot hear or reach the relay")
    forwards = any(slots[f"down_{kind}"] for kind in ("a", "b", "xor"))
    if drops["stale"] and not forwards:
        return "host", _LEAD_TOO_SHORT
    if drops["bad_fcs"] and not forwards:
        return "uplink", "bursts arrive but none decodes: the SNR is too low, or the profiles differ"
    return None


def _node_fault(now: Status, slots: Counter[str], drops: Counter[str]) -> tuple[str, str] | None:
    link = now["link"]
    unanswered = link["state"] in ("connecting", "silent")
    checks = [
        (
            now["state"] == "init",
            "downlink",
            "no relay is heard: check that it runs, and the downlink's frequency and gain",
        ),
        (drops["slot_missed"] > slots.total() / 2, "host", _LEAD_TOO_SHORT),
        (now["state"] == "ranging", "uplink", "the relay has not heard this node's probes"),
        (not link["tap_up"], "tap", f"{link['tap']} is down; raise it with: ip link set {link['tap']} up"),
        (
            drops["bad_fcs"] and not any(slots[f"down_{kind}"] for kind in ("a", "b", "xor", "beacon")),
            "downlink",
            "bursts arrive but none decodes: the SNR is too low",
        ),
        (unanswered and now["pace"] > _CATCH_UP_PACE, "host", "another host on this link is too slow for its profile"),
        (unanswered, "peer", "the relay is heard, but the other node does not answer"),
        (link["arq_mismatch"], "peer", "only one of the two nodes uses ARQ, so frames go unprotected"),
    ]
    return next(((stage, cause) for failed, stage, cause in checks if failed), None)


def diagnose(now: Status, then: Status, seconds: float) -> Status:
    if now["role"] == "air":
        return now
    slots, drops = _since(now["slots"], then["slots"]), _since(now["drops"]["radio"], then["drops"]["radio"])
    if now["warnings"]:
        fault: tuple[str, str] | None = next(iter(now["warnings"].items()))
    else:
        fault = (_relay_fault if now["role"] == "relay" else _node_fault)(now, slots, drops)
    if link := now.get("link"):
        counts = _since(link["counts"], then["link"]["counts"])
        for name, key in (("goodput_mbit_s", "delivered_bytes"), ("sending_mbit_s", "sent_bytes")):
            link[name] = round(8e-6 * counts[key] / seconds, 3)
        link["retransmissions"] = link["counts"].get("retransmissions", 0)
    now["drops"] = {stage: {cause: n for cause, n in causes.items() if n} for stage, causes in now["drops"].items()}
    now["late_bursts"] = now["drops"]["radio"].get("late_burst", 0)
    return now | {"fault": fault and {"stage": fault[0], "cause": fault[1]}}
