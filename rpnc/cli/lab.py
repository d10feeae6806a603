import contextlib
import os
import shutil
import subprocess
import sys
import time
from typing import Annotated

from typer import Argument, Exit, Option

from rpnc.cli import common as c
from rpnc.errors import InputError


def lab(
    command: Annotated[list[str] | None, Argument(metavar="[-- CMD...]", show_default=False)] = None,
    name: Annotated[str | None, Option(help="The air's name. Default: lab, or the next free one.")] = None,
    nodes: Annotated[
        bool, Option(help="Without nodes, roles a and b are free for sockets, and no root is needed.")
    ] = True,
    profile: c.Profile = None,
    scheme: c.Scheme = None,
    snr: c.Snr = None,
    loss: c.Loss = None,
    seed: c.Seed = None,
    arq: c.Arq = None,
    packing: c.Packing = None,
    mtu: c.Mtu = None,
    pcap: c.Pcap = None,
    record: c.Record = None,
    overwrite: c.Overwrite = False,
    config: c.Config = None,
    assigned: c.Set = None,
) -> None:
    """Run the air, the relay, and both nodes in network namespaces.

    Once the link is up it runs CMD and exits with its status; without CMD it stays up. CMD gets
    RPNC_NS_A, RPNC_NS_B, RPNC_IP_A, RPNC_IP_B, RPNC_TAP and RPNC_DEVICE. --pcap captures at node A,
    and --record at the relay.
    """
    from rpnc.lab.live import Lab
    from rpnc.running.outputs import Outputs

    air = {"snr": snr, "loss": loss, "seed": seed}
    settings = c.gather(config, assigned, **air, profile=profile, scheme=scheme, arq=arq, packing=packing, mtu=mtu)
    if command and not shutil.which(command[0]):
        raise InputError(f"cannot run {command[0]}: no such program")
    if pcap and not nodes:
        raise InputError("--pcap captures at node A, so it cannot go with --no-nodes; use rpnc sniff -w")
    with Lab(settings, name, Outputs(pcap, record, overwrite), nodes) as running:
        with c.progress("Starting the lab", None) if sys.stderr.isatty() else contextlib.nullcontext():
            running.wait_until_up()
        if command:
            raise Exit(_run(command, running.environment()))
        print("The link is up (emulated air). Ctrl-C stops it.")
        print("\n".join(f"{key}={value}" for key, value in running.environment().items()), flush=True)
        with contextlib.suppress(SystemExit):
            told: list[str] = []
            while True:
                time.sleep(0.5)
                for role in set(running.stopped()).difference(told):
                    print(f"rpnc: the lab's {role} has stopped", file=sys.stderr)
                    told.append(role)


def _run(command: list[str], variables: dict[str, str]) -> int:
    with subprocess.Popen(command, env=os.environ | variables) as child:
        try:
            code = child.wait()
        except SystemExit:
            child.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.wait(5)
            child.kill()
            raise
    return code if code >= 0 else 128 - code
