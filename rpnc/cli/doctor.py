from collections.abc import Iterator

from typer import Exit

from rpnc.cli import common as c

_BENCH_SLOTS = 90


def doctor(
    device: c.Device = None,
    profile: c.Profile = None,
    uplink: c.Uplink = None,
    downlink: c.Downlink = None,
    config: c.Config = None,
    assigned: c.Set = None,
    as_json: c.Json = False,
) -> None:
    """Check this host and its radio, with remedies."""
    settings = c.gather(config, assigned, device=device, profile=profile, uplink=uplink, downlink=downlink)
    from rpnc.apps.doctor import Check, check_speed, run_checks
    from rpnc.lab.bench import measure

    def all_checks() -> Iterator[Check]:
        yield from run_checks(settings)
        modem = str(settings.radio.modem)
        yield check_speed(modem, measure(modem, _BENCH_SLOTS))

    checks = []
    for check in all_checks():
        checks.append(check)
        if not as_json:
            remedy = f"\n{'':22}Remedy: {check.remedy}" if check.remedy else ""
            print(f"{check.verdict.upper():6}{check.name:16}{check.found}{remedy}", flush=True)
    if as_json:
        c.print_json({"settings": settings.changes(), "checks": [check._asdict() for check in checks]})
    elif settings.changes():
        print(f"{'OK':6}{'settings':16}" + ", ".join(f"{key}={value}" for key, value in settings.changes().items()))
    raise Exit(any(check.verdict == "fail" for check in checks))
