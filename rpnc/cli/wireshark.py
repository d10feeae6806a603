import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from rpnc.errors import RPNCError

_TSHARK_WAIT_S = 60
DISSECTOR = Path(__file__).parents[1] / "wireshark" / "rpnc.lua"


def _folders() -> tuple[Path, list[Path]]:
    """The user's plug-in folder, and extcap folders. Wireshark moved the latter in 4.2."""
    own = Path.home() / ".local/lib/wireshark"
    config = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config", "wireshark")
    plugins, extcaps = own / "plugins", [own / "extcap", config / "extcap"]
    if shutil.which("tshark"):
        command = ["tshark", "-G", "folders"]
        try:
            listing = subprocess.run(command, capture_output=True, text=True, timeout=_TSHARK_WAIT_S).stdout
        except subprocess.TimeoutExpired:
            raise RPNCError(f"`{' '.join(command)}` did not end within {_TSHARK_WAIT_S} s; check tshark") from None
        told = {name.lower(): Path(path) for name, path in re.findall(r"^(.+?):\s+(\S.*)$", listing, re.MULTILINE)}
        plugins = told.get("personal lua plugins", plugins)
        extcaps = [told["personal extcap path"]] if "personal extcap path" in told else extcaps
    return plugins, extcaps


def wireshark(remove: Annotated[bool, Option("--remove", help="Take them out again.")] = False) -> None:
    """Install the Wireshark dissector and live capture for this user."""
    plugins, extcaps = _folders()
    launcher = f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m rpnc extcap "$@"\n'
    files = {plugins / DISSECTOR.name: DISSECTOR.read_text()} | {folder / "rpnc-extcap": launcher for folder in extcaps}
    for path, text in files.items():
        if remove:
            path.unlink(missing_ok=True)
        else:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
            path.chmod(0o755 if text is launcher else 0o644)
        print("Removed" if remove else "Installed", path)
    if not remove:
        print("Restart Wireshark, or try: tshark -i rpnc")
