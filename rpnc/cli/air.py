from typing import Annotated

from typer import Option

from rpnc.cli import common as c
from rpnc.device_kinds.air import AirKind


def air(
    name: Annotated[str, Option(help="Radios reach it as --device air:NAME.")] = "default",
    profile: c.Profile = None,
    snr: c.Snr = None,
    loss: c.Loss = None,
    seed: c.Seed = None,
    config: c.Config = None,
    assigned: c.Set = None,
) -> None:
    """Run the emulated air, which stands in for real radios."""
    from rpnc.lab.air_process import run_air

    settings = c.gather(config, assigned, profile=profile, snr=snr, loss=loss, seed=seed)
    with c.service("air"):
        run_air(name.removeprefix(f"{AirKind.prefix}:"), settings)
