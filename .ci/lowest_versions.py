"""Print pip constraints that hold each requirement of setup.cfg, extras too, at the lowest version that it allows."""

import configparser
import re
import sys
from pathlib import Path

TOOLS_EXTRA = "dev"  # RPNC does not run on these, so they need no floor


def lowest_versions(setup_cfg: str) -> list[str]:
    config = configparser.ConfigParser()
    config.read_string(setup_cfg)
    groups = {"install_requires": config["options"]["install_requires"], **config["options.extras_require"]}
    floors, needed = {}, set()
    for group, lines in groups.items():
        for line in lines.strip().splitlines():
            requirement = line.partition(";")[0]  # a marker may compare versions too
            name = re.split(r"[^\w.-]", requirement)[0]
            if floor := re.search(r">=\s*([\w.]+)", requirement):
                floors[name] = floor[1]
            if group != TOOLS_EXTRA:
                needed.add(name)
    if unbounded := sorted(needed - floors.keys()):
        sys.exit(f"setup.cfg gives no lowest version for {', '.join(unbounded)}; add one, as in >=1.2")
    return [f"{name}=={version}" for name, version in floors.items()]


if __name__ == "__main__":
    print(*lowest_versions((Path(__file__).parents[1] / "setup.cfg").read_text()), sep="\n")
