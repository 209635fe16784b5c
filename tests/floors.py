"""Print the lowest versions that pyproject.toml allows a user, as requirements for `make floors`."""

import re
import tomllib
from pathlib import Path

FOR_DEVELOPERS = ("dev", "docs", "bench")


def floors(project):
    """Each dependency, and each library of a user's extras, pinned to its lower bound."""
    extras = [lines for name, lines in project["optional-dependencies"].items() if name not in FOR_DEVELOPERS]
    for line in sorted({line for lines in (project["dependencies"], *extras) for line in lines}):
        if line.startswith(project["name"]):
            continue
        if not (found := re.fullmatch(r"([^<>=;]+)>=([^,;]+)[^;]*(;.*)?", line)):
            raise SystemExit(f"pyproject.toml gives {line} no floor; write it as name>=version")
        yield "{}=={}{}".format(*found.groups(""))


if __name__ == "__main__":
    text = Path(__file__).parents[1].joinpath("pyproject.toml").read_text(encoding="utf-8")
    print(*floors(tomllib.loads(text)["project"]), sep="\n")
