"""The manual's examples run, and its links and tables are whole."""

import code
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


def as_typed(examples):
    """The user ends each example with an empty line."""
    return "".join(f"{example}\n" for example in examples)


def type_into_python(text, prefix=(), **options):
    """Gives what it printed. The prompt goes on after an error and exits with 0, so only its messages tell."""
    command = [*prefix, sys.executable, "-q", "-i"]
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONSTARTUP"}
    done = subprocess.run(command, input=text, capture_output=True, text=True, timeout=200, env=environment, **options)
    assert done.returncode == 0 and not re.search(r'Traceback|File "<stdin', done.stderr), done.stderr
    return done.stdout


@pytest.mark.parametrize("wrong", ["if True:\n    pass\nx = 1\n", "assert False\n"])
def test_an_error_at_the_prompt_is_noticed(wrong):
    with pytest.raises(AssertionError, match=r"SyntaxError|AssertionError"):
        type_into_python(wrong)


def test_the_prompt_accepts_every_example():
    """It needs an empty line after an indented block, and none within one. The plug-in of extending.md is a file."""
    examples = [example for page in PAGES for example in blocks(page, "python") if "DeviceKind" not in example]
    assert len(examples) > 10
    statement = []
    for line in as_typed(examples).splitlines():
        statement.append(line)
        if code.compile_command("\n".join(statement)):
            statement = []
    assert not statement


@pytest.mark.live
def test_the_tutorials_python_runs_as_typed(relayed_air, tmp_path):
    """Its last example makes a TAP, so it runs in an empty network namespace. Without root, the others still run."""
    *examples, with_tap = blocks(TUTORIAL, "python")
    is_root = os.geteuid() == 0
    if is_root:
        examples.append(with_tap)
    text = as_typed(examples).replace("rpnc:lab-", f"rpnc:{relayed_air.name}-")
    printed = type_into_python(text, prefix=["unshare", "-n"] if is_root else [], cwd=tmp_path)
    assert re.search(r"(\d+) a b'from A'\n\1 b b'from B'", printed)
    assert "down heard" in printed or "down recovered" in printed
    assert re.search(r"'dropped': [1-9]", printed)
    need_root()
    assert "b'over the air'" in printed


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


def test_the_adaptive_modems_example_runs_as_typed():
    (example,) = blocks(ROOT / "docs/adaptive.md", "python")
    assert type_into_python(as_typed([example, "got.users\n"])) == "('a', 'b')\n"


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
