"""Prints, as constraints for pip, the lowest versions that a pyproject.toml lets a user have."""

import re
import sys
import tomllib
from pathlib import Path

FOR_DEVELOPERS = ("dev", "test")


def floors(project):
    extras = project["optional-dependencies"]
    wanted = [each for name in extras if name not in FOR_DEVELOPERS for each in extras[name]]
    bounds = (re.match(r"([\w.-]+).*>=\s*([\w.]+)", x) for x in project["dependencies"] + wanted)
    return [f"{bound[1]}=={bound[2]}" for bound in bounds if bound]


if __name__ == "__main__":
    print(*floors(tomllib.loads(Path(sys.argv[1]).read_text())["project"]), sep="\n")
