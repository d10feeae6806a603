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
    from rpnc.running.outputs import Outputs
    from rpnc.running.station import AIR_WAIT_S, RunningStation

    settings = c.gather(
        config, assigned, device=device, profile=profile, scheme=scheme, uplink=uplink, downlink=downlink
    )
    with c.service("relay"):
        station = RunningStation("relay", settings.radio, Outputs(pcap, record, overwrite), AIR_WAIT_S)
        station.start()
        station.occupy_process()
