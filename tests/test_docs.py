"""The manual's examples run, and its links and tables are whole."""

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


@pytest.mark.live
def test_the_tutorial_runs(relayed_air, tmp_path):
    script = "\n".join(blocks(ROOT / "docs/tutorial.md", "python")).replace("air:lab", relayed_air.device)
    for attempt in ("first", "second", "third"):  # it sends only a few frames, without ARQ, so one stall loses them
        (folder := tmp_path / attempt).mkdir()
        done = subprocess.run([sys.executable, "-c", script], cwd=folder, capture_output=True, text=True, timeout=200)
        if done.returncode == 0 and "b'from A'" in done.stdout:
            break
    assert done.returncode == 0 and "b'from A'" in done.stdout and "RPNC beacon" in done.stdout, done.stderr


@pytest.mark.live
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
            ).read_text().lower().replace("-", " ").replace("`", "")
        assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text()
