"""Which source files a kernel is made from.

numba watches only a function's own file. But a kernel also holds the helpers and the constants that its module
imports, so numba would go on running the old code after an edit to one of those. The cache's folder is therefore
named by a digest of the module and of every `rpnc` module that it imports, directly or not.
"""

import functools
import hashlib
import re
from pathlib import Path

_ROOT = Path(__file__).parents[2]
# Parsing each file would slow every start. These do not match a relative import, and a test checks that we have none.
_FROM_IMPORT = re.compile(r"^ *from (rpnc[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_PLAIN_IMPORT = re.compile(r"^ *import (rpnc[\w.]*)", re.MULTILINE)


@functools.cache
def _text(source: Path) -> str:
    return source.read_text(encoding="utf-8")


@functools.cache
def _file_of(name: str, root: Path) -> Path | None:
    """The file of a module or package. None if the name is something else, such as a function."""
    stem = root.joinpath(*name.split("."))
    for file in (stem / "__init__.py", stem.with_suffix(".py")):
        if file.is_file():
            return file
    return None


@functools.cache
def _imported_by(source: Path, root: Path) -> list[Path]:
    names = _PLAIN_IMPORT.findall(_text(source))
    for module, members in _FROM_IMPORT.findall(_text(source)):
        names.append(module)
        file = _file_of(module, root)
        if file and file.name == "__init__.py":  # what comes from a package may itself be a module
            names += [f"{module}.{member}" for member in re.findall(r"\w+", members)]
    files = [_file_of(name, root) for name in names]
    return [file for file in files if file]


def sources(source: Path, root: Path = _ROOT) -> list[Path]:
    """A module's file and those of all the `rpnc` modules behind it, each once. `root` is the folder above `rpnc`."""
    found = [source]
    for file in found:  # the list grows as we go
        for imported in _imported_by(file, root):
            if imported not in found:
                found.append(imported)
    return found


@functools.cache
def fingerprint(source: Path, root: Path = _ROOT) -> str:
    text = "".join(_text(file) for file in sources(source, root))
    return hashlib.sha256(text.encode()).hexdigest()[:16]
