"""`sweep` and its labelled result."""

import inspect
import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sized
from contextlib import ExitStack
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
    unfinished : tuple of int
        The positions that a stopped sweep did not get to. Their values are None.
    """

    points: list[Point]
    values: list[Any]
    failures: dict[int, BaseException]
    warnings: dict[int, tuple[str, ...]]
    unfinished: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        rest = f", {len(self.unfinished):,} unfinished" if self.unfinished else ""
        return f"<Sweep: {len(self):,} points, {len(self.failures):,} failed, {len(self.warnings):,} warned{rest}>"

    def to_pandas(self) -> "pandas.DataFrame":
        """One row per point: its parameters, its "value", and the text of any "failure" or "warning".

        A value that is a dict or a named tuple gets a column per field instead. A name that is already taken
        gets an underscore appended.
        """
        rows = range(len(self))
        failed = dict.fromkeys(self.unfinished, "unfinished") | {
            i: _describe(x) for i, x in self.failures.items()
        }
        notes = [
            {
                "failure": failed.get(i),
                "warning": " ".join(self.warnings[i]) if i in self.warnings else None,
            }
            for i in rows
        ]
        results = [{} if i in failed else _fields(self.values[i]) for i in rows]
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


def sweep(function: Callable[..., Any], grid: Grid, executor: Any = None, *, checkpoint: Any = None) -> Sweep:
    """Call a function at every point of a grid of parameters.

    A point that fails loses no other, and one warning reports all such points. One `AccuracyWarning` stands
    for those of all points. Long work shows its progress on a terminal. Whatever stops the sweep, such as
    Ctrl-C or the loss of a cluster, carries the finished points as its attribute `sweep`.

    Parameters
    ----------
    function : callable
        Takes the parameters as keywords. For a process pool, it must be defined at the top level of a module.
    grid : mapping, sequence of mappings or pandas.DataFrame
        Each name with its values, for all their combinations; or the keywords of each point, as dicts or rows.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to run; it is left open. By default, in this thread.
    checkpoint : str or path, optional
        A file to which each result is added as it comes. Points that it already holds are not computed again.

    Returns
    -------
    Sweep
        With `points`, `values`, `failures`, `warnings`, `unfinished` and `to_pandas()`.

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
    outcomes: dict[int, Outcome] = {}
    try:
        _run(function, points, executor, checkpoint, outcomes)
    except BaseException as stop:
        vars(stop)["sweep"] = _gathered(points, outcomes)
        if outcomes:
            stop.add_note(
                f"{len(outcomes):,} of {len(points):,} points had finished. They are in this exception's `sweep`, "
                "which at a prompt is sys.last_value.sweep. "
                + (
                    "To keep them in a file, pass checkpoint."
                    if checkpoint is None
                    else "Call sweep again to go on."
                )
            )
        raise
    result = _gathered(points, outcomes)
    failures, warned = result.failures, result.warnings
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
    return result


def _run(
    function: Callable[..., Any], points: list[Point], executor: Any, path: Any, outcomes: dict[int, Outcome]
) -> None:
    """Fill `outcomes`, so that they outlast an exception."""
    with ExitStack() as stack:
        checkpoint = None
        if path is not None:
            from transient.planning.sweeps.checkpoint import Checkpoint

            checkpoint = stack.enter_context(Checkpoint(path, function, points))
            outcomes |= checkpoint.found
        rest = {position: point for position, point in enumerate(points) if position not in outcomes}
        progress = stack.enter_context(Progress("sweeping", "points", len(rest)))

        def finish(position: int, outcome: Outcome) -> None:
            outcomes[position] = outcome
            if checkpoint is not None:
                checkpoint.keep(position, outcome)
            progress.advance()

        if executor is None:
            with recording():
                for position, point in rest.items():
                    finish(position, evaluate(function, point))
        else:
            from transient.planning.sweeps.dispatch import Dispatcher

            Dispatcher(function, rest, executor, finish, lambda: progress.advance(0)).run()


def _gathered(points: list[Point], outcomes: dict[int, Outcome]) -> Sweep:
    blank = Outcome()
    listed = [outcomes.get(i, blank) for i in range(len(points))]
    return Sweep(
        points,
        [one.value for one in listed],
        {i: one.failure for i, one in enumerate(listed) if one.failure is not None},
        {i: one.warnings for i, one in enumerate(listed) if one.warnings},
        tuple(i for i, one in enumerate(listed) if one is blank),
    )


def _within_limit(count: float) -> None:
    if count > MOST_POINTS:
        raise ValueError(f"grid has more than the limit of {MOST_POINTS:,} points; sweep it in parts")


def _listed(name: str, values: Any, cure: str, each: int = 1) -> list[Any]:
    """The items, of which `each` makes so many points. No more are read than it takes to see the limit passed."""
    try:
        items = None if isinstance(values, str | bytes | Mapping) else iter(values)
    except TypeError:
        items = None
    if items is None:
        raise TypeError(f"{name} must be {cure}, not {values!r:.60}")
    try:
        _within_limit(each * len(values) if isinstance(values, Sized) else 0)
    except OverflowError:  # too long for len
        _within_limit(math.inf)
    listed = list(itertools.islice(items, MOST_POINTS // each + 1))
    _within_limit(each * len(listed))
    return listed


def _points(grid: Grid) -> list[Point]:
    rows: Iterable[Any]
    if hasattr(grid, "columns") and hasattr(grid, "to_dict"):  # a data frame, which iterates over its labels
        _within_limit(len(grid))  # type: ignore[arg-type]
        grid = grid.to_dict("records")
    if isinstance(grid, Mapping):
        cure = "a sequence of values (put a single one in a list)"
        axes: list[list[Any]] = []
        for name, values in grid.items():
            axes.append(_listed(f"grid[{name!r}]", values, cure, math.prod(map(len, axes)) or 1))
        rows = (dict(zip(grid, values, strict=True)) for values in itertools.product(*axes))
    else:
        rows = _listed("grid", grid, "a mapping of names to values, or a sequence of dicts")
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
    for names in dict.fromkeys(map(tuple, points)):
        try:
            signature.bind(**dict.fromkeys(names))
            return
        except TypeError as error:
            problem = problem or f"the names in grid, {list(names)}, must be keywords of function: {error}"
    if problem:
        raise TypeError(problem)
