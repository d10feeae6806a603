"""What the run on the lowest versions rests on."""

import runpy

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from rpnc.cli import app
from tests.support import ROOT

lowest_versions = runpy.run_path(str(ROOT / ".ci/lowest_versions.py"))["lowest_versions"]
SETUP_CFG = """
[options]
install_requires =
    numpy>=1.24
    tomli >= 2.0.1, <3; python_version >= "3.10"
[options.extras_require]
# A remark.
old =
    numpy<2
cluster =
    dask[distributed]>=2023.1
dev =
    pytest
"""


def test_every_floor_becomes_a_pin_and_a_missing_one_is_refused():
    assert lowest_versions(SETUP_CFG) == ["numpy==1.24", "tomli==2.0.1", "dask==2023.1"]
    with pytest.raises(SystemExit, match="no lowest version for dask"):
        lowest_versions(SETUP_CFG.replace(">=2023.1", ""))


def test_our_own_requirements_all_have_floors():
    names = {pin.partition("==")[0] for pin in lowest_versions((ROOT / "setup.cfg").read_text())}
    assert names >= {"scapy", "pyroute2", "matplotlib", "dask"}


@pytest.mark.parametrize("command", sorted(get_command(app).commands))
def test_each_commands_help_prints(command):
    """Some pairs of typer and click fail here alone."""
    result = CliRunner().invoke(app, [command, "--help"])
    assert result.exit_code == 0 and "Usage:" in result.output
