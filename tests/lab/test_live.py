"""Real processes, real TAP devices and the kernel's TCP."""

import contextlib
import hashlib
import json
import os
import random
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from scapy.layers.inet import ICMP, IP
from scapy.layers.l2 import ARP, Dot1Q, Ether
from scapy.packet import Raw
from scapy.utils import RawPcapReader, rdpcap

from rpnc import RPNCError
from rpnc.host import namespaces
from rpnc.lab import traffic
from rpnc.lab.live import Lab
from rpnc.layers import RPNC
from rpnc.radio import RPNCSocket
from rpnc.settings import Settings
from tests.support import RPNC_COMMAND, eventually, long, need_program, need_root, rpnc, shared, started

pytestmark = pytest.mark.live
WITHOUT_RIGHTS = ["setpriv", "--bounding-set=-net_admin,-sys_admin,-sys_nice", "--inh-caps=-all"]


@contextlib.contextmanager
def running(**values):
    need_root()
    with Lab(Settings().updated(values)) as lab:
        lab.wait_until_up()
        yield lab


@pytest.fixture(scope="module")
def lab():
    with running(mtu=9000) as lab:
        yield lab


def ip(lab, role, *words):
    need_program("ip")
    subprocess.run(["ip", "-n", lab.namespaces[role], *words], check=True)


def fault(lab, role):
    with contextlib.suppress(RPNCError):
        return (lab.status(role)["fault"] or {}).get("stage")


def own_namespaces(pid):
    return list(Path("/run/netns").glob(f"rpnc-{pid}-*"))


@pytest.mark.long
def test_files_cross_both_ways_intact_with_a_fifth_of_frames_lost_on_each_hop():
    files = {role: random.Random(role).randbytes(200_000) for role in "ab"}
    with running(loss=0.2) as lab:
        digests = traffic.exchange(lab, files).digests
        assert lab.status("a")["link"]["retransmissions"] > 20
    assert digests == {"a": hashlib.sha256(files["b"]).hexdigest(), "b": hashlib.sha256(files["a"]).hexdigest()}


def test_the_bridge_forwards_bytes_exactly(lab):
    frames = [data for path in sorted(shared("pcap").glob("*.pcap")) for data, _ in RawPcapReader(str(path))]
    addresses = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
    frames += [bytes(addresses / Dot1Q(type=0x88B5) / Raw(bytes(1500))), bytes(addresses / Raw(os.urandom(9000)))]
    with contextlib.ExitStack() as stack:
        a, b = (
            stack.enter_context(namespaces.inside(ns, lambda: socket.socket(socket.AF_PACKET, socket.SOCK_RAW)))
            for ns in lab.namespaces.values()
        )
        a.bind(("rpnc0", 0)), b.bind(("rpnc0", 3)), b.settimeout(20)
        sources = {frame[6:12] for frame in frames}
        arrivals = (got for got in iter(lambda: b.recv(10_000), None) if got[6:12] in sources)
        for first in range(0, len(frames), 8):
            batch = frames[first : first + 8]
            for frame in batch:
                a.send(frame)
            # The kernel takes the outer VLAN tag off before a packet socket sees the frame.
            wanted = [it[:12] + it[16:] if it[12:14] in (b"\x81\x00", b"\x88\xa8") else it for it in batch]
            assert sorted(next(arrivals) for _ in batch) == sorted(wanted)  # a sparse flow may pass the others


def test_ipv6_crosses(lab):
    need_program("ping")
    command = ["ping", "-6", "-c", "1", "-w", "20", "fe80::52:50ff:fe4e:430b%rpnc0"]
    assert eventually(
        lambda: (
            namespaces.inside(lab.namespaces["a"], lambda: subprocess.run(command, capture_output=True)).returncode == 0
        )
    )


@pytest.mark.parametrize("mishap", [long("kill air"), "kill relay", long("freeze a"), long("freeze air"), "tap down"])
def test_a_tcp_connection_survives(lab, mishap):
    ends, (action, role) = traffic.connect(lab), mishap.split()
    with ends["a"], ends["b"]:
        if action == "tap":
            ip(lab, "b", "link", "set", "rpnc0", "down")
        else:
            lab.processes[role].send_signal(signal.SIGKILL if action == "kill" else signal.SIGSTOP)
        ends["a"].sendall(b"sent during the fault")
        stage = {
            "kill air": "device",
            "kill relay": "downlink",
            "freeze a": "peer",
            "freeze air": "device",
            "tap down": "tap",
        }[mishap]
        eventually(lambda: fault(lab, "b") == stage)
        if action == "kill":
            lab.start(role)
        elif action == "freeze":
            time.sleep(2)
            lab.processes[role].send_signal(signal.SIGCONT)
        else:
            ip(lab, "b", "link", "set", "rpnc0", "up")
        assert ends["b"].recv(99) == b"sent during the fault" and not lab.stopped()


@pytest.mark.long
def test_killed_nodes_come_back(lab):
    for roles in ("a", "ab"):
        for role in roles:
            lab.processes[role].kill(), lab.processes[role].wait(), lab.start(role)
        lab.wait_until_up()
        assert eventually(lambda: traffic.ping(lab, 1))


def test_status_shows_every_stage(lab):
    traffic.ping(lab, 3)
    node = json.loads(rpnc("status", "a", "--device", lab.device, "--json").stdout)["processes"][f"{lab.name}-a"]
    assert node["state"] == "sync" and node["snr_db"]["relay"] == pytest.approx(20, abs=1) and node["slots"]["up_data"]
    assert (
        node["link"]["rtt_ms"]
        and node["link"]["window"] == 128
        and set(node["drops"]) == {"radio", "link", "queue", "tap"}
    )
    assert "goodput" in rpnc("status", lab.name).stdout


@pytest.mark.long
def test_a_crafted_ping_gets_an_ack_and_a_reply_from_a_real_node():
    with running() as lab:
        lab.processes["a"].terminate()
        assert lab.processes["a"].wait() == 0
        link = Ether(src="02:00:00:00:00:01", dst="02:52:50:4e:43:0b")
        with RPNCSocket("a", lab.device) as a, RPNCSocket("a", lab.device) as listener:
            asking = link / ARP(hwsrc=link.src, psrc="10.86.0.9", pdst="10.86.0.2")
            assert a.sr1(RPNC(seq=100) / asking, timeout=1, retry=10, verbose=False).ack == 101
            ping = RPNC(seq=101) / link / IP(src="10.86.0.9", dst="10.86.0.2") / ICMP(id=77)
            # Datagrams have no ARQ, so a late burst either way costs the reply.
            (reply,) = eventually(
                lambda: a.send(ping) and listener.sniff(count=1, timeout=1, lfilter=lambda p: ICMP in p)
            )
            assert (reply[ICMP].type, reply[ICMP].id) == (0, 77)


@pytest.mark.long
def test_a_node_uses_a_tap_made_in_advance_without_rights(relayed_air, lab):
    need_program("setpriv")
    for words in ("tuntap add dev mine mode tap user 0", "addr add 10.87.0.1/24 dev mine", "link set mine up"):
        ip(lab, "a", *words.split())
    command = [
        "ip",
        "netns",
        "exec",
        lab.namespaces["a"],
        *WITHOUT_RIGHTS,
        *RPNC_COMMAND,
        "node",
        "--role",
        "a",
        "--device",
        relayed_air.device,
    ]
    assert "ip tuntap add" in subprocess.run([*command, "--tap", "other"], capture_output=True, text=True).stderr
    with subprocess.Popen([*command, "--tap", "mine"]) as node:
        try:
            eventually(lambda: fault(relayed_air, "a") == "peer")
        finally:
            node.terminate()
    assert node.returncode == 0


@pytest.mark.long
def test_the_lab_runs_its_command_beside_another_and_keeps_its_files(lab, tmp_path):
    need_program("ping", "ip")
    script = "echo $RPNC_DEVICE $RPNC_TAP;"
    script += "ip netns exec $RPNC_NS_A ping -qc 3 -i 0.1 -w 20 $RPNC_IP_B >/dev/null && exit 7"
    done = rpnc("lab", "--pcap", "x.pcapng", "--record", "x", "--", "sh", "-c", script, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (7, "air:lab2 rpnc0\n")
    assert {packet[ICMP].type for packet in rdpcap(str(tmp_path / "x.pcapng")) if ICMP in packet} == {0, 8}
    assert "echo-reply" in rpnc("decode", "x.sigmf-meta", cwd=tmp_path).stdout
    assert "exists" in rpnc("lab", "--record", "x", "--", "true", cwd=tmp_path).stderr


@pytest.mark.long
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_lab_leaves_nothing_in_the_way(how, runtime_folder):
    need_root()
    with started("lab", "--name", "doomed", stdout=subprocess.PIPE) as doomed:
        assert "up" in doomed.stdout.readline() and len(own_namespaces(doomed.pid)) == 2
        doomed.send_signal(how)
        doomed.wait()
    if how == signal.SIGKILL:
        eventually(lambda: not list(Path(runtime_folder).glob("doomed*.air")))
        assert rpnc("lab", "--name", "doomed", "--", "true").returncode == 0
    assert not own_namespaces(doomed.pid) and not list(Path(runtime_folder).glob("doomed*"))


@pytest.mark.long
def test_the_demo_falls_back_to_sockets_without_rights():
    need_program("setpriv")
    short_demo = [sys.executable, "-c", "from rpnc.cli import demo, main; demo._TRANSFER_S = 2; main()", "demo"]
    rights = WITHOUT_RIGHTS if os.geteuid() == 0 else []
    done = subprocess.run([*rights, *short_demo, "--json"], capture_output=True, text=True)
    figures = json.loads(done.stdout)
    assert ("CAP_SYS_ADMIN" if os.geteuid() == 0 else "sudo") in done.stderr and not figures["tap"]
    assert all(figures[run]["sha256_match"] for run in ("pnc", "ts", "adaptive", "fair_ts"))
