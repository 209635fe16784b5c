"""`sweep` and its labelled result."""

import inspect
import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from transient.files.pickles import stored
from transient.numerics.accuracy import warn
from transient.numerics.progress import Progress
from transient.planning.sweeps.worker import Outcome, Point, evaluate, recording
from transient.results.tables import data_frame

if TYPE_CHECKING:
    import pandas

MOST_POINTS = 1_000_000

Grid = Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]]


@stored
@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The results of `sweep`, in the order of the grid, whose last name varies fastest.

    Attributes
    ----------
    points : list of dict
        The keywords of each call.
    values : list
        What each call returned; None where it failed.
    failures : dict
        The exception of each point that failed, by its position.
    warnings : dict
        The messages of the `AccuracyWarning`s of each point that issued any, by its position.
    """

    points: list[Point]
    values: list[Any]
    failures: dict[int, BaseException]
    warnings: dict[int, tuple[str, ...]]

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        return f"<Sweep: {len(self):,} points, {len(self.failures):,} failed, {len(self.warnings):,} warned>"

    def to_pandas(self) -> "pandas.DataFrame":
        """One row per point: its parameters, its "value", and the text of any "failure" or "warning".

        A value that is a dict or a named tuple gets a column per field instead. A name that is already taken
        gets an underscore appended.
        """
        rows = range(len(self))
        notes = [
            {
                "failure": _describe(self.failures[i]) if i in self.failures else None,
                "warning": " ".join(self.warnings[i]) if i in self.warnings else None,
            }
            for i in rows
        ]
        results = [{} if i in self.failures else _fields(self.values[i]) for i in rows]
        columns: dict[Any, Any] = {}
        for part in (self.points, results if any(results) else [{"value": None}] * len(self), notes):
            for name in dict.fromkeys(name for row in part for name in row):
                label = name
                while label in columns:
                    label = f"{label}_"
                columns[label] = [_plain(row.get(name)) for row in part]
        return data_frame(columns)


def _fields(value: Any) -> Mapping[Any, Any]:
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return value._asdict()
    return value if isinstance(value, Mapping) else {"value": value}


def _plain(value: Any) -> Any:
    return value.item() if getattr(value, "shape", None) == () else value


def _describe(failure: BaseException) -> str:
    return f"{type(failure).__name__}: {failure}"


def sweep(function: Callable[..., Any], grid: Grid, executor: Any = None) -> Sweep:
    """Call a function at every point of a grid of parameters.

    A point that fails loses no other, and one warning reports all such points. One `AccuracyWarning` stands
    for those of all points. Long work shows its progress on a terminal, and stops at Ctrl-C.

    Parameters
    ----------
    function : callable
        Takes the parameters as keywords. For a process pool, it must be defined at the top level of a module.
    grid : mapping, sequence of mappings or pandas.DataFrame
        Each name with its values, for all their combinations; or the keywords of each point, as dicts or rows.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to run; it is left open. By default, in this thread.

    Returns
    -------
    Sweep
        With `points`, `values`, `failures`, `warnings` and `to_pandas()`.

    Examples
    --------
    >>> from transient import MG1
    >>> from transient.laws import Erlang
    >>> def mean(rate, stages):
    ...     return round(MG1(arrival_rate=rate, service=Erlang(stages, mean=1)).steady_state().mean, 6)
    >>> result = sweep(mean, {"rate": [0.5, 0.8], "stages": [1, 2]})
    >>> result.points[1], result.values
    ({'rate': 0.5, 'stages': 2}, [1.0, 0.875, 4.0, 3.2])
    """
    if not callable(function):
        raise TypeError(f"function must be callable, not {function!r:.60}")
    points = _points(grid)
    _check_keywords(function, points)
    outcomes = [Outcome()] * len(points)
    with Progress("sweeping", "points", len(points)) as progress:

        def finish(position: int, outcome: Outcome) -> None:
            outcomes[position] = outcome
            progress.advance()

        if executor is None:
            with recording():
                for position, point in enumerate(points):
                    finish(position, evaluate(function, point))
        else:
            from transient.planning.sweeps.dispatch import Dispatcher

            Dispatcher(function, points, executor, finish).run()
    failures = {i: one.failure for i, one in enumerate(outcomes) if one.failure is not None}
    warned = {i: one.warnings for i, one in enumerate(outcomes) if one.warnings}
    if failures:
        first = min(failures)
        warnings.warn(
            f"{len(failures):,} of {len(points):,} points failed; the result's failures lists them. "
            f"The first is {points[first]!r:.200}: {_describe(failures[first])}",
            stacklevel=2,
        )
    if warned:
        first = min(warned)
        warn(
            f"{len(warned):,} of {len(points):,} points missed their tolerance; the result's warnings lists "
            f"them. The first is {points[first]!r:.200}: {warned[first][0]}"
        )
    return Sweep(points, [one.value for one in outcomes], failures, warned)


def _listed(name: str, values: Any, cure: str) -> list[Any]:
    """The items, though no more than it takes to see that they are past the limit."""
    try:
        items = None if isinstance(values, str | bytes | Mapping) else iter(values)
    except TypeError:
        items = None
    if items is None:
        raise TypeError(f"{name} must be {cure}, not {values!r:.60}")
    return list(itertools.islice(items, MOST_POINTS + 1))


def _points(grid: Grid) -> list[Point]:
    rows: Iterable[Any]
    if hasattr(grid, "columns") and hasattr(grid, "to_dict"):  # a data frame, which iterates over its labels
        grid = grid.to_dict("records")
    if isinstance(grid, Mapping):
        cure = "a sequence of values (put a single one in a list)"
        axes = [_listed(f"grid[{name!r}]", values, cure) for name, values in grid.items()]
        count = math.prod(map(len, axes))
        rows = (dict(zip(grid, values, strict=True)) for values in itertools.product(*axes))
    else:
        rows = _listed("grid", grid, "a mapping of names to values, or a sequence of dicts")
        count = len(rows)
    if count > MOST_POINTS:
        raise ValueError(f"grid has more than the limit of {MOST_POINTS:,} points; sweep it in parts")
    points = []
    for row in rows:
        if not isinstance(row, Mapping) or not all(isinstance(name, str) for name in row):
            raise TypeError(
                f"each point of grid must map names, as strings, to values, but one is {row!r:.60}"
            )
        points.append(dict(row))
    return points


def _check_keywords(function: Callable[..., Any], points: list[Point]) -> None:
    """Refuse a grid of which the function can take no point, as after a misspelt name."""
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):
        return
    problem = None
    for point in points:
        try:
            signature.bind(**point)
            return
        except TypeError as error:
            problem = problem or f"the names in grid, {list(point)}, must be keywords of function: {error}"
    if problem:
        raise TypeError(problem)
