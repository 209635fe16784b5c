"""What `solve`, `check`, `steady`, `passage` and `waiting` compute, and what each has to show."""

import math
import re
from argparse import Namespace
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from transient.cli.formats import right_digits, small_digits
from transient.model.tolerance import tolerance
from transient.numerics import arguments
from transient.queue import Queue
from transient.results import tables
from transient.results.curve import Curve
from transient.results.solution import PROMISED, Solution

NOT_CONVERGED, CHECK_FAILED = 3, 4

MARGIN = 2  # an error is an estimate, so a digit must survive this many times as much
ROUNDING = 4e-16  # of a float, after a few operations
_LEFT_OUT = 1e-290  # more than uniformisation leaves out of any probability
_SMALL_DIGITS = 8  # that it promises
_UNMENTIONED = 1e-11  # a steady state's tail that needs no note
_STEADY_TAIL = 1e-6  # where its printed table ends by default


class Report(NamedTuple):
    """A result in every form that may be asked for. The costly forms are made on demand."""

    notes: list[str]
    cells: Callable[[], tables.Cells]
    columns: tables.Columns
    record: Callable[[], dict[str, Any]]
    plot: Callable[[Any], object]
    status: int = 0
    panels: int = 1  # the Axes that `plot` takes


def start(queue: Any, options: Namespace) -> dict[str, Any]:
    """The keywords `initial` and `phase`."""
    initial = options.initial
    if initial == "steady":
        initial = (queue if isinstance(queue, Queue) else queue._first).steady_state()
    elif initial == "periodic":
        if not getattr(queue, "repeat", False):
            raise ValueError("initial can be 'periodic' only for a schedule with --repeat")
        initial = queue.periodic_state()
    return {
        "initial": initial,
        "phase": None if options.phase is None else _phase(options.phase, queue.phases),
    }


def _phase(text: str, phases: Sequence[Hashable]) -> Hashable:
    """The phase that prints as `text`. Brackets, quotes and spaces may be left out, and so may an enum's class."""
    names, bare = [str(phase) for phase in phases], partial(re.sub, r"""[][()'"\s]|,\)""", "")
    like = [one for one in phases if bare(text) in (bare(str(one)), getattr(one, "name", None))]
    phase = like[0] if len(like) == 1 else phases[arguments.choice("phase", text, names)]
    if phase is None and phases[0] is not None:
        raise ValueError(
            "phase cannot be None, which stands for the first phase; give it another name in the model"
        )
    return phase


def places(tol: float, digits: int | None = None) -> int:
    """The most decimals to print at this tolerance."""
    most = math.ceil(-math.log10(tol) - 1e-9)
    return most if digits else max(most - 1, 1)


def _keeps_small(options: Namespace) -> bool:
    """Whether `error` is relative too. A computed start has lost its own small probabilities."""
    return options.method == "uniformisation" and not isinstance(options.initial, str)


def _small(p: float, error: float) -> str:
    return small_digits(p, (MARGIN * error + ROUNDING) * p + _LEFT_OUT, _SMALL_DIGITS)


def error_text(error: Any) -> str:
    """An error, to one digit."""
    return f"{float(error):.0e}" if error else "0"


def with_verdicts(cells: tables.Cells, converged: Any) -> tables.Cells:
    """The table with a further column, if any row did not converge."""
    words = ["converged", *("yes" if ok else "NO" for ok in converged)]
    return [[*row, word] for row, word in zip(cells, words, strict=True)] if "NO" in words else cells


def _time(t: Any) -> str:
    return repr(float(t)).removesuffix(".0")


def solve(queue: Any, options: Namespace) -> Report:
    """The levels over time."""
    levels = options.levels and [arguments.whole("levels", level) for level in options.levels]
    n_max = None if options.n_max is None else arguments.whole("n_max", options.n_max)
    if levels and n_max is not None and max(levels) > n_max:
        raise ValueError(f"levels holds {max(levels)}, which is past n_max; raise n_max")
    accuracy = {"method": options.method, "tol": options.tol, "digits": options.digits}
    run = partial(queue.solve, options.t, **start(queue, options), **accuracy)
    solution = run(n_max=n_max)
    if levels and max(levels) >= solution.p.shape[1]:
        solution = run(n_max=max(levels))
    count = solution.p.shape[1]
    shown = levels or list(range(count if count <= (5 if n_max is None else 11) else 5))
    notes = [solution._summary()]
    if len(set(shown)) < count:
        notes.append(
            f"{len(shown)} of the {count:,} levels are shown; --levels chooses, and --csv writes all"
        )
    plots: dict[str, Callable[[Any], object]] = {
        "levels": partial(solution.plot, levels=levels),
        "mean": solution.plot_mean,
        "heatmap": solution.plot_heatmap,
    }
    small = _keeps_small(options) and solution.method == options.method
    fields = ["method", "tol", "phases", "t", "p", "joint", "tail", "mean", "variance", "error", "converged"]
    return Report(
        notes,
        partial(_solution_cells, solution, shown, options.digits and int(options.digits), small),
        solution._columns(),
        lambda: {"initial": options.initial, "phase": options.phase} | _fields(solution, fields),
        plots[options.plot_kind],
        0 if solution.converged.all() and solution._mean_converged.all() else NOT_CONVERGED,
    )


def _fields(result: object, names: list[str]) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names}


def _solution_cells(solution: Solution, levels: list[int], digits: int | None, small: bool) -> tables.Cells:
    show = partial(right_digits, places=places(solution.tol, digits), significant=digits)
    columns = {f"p_{n}": solution.p[:, n] for n in levels}
    if len(columns) == solution.p.shape[1]:
        columns["tail"] = solution.tail
    rounding = 0 if solution.p.dtype == object else ROUNDING
    cells = [["t", *columns, "mean", "error"]]
    for i, (t, mean, error) in enumerate(zip(solution.t, solution.mean, solution.error, strict=True)):
        row = [
            _small(p[i], error) if small else show(p[i], MARGIN * error + rounding) for p in columns.values()
        ]
        mean_error = MARGIN * solution._moments.mean_error[i] + rounding * mean
        row += [show(mean, mean_error), error_text(error)]
        cells.append([_time(t), *row])
    return with_verdicts(cells, solution.converged)


def check(queue: Any, options: Namespace) -> Report:
    """For each time, the difference that comes nearest to what is allowed."""
    accuracy = {"n_max": options.n_max, "method": options.method, "tol": options.tol}
    result = queue.check(
        options.t, **start(queue, options), **accuracy, rng=arguments.whole("seed", options.seed)
    )
    gap, band = result._nearest_to_band()
    passed = (gap <= band) & result.solution.converged
    columns = {"t": options.t, "difference": gap, "allowed": band, "passed": passed}

    def cells() -> tables.Cells:
        rows = zip(*columns.values(), strict=True)
        return [
            list(columns),
            *([_time(t), f"{a:.1e}", f"{b:.1e}", "yes" if ok else "NO"] for t, a, b, ok in rows),
        ]

    record = _fields(result, ["passed", "reference", "max_difference", "escaped"])
    record |= {"t": options.t, "difference": gap, "allowed": band, "converged": result.solution.converged}
    status = 0 if result.passed else CHECK_FAILED
    notes = [repr(result)[1:-1]]
    if result.reference == "simulation":
        notes.append("Each probability has its own allowance; a row shows the one that comes nearest to it")
    return Report(notes, cells, columns, record.copy, result.plot, status)


def steady(queue: Any, options: Namespace) -> Report:
    """The equilibrium, level by level."""
    if not isinstance(queue, Queue):
        raise ValueError("a Schedule has no steady state; if it repeats, use solve with --initial periodic")
    state = queue.steady_state(options.n_max)
    columns, count = state._columns(), len(state.p)
    shown = count if options.n_max is not None else int(np.cumsum(state.p).searchsorted(1 - _STEADY_TAIL)) + 1
    error, relative = MARGIN * state.error + ROUNDING, PROMISED * state.error + ROUNDING
    mean, variance = (right_digits(x, relative * max(x, 1), 8) for x in (state.mean, state.variance))
    notes = [f"Steady state: load {queue.load:.6g}, mean {mean}, variance {variance}"]
    if not state.converged:
        notes[0] += f"; {tables.verdict(False, state.error)}"
    beyond = state.tail + state.p[shown:].sum()
    if beyond > max(error, _UNMENTIONED):
        notes.append(f"{beyond:.2g} lies above level {min(shown, count) - 1:,}; --n-max sets the last level")

    def cells() -> tables.Cells:
        rows = zip(*(column[:shown] for column in columns.values()), strict=True)
        return [list(columns), *([str(n), *(right_digits(x, error, 8) for x in p)] for n, *p in rows)]

    record = partial(
        _fields, state, ["phases", "p", "joint", "tail", "mean", "variance", "error", "converged"]
    )
    return Report(notes, cells, columns, record, state.plot, 0 if state.converged else NOT_CONVERGED)


def passage(queue: Any, options: Namespace) -> Report:
    """The chance that a level has been reached by each time."""
    asked = _fields(options, ["to", "direction", "method"])
    curve = queue.first_passage(options.t, **start(queue, options), **asked, tol=options.tol)
    return _curve_report(curve, queue, options, asked, _keeps_small(options))


def waiting(queue: Any, options: Namespace) -> Report:
    """The chance that one who arrives at each time waits at most x."""
    curve = queue.waiting_cdf(options.t, options.x, **start(queue, options), tol=options.tol)
    return _curve_report(curve, queue, options, {"x": options.x}, False)


def _curve_report(curve: Curve, queue: Any, options: Namespace, asked: dict[str, Any], small: bool) -> Report:
    axes = {"t": curve.t} | ({} if curve.x is None else {"x": curve.x})
    parts = _fields(curve, ["value", "error", "converged"])
    grid = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
    columns = {name: np.ravel(part) for name, part in (grid | parts).items()}
    tol = tolerance(options.tol, queue._rules.laws if isinstance(queue, Queue) else ())

    def cells() -> tables.Cells:
        rows = [[*axes, "probability", "error"]]
        for *point, p, error, _ in zip(*columns.values(), strict=True):
            text = _small(p, error) if small else right_digits(p, MARGIN * error + ROUNDING, places(tol))
            rows.append([*map(_time, point), text, error_text(error)])
        return with_verdicts(rows, columns["converged"])

    record = _fields(options, ["initial", "phase"]) | asked | {"tol": tol} | axes | parts
    status = 0 if curve.converged.all() else NOT_CONVERGED
    summary = f"{curve.label}: {tables.times_text(curve.t)}; {tables.verdict(curve.converged, curve.error, 'points')}"
    return Report([summary], cells, columns, record.copy, curve.plot, status)
