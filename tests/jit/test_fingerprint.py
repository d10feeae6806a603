"""An edit to anything that a kernel holds makes it compile again."""

import ast
import os
import shutil
import subprocess
import sys

import pytest

from rpnc.jit.fingerprint import fingerprint, sources
from tests.support import ROOT


def write(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


@pytest.mark.parametrize(
    ("line", "edited"),
    [
        ("from rpnc.plain import X", "rpnc/plain.py"),
        ("from rpnc import plain", "rpnc/plain.py"),
        ("from rpnc import (\n    folder,  # a remark\n    plain as other,\n)", "rpnc/plain.py"),
        ("import rpnc.plain", "rpnc/plain.py"),
        ("from rpnc.folder import X", "rpnc/folder/__init__.py"),
        ("from rpnc import folder", "rpnc/folder/__init__.py"),
        ("from rpnc.folder import Y", "rpnc/folder/inner.py"),
    ],
)
def test_each_form_of_import_is_followed_even_round_a_circle(tmp_path, line, edited):
    files = {
        "rpnc/__init__.py": "",
        "rpnc/kernels.py": line,
        "rpnc/plain.py": "X = 1",
        "rpnc/folder/__init__.py": "from rpnc.folder.inner import Y\nX = 1",
        "rpnc/folder/inner.py": "from rpnc import folder\nY = 1",
        "rpnc/unused.py": "Z = 1",
    }

    def after_editing(name):
        root = tmp_path / name.replace("/", "_")
        write(root, files | {name: files[name] + "\nW = 2"})
        return fingerprint(root / "rpnc/kernels.py", root)

    write(tmp_path, files)
    before = fingerprint(tmp_path / "rpnc/kernels.py", tmp_path)
    assert after_editing(edited) != before
    assert after_editing("rpnc/unused.py") == before


def imported_files(path):
    """By Python's own parser, which also sees the forms of import that the fingerprint does not follow."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names = [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
        elif isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        else:
            continue
        for name in names:
            stem = ROOT / name.replace(".", "/")
            yield from (file for file in (stem.with_suffix(".py"), stem / "__init__.py") if file.exists())


def test_every_module_behind_our_kernels_is_followed():
    with_kernels = [path for path in (ROOT / "rpnc").rglob("*.py") if "\n@kernel\n" in path.read_text()]
    assert ROOT / "rpnc/radio/phy/ofdm.py" in with_kernels
    for path in with_kernels:
        followed = set(sources(path))
        assert {file for source in followed for file in imported_files(source)} <= followed, path
    assert ROOT / "rpnc/profiles.py" in sources(ROOT / "rpnc/radio/phy/ofdm.py")


def test_a_cached_kernel_sees_a_new_constant_in_a_package(tmp_path):
    shutil.copytree(ROOT / "rpnc/jit", tmp_path / "rpnc/jit")
    sample = "from rpnc import sizes\nfrom rpnc.jit.cache import kernel\n@kernel\ndef size():\n    return sizes.SIZE"
    write(tmp_path, {"rpnc/__init__.py": "", "rpnc/sample.py": sample})
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)}
    for size in (1, 22):
        write(tmp_path, {"rpnc/sizes/__init__.py": f"SIZE = {size}"})
        command = [sys.executable, "-c", "from rpnc.sample import size; print(size())"]
        assert int(subprocess.check_output(command, cwd=tmp_path, env=variables)) == size
        assert list((tmp_path / "cache").rglob("*.nbc"))
