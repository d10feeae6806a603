import contextlib
import os
from typing import Annotated

from typer import Option

from rpnc.cli import common as c
from rpnc.device_kinds.air import DEFAULT_AIR, AirKind
from rpnc.errors import DeviceError, InputError
from rpnc.host import runtime
from rpnc.host.status import Call
from rpnc.settings import assignments

_CHANGE_WAIT_S = 120.0  # a new fault may need a kernel compiled


def air(
    name: Annotated[
        str | None,
        Option(help="Radios reach it as --device air:NAME. Default: default; to change, the running one."),
    ] = None,
    change: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE", help="Change a running air instead, as in snr=8. May be repeated."),
    ] = None,
    profile: c.Profile = None,
    snr: c.Snr = None,
    loss: c.Loss = None,
    seed: c.Seed = None,
    config: c.Config = None,
    assigned: c.Set = None,
) -> None:
    """Run the emulated air, which stands in for real radios."""
    if name is not None:
        name = name.removeprefix(f"{AirKind.prefix}:")
    if change:
        c.refuse_beside("--change", profile=profile, snr=snr, loss=loss, seed=seed, config=config, set=assigned)
        _change(_running_air(name), assignments(change))
        return
    from rpnc.lab.air_process import run_air

    settings = c.gather(config, assigned, profile=profile, snr=snr, loss=loss, seed=seed)
    with c.service("air"):
        run_air(DEFAULT_AIR if name is None else name, settings)


def _running_air(name: str | None) -> str:
    airs = runtime.running("air")
    if name is None and len(airs) > 1:
        raise InputError(f"several airs are running ({', '.join(airs)}); choose one with --name")
    if not airs:
        raise DeviceError("no air is running; another user's is visible only to that user")
    if name not in (None, *airs):
        raise DeviceError(f"no air named {name} is running; running: {', '.join(airs)}")
    return name or airs[0]


def _change(name: str, values: dict[str, str]) -> None:
    # The air's process may be in another folder than this one.
    values = {key: os.path.abspath(value) if value.lower().endswith(".npy") else value for key, value in values.items()}
    with contextlib.closing(Call(f"{name}-air", timeout_s=2.0)) as call:
        call.connection.settimeout(_CHANGE_WAIT_S)
        changed = call.request("change", values=values)["changed"]
    for setting, (old, new) in changed.items():
        print(c.printable(f"{name}: {setting} was {setting_word(old)}, and is now {setting_word(new)}"))


def setting_word(value: object) -> str:
    """As a user would write it."""
    if value is None or isinstance(value, bool):
        return "on" if value else "off"
    return f"{value:g}" if isinstance(value, float) else str(value)
