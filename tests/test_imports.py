"""Imports run one way, and the light parts stay light."""

import ast
import subprocess
import sys

import pytest

from tests.support import ROOT

BASE = {"errors", "units", "wire", "heard", "settings", "runtime", "spool", "status"}
RADIO = {"jit", "layers", "radio.phy", "radio.devices", "radio"}
ALLOWED = {
    **{name: set() for name in BASE},
    "settings": {"radio.phy.profile"},
    "jit": set(),
    "layers": set(),
    "radio.phy": {"jit"},
    "air": {"jit"},
    "radio.devices": {"radio.phy", "air.protocol"},
    "radio": RADIO,
    "link": {"layers"},
    "contrib": {"layers", "radio"},
    "lab": RADIO | {"link", "air"},
    "cli": RADIO | {"lab"},
    "__main__": {"cli"},
    "__init__": set(),
}


def part(module):
    return max((name for name in ALLOWED if f"{module}.".startswith(f"{name}.")), key=len, default="__init__")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            yield from (f"{getattr(node, 'module', None) or ''}.{alias.name}".strip(".") for alias in node.names)


def test_imports_run_one_way():
    wrong = []
    for path in (ROOT / "rpnc").rglob("*.py"):
        own = part(".".join(path.relative_to(ROOT / "rpnc").with_suffix("").parts))
        for name in (name.removeprefix("rpnc.") for name in imports(path) if name.startswith("rpnc.")):
            named = any(name.startswith(f"{module}.") or name == module for module in ALLOWED[own] - ALLOWED.keys())
            wrong += (
                [] if named or part(name) in {own, "__init__", *BASE, *ALLOWED[own]} else [f"{path} imports {name}"]
            )
    assert not wrong


def test_nothing_unpickles():
    assert not [path for path in (ROOT / "rpnc").rglob("*.py") if any("pickle" in name for name in imports(path))]


@pytest.mark.parametrize(
    ("module", "absent"),
    [
        ("rpnc.layers", "numba numpy pytun"),
        ("rpnc.cli", "numba numpy scapy"),
        ("rpnc.apps.sniffer, rpnc.radio.sockets.supersocket", "pytun pyroute2"),
    ],
)
def test_an_import_loads_only_what_it_needs(module, absent):
    script = f"import sys, threading, {module};"
    script += f"print(set({absent.split()}) & set(sys.modules), threading.active_count())"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set() 1\n"
