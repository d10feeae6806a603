"""The whole stack through GNU Radio: real processes, real TAP devices and the kernel's TCP."""

import contextlib
import hashlib
import itertools
import os
import random
import runpy
import subprocess
import sys
import tempfile
import types

import pytest

from rpnc.host import namespaces
from rpnc.lab import traffic
from rpnc.radio.wiretap.client import FrameReader, Viewer
from rpnc.settings import Settings
from tests.lab.flowgraph import FLOWGRAPH, FlowgraphLab, need_gnuradio
from tests.support import eventually, need_program, need_root, rpnc


@contextlib.contextmanager
def running_lab(profile):
    need_root()
    need_gnuradio()
    need_program("ping")
    settings = Settings().updated({"realtime": "off", "profile": profile})
    with tempfile.TemporaryDirectory(dir="/tmp") as folder, FlowgraphLab(settings, folder) as lab:
        lab.wait_until_up()
        yield lab


@pytest.fixture(scope="module")
def lab():
    with running_lab("paper") as lab:
        yield lab


def ping_crosses(lab):
    command = ["ping", "-n", "-c", "1", "-W", "2", lab.addresses["b"]]
    return namespaces.inside(lab.namespaces["a"], lambda: subprocess.run(command, capture_output=True)).returncode == 0


def assert_files_cross(lab, size_bytes):
    files = {role: random.Random(role).randbytes(size_bytes) for role in "ab"}
    digests = traffic.exchange(lab, files).digests
    assert digests == {"a": hashlib.sha256(files["b"]).hexdigest(), "b": hashlib.sha256(files["a"]).hexdigest()}


@pytest.mark.live
@pytest.mark.long
def test_profile_adaptive_runs_through_it():
    """This comes before the other tests, whose lab has the same process names."""
    with running_lab("adaptive") as lab:
        eventually(lambda: ping_crosses(lab))
        assert_files_cross(lab, 300_000)
        assert all(lab.status("relay")["adaptive"]["frames_a_slot"].values())


@pytest.mark.live
@pytest.mark.long
def test_ping_and_tcp_cross_and_the_relay_codes_them(lab):
    eventually(lambda: ping_crosses(lab))
    assert_files_cross(lab, 100_000)
    assert lab.status("relay")["slots"]["down_xor"] > 20
    assert lab.status("relay")["snr_db"] == pytest.approx({"a": 20, "b": 20}, abs=1)
    assert lab.status("a")["cfo_hz"]["relay"] == pytest.approx(1000, abs=20)
    assert "zmq-a" in rpnc("status", "--device", lab.device_of("a")).stdout
    with contextlib.closing(FrameReader("zmq-a")) as reader, contextlib.closing(Viewer("zmq-a")) as viewer:
        eventually(lambda: reader.read().levels.snr_db > 15)
        eventually(lambda: (glimpse := viewer.glimpse()).burst and glimpse.loudest is not None)


@pytest.mark.live
@pytest.mark.parametrize(("link", "digit"), [("up", 6), ("down", 7)])
@pytest.mark.long
def test_a_monitor_may_come_and_go(lab, link, digit):
    done = rpnc("sniff", "--device", f"zmq:rx={lab.prefix}{digit}", "--link", link, "-c", 2)
    assert done.stdout.count("RPNC") == 2
    eventually(lambda: ping_crosses(lab))


@pytest.mark.live
@pytest.mark.long
@pytest.mark.parametrize("roles", ["a", "b", "relay", "air", "a b", "relay a"])
def test_the_link_comes_back_after_a_kill(lab, roles):
    for role in roles.split():
        lab.processes[role].kill()
        lab.processes[role].wait()
    for role in roles.split():
        lab.start(role)
    eventually(lambda: ping_crosses(lab), 120)
    assert_files_cross(lab, 20_000)
    assert not lab.stopped()


# The two forms of the flowgraph


class Block:
    """Notes how it was made."""

    def __init__(self, kind, arguments, keywords):
        self.description = f"{kind} {arguments} {sorted(keywords.items())}"

    def set_min_output_buffer(self, samples):
        self.description += f" buffer {samples}"


class Blocks:
    """Stands for one of GNU Radio's modules."""

    def __getattr__(self, kind):
        return lambda *arguments, **keywords: Block(kind, arguments, keywords)


class TopBlock:
    def __init__(self, *_, **__):
        self.edges = set()

    def connect(self, *points):
        ports = [point if isinstance(point, tuple) else (point, 0) for point in points]
        names = [(block.description, port) for block, port in ports]
        self.edges |= set(itertools.pairwise(names))


def edges_of(path, class_name, words):
    script = runpy.run_path(str(path))
    options = script["argument_parser"]().parse_args(words)
    return script[class_name](**vars(options)).edges


@pytest.mark.long
def test_the_grc_file_compiles_to_the_same_flowgraph(tmp_path, monkeypatch):
    need_program("grcc")
    command = ["grcc", "--output", tmp_path, FLOWGRAPH.with_suffix(".grc")]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | {"HOME": str(tmp_path)})
    stand_in = types.SimpleNamespace(
        gr=types.SimpleNamespace(top_block=TopBlock, sizeof_gr_complex=8),
        eng_notation=types.SimpleNamespace(num_to_str=str),
        eng_float=float,
        **dict.fromkeys(["blocks", "channels", "zeromq", "firdes", "window", "intx"], Blocks()),
    )
    for name in ("gnuradio", "gnuradio.filter", "gnuradio.fft", "gnuradio.eng_arg"):
        monkeypatch.setitem(sys.modules, name, stand_in)
    for words in ([], ["--prefix=ipc://x", "--rate=2e6", "--snr=7", "--cfo=33"]):
        edges = edges_of(FLOWGRAPH, "Air", words)
        assert len(edges) == 13 and edges == edges_of(tmp_path / "rpnc_air.py", "rpnc_air", words)
