"""Reading measured durations: the time for a million rows, and false alarms of the search for summary rows."""

import itertools
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks._measure import milliseconds, print_table, race
from transient.laws import Empirical

_ROWS = 1_000_000
# The header, the form of a row, the keywords of from_file, and those of loadtxt for the same or a like column.
_LAYOUTS = {
    "one column": ("minutes", "{x:.3f}", {}, {}),
    "one column, 17 digits": ("minutes", "{x!r}", {}, {}),
    "one column, whole numbers": ("seconds", "{s}", {}, {}),
    "four columns": ("id,agent,minutes,s", "{i},A{a},{x:.3f},{s}", {"column": "minutes"}, {"usecols": 2}),
    "four columns, quoted": (
        "id,agent,minutes,s",
        '{i},"Doe, J{a}",{x:.3f},{s}',
        {"column": "minutes"},
        {"usecols": 2, "quotechar": '"'},
    ),
    "h:mm:ss, beside loadtxt on a column of numbers": (
        "id,time,minutes",
        "{i},0:{m:02}:{a:02},{x:.3f}",
        {"column": "time", "unit": "min"},
        {"usecols": 2},
    ),
}
_SIZES = {"3 to 5": (3, 5), "6 to 20": (6, 20), "21 to 1,000": (21, 1000)}


def _times(path: Path) -> Iterator[list[object]]:
    minutes = np.random.default_rng(0).exponential(4, _ROWS).tolist()
    for name, (header, row, ours, theirs) in _LAYOUTS.items():
        rows = (row.format(i=i, a=i % 60, x=x, s=int(60 * x), m=int(x) % 60) for i, x in enumerate(minutes))
        path.write_text("\n".join([header, *rows, ""]))
        read, loaded = race(
            partial(Empirical.from_file, path, **ours),
            partial(np.loadtxt, path, skiprows=1, delimiter=",", **theirs),
            budget=2,
        )
        yield [name, milliseconds(read), milliseconds(loaded), f"{read / loaded:.1f}×"]


def _good_file(rng: np.random.Generator, rows: int, places: int) -> tuple[str, int]:
    """Durations with no summary among them, alone or beside labels, and the position of their column."""
    shape = rng.choice([rng.exponential(1, rows), rng.lognormal(0, 1.5, rows), rng.gamma(8, 1 / 8, rows)])
    step = rng.choice([1, 1, 1, 5]) / 10**places
    values = np.ceil(shape * rng.choice([1, 4, 30, 200]) / step) * step
    labels = [
        [""] * rows,
        [f"{i + 1}," for i in range(rows)],
        rng.choice(["Al,", "Bo,", "Maximilian,", "Ida Lee,", ","], rows, p=[0.4, 0.3, 0.15, 0.1, 0.05]),
    ][kind := rng.integers(3)]
    lines = (f"{label}{value:.{places}f}" for label, value in zip(labels, values, strict=True))
    return "\n".join(["who,time" if kind else "time", *lines]), int(kind > 0)


def _alarms(path: Path, files: int = 1000) -> Iterator[list[object]]:
    rng = np.random.default_rng(1)
    seen: Counter[tuple[str, str]] = Counter()
    for places, (size, (least, most)), _ in itertools.product(range(3), _SIZES.items(), range(files)):
        text, column = _good_file(rng, round(least * (most / least) ** rng.random()), places)
        path.write_text(text)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                Empirical.from_file(path, column)
            except ValueError:
                seen[size, "refused"] += 1
        seen[size, "warned"] += bool(caught)
    return ([size, seen[size, "refused"], seen[size, "warned"]] for size in _SIZES)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "times.csv")
        print_table("A million rows", ("file", "`from_file`", "`numpy.loadtxt`", "ratio"), _times(path))
        print_table("Good files, 3,000 of each size", ("rows", "refused", "warned of"), _alarms(path))
