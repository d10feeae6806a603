import hashlib
import statistics
import sys
from typing import Any

from rpnc.cli import common as c
from rpnc.errors import RPNCError
from rpnc.settings import Settings

_PINGS = 20
_TRANSFER_S = 6  # about how long each file takes under PNC


def demo(
    profile: c.Profile = None, snr: c.Snr = None, seed: c.Seed = None, as_json: c.Json = False, assigned: c.Set = None
) -> None:
    """Exchange two images, with network coding and without."""
    from rpnc.host.namespaces import NoRightsError
    from rpnc.lab.traffic import make_image

    settings = c.gather(None, assigned, profile=profile, snr=snr, seed=seed)
    modem = settings.radio.modem
    size = round(_TRANSFER_S * 1400 * modem.grid.max_frames / modem.grid.slot_s)
    files = {role: make_image(number, size) for number, role in enumerate("ab", 1)}
    taps, results = True, {}
    for scheme in ("pnc", "ts"):
        try:
            results[scheme] = _run(settings.updated({"scheme": scheme}), files, taps)
        except NoRightsError as error:
            print(
                f"rpnc: {error}.\nExchanging the files through RPNCSocket over the same radio instead.", file=sys.stderr
            )
            taps = False
            results[scheme] = _run(settings.updated({"scheme": scheme}), files, taps)
    gain = results["pnc"]["mbit_s"] / results["ts"]["mbit_s"]
    if as_json:
        c.print_json({"emulated": True, "tap": taps, **results, "gain": round(gain, 2)})
    else:
        way = "TCP between two TAP interfaces" if taps else "RPNCSocket"
        print(f"\nTwo images of {len(files['a']) / 1e6:.1f} MB, one each way at once, by {way}.")
        print(f"Emulated air at {settings.air.snr_db:g} dB, profile {modem}.\n")
        rows = [("", "Ping", "Transfer", "Each way", "SHA-256")]
        for name, r in (("Network coding (PNC)", results["pnc"]), ("Traditional scheduling (TS)", results["ts"])):
            ping, match = (r["ping_ms"] and f"{r['ping_ms']:.0f} ms", "match" if r["sha256_match"] else "DIFFER")
            rows.append((name, ping, f"{r['seconds']:.1f} s", f"{r['mbit_s']:.2f} Mbit/s", match))
        print(f"{c.table(rows)}\n\nPNC carried {gain:.2f} times as much as TS, which takes fixed turns.")
    if not all(result["sha256_match"] for result in results.values()):
        raise RPNCError("a file arrived changed")


def _run(settings: Settings, files: dict[str, bytes], taps: bool) -> dict[str, Any]:
    from rpnc.lab import traffic
    from rpnc.lab.live import Lab

    label, exchange, times_s = str(settings.radio.scheme).upper(), traffic.exchange, []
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
    sent = {role: hashlib.sha256(data).hexdigest() for role, data in files.items()}
    return {
        "ping_ms": round(1e3 * statistics.median(times_s), 1) if times_s else None,
        "seconds": round(seconds, 2),
        "mbit_s": round(4e-6 * total / seconds, 3),
        "sha256_match": digests == {"a": sent["b"], "b": sent["a"]},
    }
