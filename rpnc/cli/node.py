from typing import Annotated

from typer import Option

from rpnc import units
from rpnc.cli import common as c


def node(
    role: Annotated[str, Option(metavar="a|b", help="Which of the two nodes this is.")],
    device: c.Device = None,
    profile: c.Profile = None,
    scheme: c.Scheme = None,
    uplink: c.Uplink = None,
    downlink: c.Downlink = None,
    tap: Annotated[str | None, Option(metavar="NAME", help="The interface. Default rpnc0.")] = None,
    ip: Annotated[str | None, Option(metavar="CIDR", help="Its address, or none. Default 10.86.0.1/24 or .2.")] = None,
    mtu: c.Mtu = None,
    arq: c.Arq = None,
    packing: c.Packing = None,
    pcap: c.Pcap = None,
    record: c.Record = None,
    overwrite: c.Overwrite = False,
    config: c.Config = None,
    assigned: c.Set = None,
) -> None:
    """Run an end node as a network interface."""
    role = units.choice(role, "role", ("a", "b"))
    radio = {"device": device, "profile": profile, "scheme": scheme, "uplink": uplink, "downlink": downlink}
    settings = c.gather(config, assigned, **radio, tap=tap, ip=ip, mtu=mtu, arq=arq, packing=packing)
    from rpnc.running.bridge import start_bridge
    from rpnc.running.outputs import Outputs

    with c.service(f"node {role}"):
        start_bridge(role, settings, Outputs(pcap, record, overwrite), functions={}).occupy_process()
