import hashlib
import statistics
import sys
from typing import Any

from rpnc.cli import common as c
from rpnc.errors import RPNCError
from rpnc.profiles import ADAPTIVE, AdaptiveProfile, AnyProfile, get_profile
from rpnc.settings import Settings

_PINGS = 20
_TRANSFER_S = 6  # about how long each file takes under PNC
_FIXED_NAMES = {"pnc": "Network coding (PNC)", "ts": "Traditional scheduling (TS)"}
_ADAPTIVE_NAMES = {"pnc": "Adaptive network coding", "ts": "Fair TS"}
Result = dict[str, Any]
Pair = dict[str, Result]  # by scheme


def demo(
    profile: c.Profile = None, snr: c.Snr = None, seed: c.Seed = None, as_json: c.Json = False, assigned: c.Set = None
) -> None:
    """Exchange two images, with network coding and without."""
    from rpnc.host.namespaces import NoRightsError

    settings = c.gather(None, assigned, profile=profile, snr=snr, seed=seed)
    taps = True
    try:
        chosen = _run_pair(settings, taps)
    except NoRightsError as error:
        print(f"rpnc: {error}.\nExchanging the files through RPNCLinkSocket instead.", file=sys.stderr)
        taps = False
        chosen = _run_pair(settings, taps)
    pairs = {settings.radio.modem: chosen}
    adaptive = chosen
    if not isinstance(settings.radio.modem, AdaptiveProfile):
        adaptive = _run_pair(settings.updated({"profile": ADAPTIVE}), taps)
        pairs[get_profile(ADAPTIVE)] = adaptive

    if as_json:
        c.print_json(
            {"emulated": True, "tap": taps, **chosen, "gain": _gain(chosen)}
            | {"adaptive": adaptive["pnc"], "fair_ts": adaptive["ts"], "adaptive_gain": _gain(adaptive)}
        )
    else:
        _print_table(pairs, settings.air.snr_db, taps)
    if not all(result["sha256_match"] for pair in pairs.values() for result in pair.values()):
        raise RPNCError("a file arrived changed")


def _gain(pair: Pair) -> float:
    return round(pair["pnc"]["mbit_s"] / pair["ts"]["mbit_s"], 2)


def _names(profile: AnyProfile) -> dict[str, str]:
    return _ADAPTIVE_NAMES if isinstance(profile, AdaptiveProfile) else _FIXED_NAMES


def _print_table(pairs: dict[AnyProfile, Pair], snr_db: float, taps: bool) -> None:
    way = "TCP between two TAP interfaces" if taps else "RPNCLinkSocket"
    print(f"\nTwo images, one each way at once, by {way}. Emulated air at {snr_db:g} dB.\n")
    rows: list[list[object]] = [["", "Image", "Ping", "Transfer", "Each way", "SHA-256"]]
    for profile, pair in pairs.items():
        rows += [[_names(profile)[scheme], *_cells(result)] for scheme, result in pair.items()]
    print(f"{c.table(rows)}\n")
    for profile, pair in pairs.items():
        is_adaptive = isinstance(profile, AdaptiveProfile)
        rival = "the fair TS, which adapts too" if is_adaptive else "TS, which takes fixed turns"
        print(f"Profile {profile}: PNC carried {_gain(pair):.2f} times as much as {rival}.")
        if any(result["host_limited"] for result in pair.values()):
            print("This host could not keep up, so it set those rates, not the air. `rpnc sim` needs no real time.")


def _cells(result: Result) -> list[str | None]:
    return [
        f"{result['image_bytes'] / 1e6:.1f} MB",
        None if result["ping_ms"] is None else f"{result['ping_ms']:.0f} ms",
        f"{result['seconds']:.1f} s",
        f"{result['mbit_s']:.2f} Mbit/s",
        "match" if result["sha256_match"] else "DIFFER",
    ]


def _run_pair(settings: Settings, taps: bool) -> Pair:
    from rpnc.lab.traffic import bytes_lasting, make_image

    size_bytes = bytes_lasting(_TRANSFER_S, settings)
    files = {role: make_image(number, size_bytes) for number, role in enumerate("ab", 1)}
    # A pinned relaying is for adaptive network coding alone. Pinned to amplifying, TS would be no fair rival.
    relaying = settings.radio.relaying if isinstance(settings.radio.modem, AdaptiveProfile) else None
    return {
        "pnc": _run(settings.updated({"scheme": "pnc", "relaying": relaying or "auto"}), files, taps),
        "ts": _run(settings.updated({"scheme": "ts", "relaying": "auto"}), files, taps),
    }


def _run(settings: Settings, files: dict[str, bytes], taps: bool) -> Result:
    from rpnc.lab import traffic
    from rpnc.lab.live import Lab

    label = _names(settings.radio.modem)[str(settings.radio.scheme)]
    exchange = traffic.exchange
    times_s = []
    with Lab(settings, nodes=taps) as lab:
        with c.progress(f"{label}: starting the radios", None):
            lab.wait_until_up()
        if taps:
            with c.progress(f"{label}: pinging", _PINGS) as advance:
                times_s = traffic.ping(lab, _PINGS, advance)
        else:
            from rpnc.lab.socket_exchange import exchange  # type: ignore[assignment]
        total = sum(map(len, files.values()))
        with c.progress(f"{label}: exchanging the images", total) as advance:
            seconds, digests = exchange(lab, files, advance)
        limit = lab.status("relay").get("adaptive", {}).get("limit")
    sent = {role: hashlib.sha256(data).hexdigest() for role, data in files.items()}
    return {
        "image_bytes": len(files["a"]),
        "ping_ms": round(1e3 * statistics.median(times_s), 1) if times_s else None,
        "host_limited": limit in ("relay_host", "node_host"),
        "seconds": round(seconds, 2),
        "mbit_s": round(4e-6 * total / seconds, 3),
        "sha256_match": digests == {"a": sent["b"], "b": sent["a"]},
    }
