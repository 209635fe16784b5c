"""What `solve`, `check` and `steady` compute, and what each has to show."""

import math
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from transient.cli.formats import right_digits
from transient.numerics import arguments
from transient.queue import Queue
from transient.results import tables
from transient.results.solution import Solution

NOT_CONVERGED, CHECK_FAILED = 3, 4

_MARGIN = 2  # an error is an estimate, so a digit must survive this many times as much
_STEADY_ERROR = 1e-11  # of a steady state, which has no estimate of its own
_STEADY_TAIL = 1e-6  # where its printed table ends by default


class Report(NamedTuple):
    """A result in every form that may be asked for. The costly forms are made on demand."""

    notes: list[str]
    cells: Callable[[], tables.Cells]
    columns: tables.Columns
    record: Callable[[], dict[str, Any]]
    plot: Callable[[Any], object]
    status: int = 0


def _start(queue: Queue, options: Namespace) -> dict[str, Any]:
    names = [str(phase) for phase in queue.phases]
    phase = None if options.phase is None else queue.phases[arguments.choice("phase", options.phase, names)]
    return {
        "initial": queue.steady_state() if options.initial == "steady" else options.initial,
        "phase": phase,
    }


def _time(t: Any) -> str:
    return repr(float(t)).removesuffix(".0")


def solve(queue: Queue, options: Namespace) -> Report:
    """The levels over time."""
    levels = options.levels and [arguments.whole("levels", level) for level in options.levels]
    n_max = None if options.n_max is None else arguments.whole("n_max", options.n_max)
    if levels and n_max is not None and max(levels) > n_max:
        raise ValueError(f"levels holds {max(levels)}, which is past n_max; raise n_max")
    accuracy = {"method": options.method, "tol": options.tol, "digits": options.digits}
    run = partial(queue.solve, options.t, **_start(queue, options), **accuracy)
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
    fields = ["method", "tol", "phases", "t", "p", "joint", "tail", "mean", "variance", "error", "converged"]
    return Report(
        notes,
        partial(_solution_cells, solution, shown, options.digits and int(options.digits)),
        solution._columns(),
        lambda: {"initial": options.initial, "phase": options.phase} | _fields(solution, fields),
        plots[options.plot_kind],
        0 if solution.converged.all() and solution._mean_converged.all() else NOT_CONVERGED,
    )


def _fields(result: object, names: list[str]) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names}


def _solution_cells(solution: Solution, levels: list[int], digits: int | None) -> tables.Cells:
    places = math.ceil(-math.log10(solution.tol) - 1e-9)
    show = partial(right_digits, places=places if digits else max(places - 1, 1), significant=digits)
    columns = {f"p_{n}": solution.p[:, n] for n in levels}
    if len(columns) == solution.p.shape[1]:
        columns["tail"] = solution.tail
    rounding = 0 if solution.p.dtype == object else 4e-16
    cells = [["t", *columns, "mean", "error"]]
    for i, (t, mean, error) in enumerate(zip(solution.t, solution.mean, solution.error, strict=True)):
        row = [show(column[i], _MARGIN * error + rounding) for column in columns.values()]
        mean_error = _MARGIN * solution._moments.mean_error[i] + rounding * mean
        row += [show(mean, mean_error), f"{float(error):.0e}" if error else "0"]
        cells.append([_time(t), *row])
    if not solution.converged.all():
        for row, word in zip(cells, ["converged", *np.where(solution.converged, "yes", "NO")], strict=True):
            row.append(str(word))
    return cells


def check(queue: Queue, options: Namespace) -> Report:
    """For each time, the difference that comes nearest to what is allowed."""
    accuracy = {"n_max": options.n_max, "method": options.method, "tol": options.tol}
    result = queue.check(
        options.t, **_start(queue, options), **accuracy, rng=arguments.whole("seed", options.seed)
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
    if result.reference != "ode":
        notes.append("Each probability has its own allowance; a row shows the one that comes nearest to it")
    return Report(notes, cells, columns, record.copy, result.plot, status)


def steady(queue: Queue, options: Namespace) -> Report:
    """The equilibrium, level by level."""
    state = queue.steady_state(options.n_max)
    columns, count = state._columns(), len(state.p)
    shown = count if options.n_max is not None else int(np.cumsum(state.p).searchsorted(1 - _STEADY_TAIL)) + 1
    relative = _STEADY_ERROR + (4e-15 / (1 - queue.load) if queue.load < 1 else 0)  # the load's own rounding
    mean, variance = (right_digits(x, relative * max(x, 1), 8) for x in (state.mean, state.variance))
    notes = [f"Steady state: load {queue.load:.6g}, mean {mean}, variance {variance}"]
    beyond = state.tail + state.p[shown:].sum()
    if beyond > _STEADY_ERROR:
        notes.append(f"{beyond:.2g} lies above level {min(shown, count) - 1:,}; --n-max sets the last level")

    def cells() -> tables.Cells:
        rows = zip(*(column[:shown] for column in columns.values()), strict=True)
        return [list(columns), *([str(n), *(right_digits(x, _STEADY_ERROR, 8) for x in p)] for n, *p in rows)]

    record = partial(_fields, state, ["phases", "p", "joint", "tail", "mean", "variance"])
    return Report(notes, cells, columns, record, state.plot)
