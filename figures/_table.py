"""The numbers of a figure, read from its lines so that they cannot differ from what is drawn."""

import csv
import itertools
import re
import string
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure


def _words(label: object) -> str:
    """A label without its markup."""
    return " ".join(re.sub(r"[$\\{},]", "", str(label)).replace("−", "-").lstrip("_").split())


def columns(figure: Figure) -> list[tuple[str, list[float]]]:
    """Each curve's values, after the column of x values that it belongs to. Panels are lettered from a."""
    found: list[tuple[str, list[float]]] = []
    x = None
    for letter, ax in zip(string.ascii_lowercase, figure.axes, strict=False):
        prefix, curve = f"{letter}: " * (len(figure.axes) > 1), ""
        for line in ax.lines:
            name, (along, y) = _words(line.get_label()), np.asarray(line.get_xydata()).T.tolist()
            if not y:
                continue
            if line.get_transform() == ax.get_yaxis_transform():  # a level line across the panel
                name, y = f"{name} of {curve}" if name == "steady state" else name, y[:1] * len(x or [0])
            else:
                curve = name
                if along != x:
                    axis = next(
                        filter(None, (a.get_xlabel() for a in ax.get_shared_x_axes().get_siblings(ax)))
                    )
                    found.append(
                        (f"{_words(axis)} for {prefix}{name}" if found else _words(axis), x := along)
                    )
            found.append((prefix + name, y))
    return found


def write_csv(figure: Figure, path: Path) -> None:
    """Write the columns side by side, at full precision. A shorter one ends in empty cells."""
    names, values = zip(*columns(figure), strict=True)
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([names, *itertools.zip_longest(*values)])
