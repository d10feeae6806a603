"""Imports run one way, as the table in docs/architecture.md says, and the light parts stay light."""

import ast
import re
import subprocess
import sys
from typing import NamedTuple

import pytest

from tests.support import ROOT

PACKAGE = ROOT / "rpnc"
PAGE = (ROOT / "docs/architecture.md").read_text()
FILES = sorted(path.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("*.py"))


class Row(NamedTuple):
    """Each is a file, or a folder with its closing slash."""

    places: tuple[str, ...]
    may_import: tuple[str, ...]


def paths_in(text):
    return tuple(re.findall(r"`([\w/]+(?:\.py|/))`", text))


def section(title):
    return PAGE.split(f"## {title}\n")[1].split("\n## ")[0]


ROWS = [
    Row(paths_in(places), paths_in(may_import))
    for places, may_import in re.findall(r"^\| (`.*?) \|.*\|(.*)\|$", section("Layout"), re.MULTILINE)
]
OPEN_TO_ALL = ROWS[0].places + ROWS[1].places


def row_number(file):
    """A row that names the file itself goes before its folder's."""
    numbers = [number for number, row in enumerate(ROWS) if file in row.places]
    numbers = numbers or [number for number, row in enumerate(ROWS) if file.startswith(row.places)]
    assert len(numbers) == 1, f"{file} needs one row in docs/architecture.md"
    return numbers[0]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            yield from (f"{getattr(node, 'module', None) or ''}.{alias.name}".strip(".") for alias in node.names)


def file_of(name):
    """Of an imported module of ours, or of the one that holds an imported name."""
    words = name.split(".")[1:]
    for file in ("/".join(words) + ".py", "/".join([*words, "__init__.py"])):
        if file in FILES:
            return file
    return file_of(name.rpartition(".")[0])


def imported_files(file):
    return {file_of(name) for name in imports(PACKAGE / file) if name.split(".")[0] == "rpnc"}


def test_imports_follow_the_table():
    wrong = []
    for file in FILES:
        number = row_number(file)
        allowed = OPEN_TO_ALL + ROWS[number].places + ROWS[number].may_import
        for imported in imported_files(file):
            if not imported.startswith(allowed) or row_number(imported) > number:
                wrong.append(f"{file} imports {imported}")
    assert not wrong


def test_the_table_allows_nothing_that_is_not_needed():
    for row in ROWS:
        used = {imported for file in FILES if file.startswith(row.places) for imported in imported_files(file)}
        assert not [place for place in row.may_import if not any(file.startswith(place) for file in used)], row


def test_only_the_lab_can_see_the_true_channel():
    assert [row.places for row in ROWS if "air/medium.py".startswith(row.may_import)] == [("lab/",)]


def test_every_file_that_the_page_names_exists():
    assert paths_in(section("One frame's way"))
    assert not [path for path in paths_in(PAGE) if not (PACKAGE / path).exists() and not (ROOT / path).exists()]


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
