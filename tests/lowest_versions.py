"""Print each version floor in pyproject.toml as a pin, for `make test-lowest`."""

import re
import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    for requirements in (project["dependencies"], *project["optional-dependencies"].values()):
        for requirement in requirements:
            if floor := re.fullmatch(r"([\w-]+)(?:\[.*\])?>=(.*)", requirement):
                print(f"{floor[1]}=={floor[2]}")
