"""What `totals` and `staff` compute, and what each has to show."""

import bisect
import math
from argparse import Namespace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

import transient
from transient.cli import commands, formats
from transient.cli.commands import MARGIN, NOT_CONVERGED, ROUNDING, Report
from transient.numerics import arguments
from transient.planning.steps import begins
from transient.questions.totals.sums import MOST_PERIODS
from transient.results import tables
from transient.results.solution import PROMISED
from transient.results.totals import Totals

_AMOUNTS = ("mean", "arrivals", "mean_wait")  # whose error is relative; the other figures are shares
_PLAN_PLACES = 4  # keeps a plan within the width of a terminal
_NEAR = 1e-12  # times so close, relatively, are one
_AXIS_LETTERS = 42  # that fit along the time axis, with the space between labels


def totals(model: Any, options: Namespace) -> Report:
    """What is expected over each period."""
    edges, start = _edges(model, options), commands.start(model, options)
    result = model.totals(edges, **start, within=options.within, tol=options.tol)
    for name in options.figures or ():
        arguments.choice("figures", name, list(result._figures()))
    plot = partial(result.plot, figures=options.figures)
    report = _report(model, options, result, result._columns(), commands.places(result.tol), plot)
    return report._replace(notes=[f"Totals: {result._summary()}", *report.notes])


def staff(model: Any, options: Namespace) -> Report:
    """The fewest servers for each period."""
    edges = _edges(model, options)
    if isinstance(options.initial, str):
        raise ValueError(f"initial cannot be {options.initial!r}, which depends on the staff; give a level")
    untold = isinstance(options.model, type) and "servers" in options and options.servers is None
    if untold and (edges[0] > 0 or edges[-1] < model.duration * (1 - _NEAR)):
        raise ValueError(
            "between leaves out a part of the schedule; give the staff of that part as --servers"
        )
    plan = model.staffed(edges, within=options.within, share=options.share, initial=options.initial)
    report = _report(model, options, plan.totals, plan._columns(), _PLAN_PLACES, plan.plot)
    target = f"Target: {100 * plan.share:.10g}% answered within {options.within:g} in every period"
    work = f"servers × time = {plan.servers @ np.diff(edges):.10g}"
    return report._replace(
        notes=[repr(plan)[1:-1], f"{target}; {work}", *report.notes],
        record=lambda: {"share": plan.share, "servers": plan.servers} | report.record(),
        panels=3,
    )


def _edges(model: Any, options: Namespace) -> NDArray:
    """The edges of the periods. By default they are those of the steps."""
    if options.between is not None:
        return options.between
    if isinstance(model, transient.Queue) or model.duration == math.inf:
        raise ValueError("the model has no end; give the edges of the periods as --between")
    if options.period is None:
        return np.unique([*begins(model.steps), model.duration])
    length = Fraction(str(arguments.number("period", options.period, positive=True)))
    if (count := model.duration / float(length) * (1 - _NEAR)) > MOST_PERIODS:
        raise ValueError(f"period makes more than the limit of {MOST_PERIODS:,} periods; give a longer one")
    return np.array([*(float(i * length) for i in range(math.ceil(count))), model.duration])


def _starts(model: Any, labels: list[str], times: NDArray) -> list[str]:
    """The times as the file of counts has them. One inside an interval is written as 08:00+10."""
    marks, end, found = begins(model.steps), model.duration, []
    for t in times.tolist():
        slack = _NEAR * t
        t -= math.floor((t + slack) / end) * end
        i = max(bisect.bisect_right(marks, t + slack) - 1, 0)
        found.append(labels[i] + (f"+{t - marks[i]:.6g}" if t - marks[i] > slack else ""))
    return found


def _figure(name: str, value: float, error: float, places: int) -> str:
    if math.isnan(value):
        return formats.MEANINGLESS
    slack = (PROMISED * error + ROUNDING) * max(value, 1) if name in _AMOUNTS else MARGIN * error + ROUNDING
    return formats.right_digits(value, slack, places)


def _report(
    model: Any, options: Namespace, result: Totals, columns: dict[str, NDArray], places: int, plot: Any
) -> Report:
    figures, notes = result._figures(), []
    starts = _starts(model, options.labels, result.between[:-1]) if options.labels else []
    if starts:
        columns = {"start": np.array(starts)} | columns
        notes.append(f"Times are in {options.unit} from {options.labels[0]}")

    def cell(name: str, i: int) -> str:
        value = columns[name][i]
        if name in figures:
            return _figure(name, value, result.error[i], places)
        if name == "error":
            return commands.error_text(value)
        return f"{value:.10g}" if name in ("from", "to") else str(value)

    def cells() -> tables.Cells:
        rows = ([cell(name, i) for name in columns] for i in range(len(result.mean)))
        return commands.with_verdicts([list(columns), *rows], result.converged)

    def draw(axes: Any) -> None:
        plot(axes)
        if starts:
            from transient.plots.text import shown

            every = math.ceil(len(starts) / max(_AXIS_LETTERS // (max(map(len, starts)) + 2), 1))
            ax = np.ravel(axes)[-1]
            ax.set_xticks(result.between[:-1:every], [shown(start) for start in starts[::every]])
            ax.set_xlabel("time")

    record = {"initial": options.initial, "phase": getattr(options, "phase", None)}
    record |= {name: getattr(result, name) for name in ("within", "tol", "between")}
    record |= {"start": starts} if starts else {}
    record |= figures | {name: getattr(result, name) for name in ("time_at", "error", "converged")}
    return Report(notes, cells, columns, record.copy, draw, 0 if result.converged.all() else NOT_CONVERGED)
