from rpnc.cli import common as c


def relay(
    device: c.Device = None,
    profile: c.Profile = None,
    scheme: c.Scheme = None,
    uplink: c.Uplink = None,
    downlink: c.Downlink = None,
    pcap: c.Pcap = None,
    record: c.Record = None,
    overwrite: c.Overwrite = False,
    config: c.Config = None,
    assigned: c.Set = None,
) -> None:
    """Run the relay."""
    from rpnc.running.station import Outputs, run_station

    settings = c.gather(
        config, assigned, device=device, profile=profile, scheme=scheme, uplink=uplink, downlink=downlink
    )
    with c.service("relay"):
        run_station("relay", settings, Outputs(pcap, record, overwrite))
