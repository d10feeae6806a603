"""Devices from outside packages. Each is laid out in a folder as pip would, and the first is the manual's example."""

import contextlib
import json
import os
import pickle
import re
import subprocess
import sys

import numpy as np
import pytest

from rpnc import RPNCError
from rpnc.apps.doctor import run_checks
from rpnc.device_kinds.plug_ins import load_plug_ins
from rpnc.lab.live import Lab
from rpnc.lab.sweep import parse_axes
from rpnc.layers import RPNC
from rpnc.radio import RPNCSocket, modulate
from rpnc.radio.devices import open_device
from rpnc.settings import Settings, radio_settings, read_config
from rpnc.toml_file import tomllib
from tests.support import ROOT, rpnc
from tests.test_docs import blocks

MANUAL = ROOT / "docs/extending.md"
OTHER = """
from dataclasses import dataclass
from rpnc.radio import DeviceKind, setting

@dataclass(frozen=True)
class Own:
    other_level: float = setting(None, float, 0, 9)

class Kind(DeviceKind):
    prefix = "other"
    driver = "rpnc_loop:Loop"
    settings = Own
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    site = tmp_path / "site"
    site.mkdir()
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", f"{site}{os.pathsep}{ROOT}")
    modules = []

    def install(package, source, entry_points):
        module = package.replace("-", "_")
        modules.append(module)
        (site / f"{module}.py").write_text(source)
        info = site / f"{module}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text("\n".join(["[rpnc.devices]", *entry_points]))
        load_plug_ins.cache_clear()

    yield install
    load_plug_ins.cache_clear()
    for module in modules:
        sys.modules.pop(module, None)


@pytest.fixture
def loop(install, tmp_path):
    """The example as a device's name. Each pass is a slot with one frame."""
    (source,) = [block for block in blocks(MANUAL, "python") if "DeviceKind" in block]
    project = tomllib.loads(blocks(MANUAL, "toml")[0])["project"]
    install(project["name"], source, [" = ".join(pair) for pair in project["entry-points"]["rpnc.devices"].items()])
    burst = modulate(RPNC(slot_a=1, seq=7, flags="S"))
    np.pad(burst, (500, 49_500 - burst.size)).tofile(tmp_path / "up.cf32")
    return f"loop:{tmp_path}/up.cf32"


def refusal(**values):
    with pytest.raises(RPNCError) as caught:
        open_device(radio_settings(**values), "monitor", "up")
    return str(caught.value)


def test_each_socket_reads_it_with_its_setting_as_a_keyword(loop):
    with RPNCSocket(device=loop, link="up", loop_passes=3) as one:
        with RPNCSocket(device=loop, link="up", loop_passes=3) as other:
            assert [packet.seq for packet in other.sniff(timeout=30)] == [7, 7, 7]
        assert len(one.sniff(timeout=30)) == 3


def test_sniff_reads_it_with_its_setting_from_set(loop):
    done = rpnc("sniff", "--device", loop, "--link", "up", "--set", "loop_passes=2")
    assert done.returncode == 0 and len(done.stdout.splitlines()) == 2, done.stderr


def test_the_doctor_checks_it_with_its_setting_from_a_file(loop, tmp_path):
    (tmp_path / "x.toml").write_text(f'[radio]\ndevice = "{loop}"\nloop_passes = 50\n')
    report = json.loads(rpnc("doctor", "--config", tmp_path / "x.toml", "--json").stdout)
    assert report["settings"] == {"device": loop, "loop_passes": 50}
    assert {check["name"]: check["verdict"] for check in report["checks"]}["radio"] == "ok"


def test_its_setting_is_an_axis_and_reaches_a_worker_that_lacks_the_package(loop):
    assert parse_axes(["Loop-Passes=99:101"]) == {"loop_passes": [99, 100, 101]}
    pickled = pickle.dumps(Settings().updated({"seed": 2, "loop_passes": 3, "swap_iq": True}))
    script = "import pickle, sys; print(*pickle.load(sys.stdin.buffer).updated({'seed': 5}).changes().items())"
    shown = subprocess.check_output([sys.executable, "-c", script], input=pickled, env={"PYTHONPATH": ROOT})
    assert shown == b"('swap_iq', True) ('loop_passes', 3) ('seed', 5)\n"


def test_the_lab_passes_device_settings_to_its_radios_and_not_to_its_air(loop, monkeypatch):
    monkeypatch.setattr(subprocess, "Popen", lambda command, **_: [word for word in command if "--set" in word])
    lab = Lab(Settings().updated({"loop_passes": 3, "tx_gain_db": 5, "snr": 9}), nodes=False)
    lab.name = "x"
    lab.device = "air:x"
    lab.start("relay")
    lab.start("air")
    assert lab.processes == {"relay": ["--set=tx_gain_db=5.0", "--set=loop_passes=3"], "air": ["--set=snr_db=9.0"]}


def test_mistakes_in_using_it_are_named(loop, tmp_path):
    assert "did you mean loop_passes?" in refusal(loop_pases=1)
    assert "loop_passes: 0 is outside 1 to" in refusal(loop_passes=0)
    forms = r"not one of air:NAME, uhd:ARGS, soapy:ARGS, zmq:\S+, file:PATH or loop:ARGS"
    assert re.search(forms, refusal(device="lop:x"))
    assert "nowhere is no file" in refusal(device="loop:nowhere")
    with pytest.raises(RPNCError, match="a loop only plays, so it cannot be the device of role a"):
        RPNCSocket("a", loop)
    (tmp_path / "x.toml").write_text("[air]\nloop_passes = 2")
    with pytest.raises(RPNCError, match=r"belongs in \[radio\]"):
        read_config(tmp_path / "x.toml")


def test_kinds_share_an_inherited_setting_and_an_ability_may_depend_on_the_argument(loop, install):
    source = OTHER.replace("class Own:", "class Own(LoopSettings):")
    source += """
    def __init__(self, argument):
        super().__init__(argument)
        if argument == "rx":
            self.cannot_transmit = "rx only listens"
"""
    install("rpnc-other", "from rpnc_loop import LoopSettings" + source, ["other = rpnc_other:Kind"])
    settings = radio_settings(device=loop.replace("loop:", "other:", 1), loop_passes=2, uplink="915M")
    with pytest.raises(RPNCError, match="this device needs downlink_hz"):
        open_device(settings, "a", "down")
    with pytest.raises(RPNCError, match="rx only listens"):
        open_device(settings.updated({"device": "other:rx"}), "a", "down")
    with contextlib.closing(open_device(settings.updated({"downlink": "868M"}), "a", "down")) as device:
        assert (device.tuning.tx_hz, device.end) == (915e6, 100_000)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("import dataclass", "import dataclass; import absent", "fails to import (ModuleNotFoundError: No module"),
        ("class Own:", "class Own", "fails to import (SyntaxError"),
        ("None, float", "None, list", "read as bool, int, float or str, not list"),
        ("Kind(DeviceKind)", "Kind", "is not a subclass of rpnc.radio.DeviceKind"),
        ('"other"', '"else"', "must set prefix"),
        ("driver =", "drover =", "must set driver"),
        ("rpnc_loop:Loop", "absent:Loop", "absent:Loop fails to import"),
        ("rpnc_loop:Loop", "rpnc.radio:Device", "with recv, send, now and close"),
        ("settings = Own", "settings = {}", "not a dataclass"),
        ("setting(None, float, 0, 9)", "1.0", "not made by rpnc.radio.setting"),
        ("other_level", "Level", "lower-case"),
        *(("other_level", name, f"{name} has a name that RPNC uses") for name in ("rx_gain_db", "mtu", "snr", "link")),
    ],
)
def test_a_faulty_package_is_named_and_harms_no_other_device(loop, install, old, new, cause):
    install("rpnc-other", OTHER.replace(old, new), ["other = rpnc_other:Kind"])
    message = refusal(device="other:x", uplink="915M")
    assert "package rpnc-other" in message and cause in message
    open_device(radio_settings(device=loop, loop_passes=2, rx_gain_db=3), "monitor", "up").close()


def test_a_built_in_prefix_stays_rpncs_own(loop, install):
    install("rpnc-other", OTHER.replace('"other"', '"file"'), ["file = rpnc_other:Kind"])
    with RPNCSocket(device=loop.replace("loop:", "file:", 1), link="up") as sock:
        assert len(sock.sniff(timeout=30)) == 1
    assert "package rpnc-other cannot be used: its prefix is one of RPNC's own" in refusal(other_level=1)


@pytest.mark.parametrize(("prefix", "name"), [("loop", "other_level"), ("other", "loop_passes")])
def test_two_packages_that_clash_are_both_refused(loop, install, prefix, name):
    source = OTHER.replace('"other"', f'"{prefix}"').replace("other_level", name)
    install("rpnc-other", source, [f"{prefix} = rpnc_other:Kind"])
    for message in (refusal(device=loop), refusal(device=prefix), refusal(loop_passes=2)):
        assert "package rpnc-loop" in message and "package rpnc-other" in message


def test_a_fault_is_one_line_for_a_command_and_a_failed_check_for_the_doctor(install):
    install("rpnc-other", "raise RuntimeError('no\\nlibrary')", ["other = rpnc_other:Kind"])
    done = rpnc("sniff", "--device", "other:x")
    assert done.returncode == 1 and done.stderr.count("\n") == 1 and "(RuntimeError: no library)" in done.stderr
    *_, check = run_checks(Settings().updated({"device": "other:x"}))
    assert check.verdict == "fail" and "package rpnc-other" in check.found and "uninstall" in check.remedy


def test_a_damaged_list_of_entry_points_does_not_hide_a_typo(install):
    install("rpnc-other", "", ["no equals sign"])
    assert "did you mean swap_iq?" in refusal(swap_ik=True)
