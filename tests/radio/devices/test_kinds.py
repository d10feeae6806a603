"""The code asks a device's kind what it can do, and never which it is."""

import ast
import re

import pytest

from rpnc import RPNCError
from rpnc.device_kinds.registry import BUILT_IN_KINDS
from rpnc.radio.station_group import resolve
from rpnc.settings import radio_settings
from tests.support import ROOT

PREFIX = re.compile(f"({'|'.join(BUILT_IN_KINDS)})(:.*)?")
CLASSES = {name for kind in BUILT_IN_KINDS.values() for name in (kind.__name__, kind.driver.partition(":")[2])}
TESTING_CALLS = {"startswith", "removeprefix", "isinstance", "issubclass"}


def is_test(node):
    if isinstance(node, ast.Call):
        return ast.unparse(node.func).rpartition(".")[2] in TESTING_CALLS
    return isinstance(node, ast.Compare | ast.MatchValue | ast.MatchClass)


def names_a_device(node):
    if isinstance(node, ast.Constant):
        return PREFIX.fullmatch(str(node.value))
    return isinstance(node, ast.Name) and node.id in CLASSES


def prefix_tests(source):
    found = [node for node in ast.walk(ast.parse(source)) if is_test(node) and any(map(names_a_device, ast.walk(node)))]
    # The air's process has the role "air", which is no device.
    return [text for text in map(ast.unparse, found) if not re.search(r"\brole\b.* [!=]= 'air'$", text)]


@pytest.mark.parametrize(
    "line",
    ["kind == 'air'", "kind in ('uhd', 'x')", "name.startswith('file:')", "isinstance(x, Playback)", "x is UsrpKind"],
)
def test_the_guard_sees_a_test_of_a_prefix(line):
    assert prefix_tests(line)


def test_nothing_tests_a_prefix_but_what_is_about_the_air_alone():
    package = ROOT / "rpnc"
    found = {str(path.relative_to(package)): prefix_tests(path.read_text()) for path in package.rglob("*.py")}
    assert {name for name in found if found[name]} == {"cli/air.py", "radio/sockets/air_interfaces.py"}


@pytest.mark.parametrize(
    ("role", "values", "link", "links"),
    [
        ("relay", {"device": "uhd"}, None, ("up",)),
        ("b", {"device": "air:x"}, None, ("down",)),
        ("monitor", {"device": "air:x", "uplink": "1G"}, None, ("up", "down")),
        ("monitor", {"device": "air:x"}, "Up", ("up",)),
        ("monitor", {"device": "UHD:x", "downlink": "1G"}, None, ("down",)),
        ("monitor", {"device": f"file:{ROOT}/tests/stored/uplink-1.sigmf-meta"}, None, ("up",)),
    ],
)
def test_the_links_follow_from_the_role_and_the_device(role, values, link, links):
    assert resolve(role, radio_settings(**values), link)[1] == links


@pytest.mark.parametrize(
    ("values", "link"),
    [
        ({"device": "uhd", "uplink": "1G"}, "both"),
        ({"device": "uhd", "uplink": "1G", "downlink": "2G"}, None),
        ({"device": "file:-", "uplink": "1G"}, None),
    ],
)
def test_a_monitor_of_one_link_must_be_told_which(values, link):
    with pytest.raises(RPNCError, match="carries one link"):
        resolve("monitor", radio_settings(**values), link)
