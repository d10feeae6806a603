import contextlib
import sys
import time
from typing import Annotated

from typer import Argument, Option

from rpnc.cli import common as c
from rpnc.cli.air import setting_word
from rpnc.device_kinds.registry import BUILT_IN_KINDS
from rpnc.errors import DeviceError
from rpnc.host import runtime
from rpnc.host.status import STATUS_VERSION, Status, query

_RELAYING_WORDS = {
    "amplify": "the relay amplifies what it hears",
    "cancel": "the relay decodes both nodes from each collision",
    "alone": "the relay decodes one node at a time",
}
_LIMIT_WORDS = {
    "starting": "the start: the relay is waiting for a node's report",
    "profile": "the profile: no burst can hold more frames",
    "uplink_a": "the SNR from A to the relay",
    "uplink_b": "the SNR from B to the relay",
    "downlink_a": "the SNR from the relay to A",
    "downlink_b": "the SNR from the relay to B",
    "relay_host": "the relay's host, which cannot decode more",
    "node_host": "a node's host, which cannot keep up with more",
}


def status(
    name: Annotated[str | None, Argument(help="A process (lab-a), an air (lab) or a role (a). Default: all.")] = None,
    device: c.Device = None,
    live: Annotated[bool, Option("--live", help="Refresh each second.")] = False,
    as_json: c.Json = False,
) -> None:
    """Show running processes, and which stage is at fault."""
    with contextlib.suppress(SystemExit):
        while True:
            reports = _collect([_process_word(word) for word in (name, device) if word])
            if as_json:
                c.print_json({"version": STATUS_VERSION, "processes": reports})
            else:
                clear = "\033[H\033[J" if live and sys.stdout.isatty() else ""
                print(clear + "\n\n".join(_describe(*item) for item in reports.items()), flush=True)
            if not live:
                return
            time.sleep(1)


def _process_word(word: str) -> str:
    """A device stands for the name of its processes, which for an outside package's is the prefix."""
    prefix, colon, argument = word.partition(":")
    if colon and prefix in BUILT_IN_KINDS:
        without_role = argument.partition(":")[0]  # a Scapy interface, such as air:lab:a, ends in one
        return BUILT_IN_KINDS[prefix](without_role).process_name
    return prefix


def _collect(wanted: list[str]) -> dict[str, Status]:
    running = runtime.running("status")
    names = [name for name in running if all(word in (name, *name.rsplit("-", 1)) for word in wanted)]
    if not names:
        others = (
            f"running: {', '.join(running)}" if running else "another user's processes are visible only to that user"
        )
        raise DeviceError(f"no RPNC process {''.join(f'matching {word} ' for word in wanted[:1])}is running; {others}")
    reports = {}
    for name in names:
        try:
            reports[name] = query(name)
        except DeviceError as error:
            reports[name] = {"state": "unreachable", "fault": {"stage": "process", "cause": str(error)}}
    return reports


def _adaptive_rows(adaptive: Status) -> list[tuple[str, object]]:
    rates = [
        f"{role.upper()} {mbit_s:.1f} Mbit/s ({adaptive['frames_a_slot'][role]:g} frames a slot)"
        for role, mbit_s in adaptive["rate_mbit_s"].items()
    ]
    relaying = adaptive["relaying"]
    return [
        ("granted", ", ".join(rates)),
        ("relaying", f"{relaying}: {_RELAYING_WORDS[relaying]}"),
        ("limited by", _LIMIT_WORDS[adaptive["limit"]]),
        ("hop ARQ", f"{adaptive['hop_repeats']} repeats"),
    ]


def _air_rows(report: Status) -> list[tuple[str, object]]:
    """Its settings, spelled as `rpnc air --change` takes them. An air of an earlier version reports none."""
    paths = {name: report[name] for name in ("loss", "gain_a_db", "gain_b_db") if name in report}
    others = {name: value for name, value in report.get("settings", {}).items() if name not in (*paths, "snr_db")}
    return [
        (label, c.printable(" ".join(f"{name}={setting_word(value)}" for name, value in values.items())))
        for label, values in (("paths", paths), ("also set", others))
        if values
    ]


def _heard(report: Status, user: str) -> str:
    """At a node, an SNR is of the relay's own signal, or end to end where the relay amplified a node's."""
    path = report.get("snr_path", {}).get(user)  # a station of an older release gives none
    covered = f" ({path.replace('_', ' ')})" if path and report["role"] != "relay" else ""
    return f"{user} at {report['snr_db'][user]} dB{covered}, CFO {report['cfo_hz'][user]} Hz"


def _describe(name: str, report: Status) -> str:
    rows: list[tuple[str, object]] = [("state", report["state"])]
    if report.get("role") == "air":
        rows += [("emulates", f"profile {report['profile']} at {report['snr_db']:g} dB"), *_air_rows(report)]
        rows += [("radios", ", ".join(report["radios"]) or "none"), ("counts", c.counted(report["counts"]))]
    elif "slots" in report:
        rows[0] = ("state", f"{report['state']}, profile {report['profile']}, {report['scheme'] or 'any scheme'}")
        heard = [_heard(report, user) for user in report["snr_db"]]
        rows += [("last heard", "; ".join(heard) or "nobody"), ("slots", c.counted(report["slots"]))]
        if tones := report.get("interfering_tones"):
            removed = [f"{tone['offset_hz'] / 1e3:+.1f} kHz at {tone['level_dbfs']} dBFS" for tone in tones]
            rows += [("tones removed", "; ".join(removed))]
        lead = f"lead {report['lead_slots']} slot(s), " if "lead_slots" in report else ""
        rows += [("sending", f"{lead}one slot in {report['pace']}, {report['late_bursts']} late bursts")]
    if adaptive := report.get("adaptive"):
        rows += _adaptive_rows(adaptive)
    if link := report.get("link"):
        rows += [("link", f"{link['state']} on {link['tap']}, {link['queued_frames']} frames queued")]
        rows += [("goodput", f"{link['goodput_mbit_s']} Mbit/s in, {link['sending_mbit_s']} out")]
        if link["window"]:
            rtt = f"{link['rtt_ms']} ms" if link["rtt_ms"] else "unknown"
            rows += [("ARQ", f"RTT {rtt}, window {link['window']}, {link['retransmissions']} retransmissions")]
    for direction, hook in report.get("hooks", {}).items():
        rows += [(f"{direction} hook", f"{hook['function']}: {c.counted(hook['counts'])}")]
    if any((wiretap := report.get("wiretap", {})).values()):
        rows += [("wiretap", c.counted({name: count for name, count in wiretap.items() if count}))]
    rows += [(f"drops: {stage}", c.counted(causes)) for stage, causes in report.get("drops", {}).items() if causes]
    if fault := report.get("fault"):
        rows.append(("FAULT", c.printable(f"{fault['stage']}: {fault['cause']}")))
    elif link and not link["goodput_mbit_s"] and not link["sending_mbit_s"]:
        rows.append(("idle", f"no fault found: nothing is being sent into {link['tap']} at either end"))
    return f"{name}\n" + c.table([(f"  {label}", value) for label, value in rows])
