from typing import Annotated

from typer import Option

from rpnc import units
from rpnc.cli import common as c


def sim(
    seconds: Annotated[float, Option(help="How long to measure, in virtual time.")] = 5.0,
    profile: c.Profile = None,
    scheme: c.Scheme = None,
    snr: c.Snr = None,
    loss: c.Loss = None,
    seed: c.Seed = None,
    arq: c.Arq = None,
    packing: c.Packing = None,
    config: c.Config = None,
    assigned: c.Set = None,
    as_json: c.Json = False,
) -> None:
    """Run the whole stack once in virtual time, saturated both ways."""
    air = {"snr": snr, "loss": loss, "seed": seed}
    settings = c.gather(config, assigned, **air, profile=profile, scheme=scheme, arq=arq, packing=packing)
    units.within(seconds, "seconds", 0.01, 1e5)
    from rpnc.lab.sim import simulate

    figures = simulate(settings, seconds)
    if as_json:
        c.print_json(figures)
        return
    radio = settings.radio
    print(f"Emulated: profile {radio.modem}, {radio.scheme or 'pnc'}, {settings.air.snr_db:g} dB, {seconds:g} s")
    shown = {name: value for name, value in figures.items() if name not in ("emulated", "seconds")}
    print(c.table(list((shown | {"drops": c.counted(figures["drops"])}).items())))
    if figures["link_up_s"] is None:
        print("The link did not come up in time: the SNR is too low for this profile, or the loss too high.")
