"""Labels that always draw: valid mathtext stays mathtext, and anything else is shown as typed."""

from functools import lru_cache

import matplotlib
from matplotlib.cbook import is_math_text
from matplotlib.mathtext import MathTextParser


def shown(label: object) -> str:
    """The text to give matplotlib for `label`. It can be joined to other text, and passed through here again."""
    settings = matplotlib.rcParams
    if settings["text.usetex"] or not settings["text.parse_math"]:
        return str(label)
    return "\n".join(map(_line, str(label).split("\n")))


@lru_cache(maxsize=256)
def _line(line: str) -> str:
    if line.count("$") == line.count(r"\$"):
        return line
    try:
        if is_math_text(line):
            MathTextParser("path").parse(line)
            return line
    except (ValueError, RecursionError):
        pass
    return line.replace("$", r"\$")
