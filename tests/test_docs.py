"""The manual's examples run, and its links and tables are whole."""

import os
import re
import subprocess
import sys
from dataclasses import fields

import pytest

from rpnc.device_kinds.registry import BUILT_IN_SETTINGS
from rpnc.setting_fields import is_setting
from rpnc.settings import AirSettings, LinkSettings, RadioSettings, read_config
from tests.support import ROOT, need_root, rpnc

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


TUTORIAL = ROOT / "docs/tutorial.md"


@pytest.mark.live
def test_the_tutorials_python_runs(relayed_air, tmp_path):
    """Its last example makes a TAP, so it runs in an empty network namespace. Without root, the others still run."""
    *examples, with_tap = blocks(TUTORIAL, "python")
    is_root = os.geteuid() == 0
    script = "\n".join(examples + [with_tap] * is_root).replace("rpnc:lab-", f"rpnc:{relayed_air.name}-")
    command = ["unshare", "-n"] * is_root + [sys.executable, "-c", script]
    for attempt in ("first", "second", "third"):  # its bare sockets send only a few frames, so one stall loses them
        (folder := tmp_path / attempt).mkdir()
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=200)
        if done.returncode == 0 and "b'from A'" in done.stdout:
            break
    assert done.returncode == 0 and "b'from A'" in done.stdout, done.stderr
    assert "down heard" in done.stdout or "down recovered" in done.stdout
    assert re.search(r"'dropped': [1-9]", done.stdout)
    need_root()
    assert "b'over the air'" in done.stdout


@pytest.mark.live
def test_the_tutorials_commands_run(relayed_air, tmp_path):
    """But for the window, which tests/cli/test_running_stations.py opens."""
    start, commands = blocks(TUTORIAL, "sh")
    assert start == "rpnc lab --no-nodes\n"  # which is what the fixture does
    printed = ""
    for line in commands.replace("lab-", f"{relayed_air.name}-").splitlines():
        if "--live" not in line:
            done = rpnc(*line.split()[1:], cwd=tmp_path)
            assert done.returncode == 0, done.stderr
            printed += done.stdout
    assert printed.count("sent / RPNC beacon") == 5 and (tmp_path / "relay.png").stat().st_size > 30_000
    assert relayed_air.status("air")["snr_db"] == 8


@pytest.mark.live
@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "options", "output"),
    [
        ("collide", ["--no-nodes"], r"B at 3\.\d dB: b'from B'"),
        ("exchange", ["--no-nodes"], "A got b'from B', B got b'from A'"),
        ("watch", [], r"[1-9]\d* frames on the uplink"),
    ],
)
def test_the_examples_run(name, options, output):
    if not options:
        need_root()
    assert re.search(output, rpnc("lab", *options, "--", sys.executable, ROOT / f"tools/examples/{name}.py").stdout)


def test_the_adaptive_modems_example_runs():
    (example,) = blocks(ROOT / "docs/adaptive.md", "python")
    names = {}
    exec(example, names)
    assert names["got"].users == ("a", "b")


def test_the_settings_page_lists_every_setting_and_its_files_load(tmp_path):
    text = (ROOT / "docs/settings.md").read_text()
    own = [f.name for cls in (RadioSettings, LinkSettings, AirSettings) for f in fields(cls) if is_setting(f)]
    assert not [name for name in (*own, *BUILT_IN_SETTINGS) if f"`{name}`" not in text]
    for block in (block for page in PAGES for block in blocks(page, "toml")):
        if block.startswith("[project]"):  # a package's, which tests/radio/devices/test_plug_ins.py installs
            continue
        (tmp_path / "x.toml").write_text(block)
        assert read_config(tmp_path / "x.toml").radio.uplink_hz


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([\w./-]+)(?:#([\w-]+))?\)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)
            assert not anchor or f"# {anchor.replace('-', ' ')}\n" in (
                page.parent / target
            ).read_text().lower().replace("-", " ").replace("`", "").replace(".", "")
        assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text()
