"""Uniformisation in place of inversion: on request, or where a model has only its rules and it is quicker."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from transient.engines.forward.advance import Run, TooSlowError, by_uniformisation
from transient.engines.inversion.levels import inversion_seconds
from transient.engines.rules.model import Ruled
from transient.engines.stepping import Step, solve_steps
from transient.model.base import Model
from transient.results.solution import Solution


class _Raced(Step):
    """A step that gives up once uniformisation would take longer than inversion."""

    def advance(
        self, start: NDArray, t: NDArray, n_max: int | None, method: str, tol: float, swept: float = 0.0
    ) -> Iterator[tuple[str, Run]]:
        seconds = inversion_seconds(self.model, t, self.chain.collapse(start), n_max)
        return ((method, run) for run in by_uniformisation(self.chain, start, t, tol, seconds=seconds))


def swept_if_quicker(
    queue: Model, t: NDArray, start: NDArray, n_max: int | None, tol: float
) -> Solution | None:
    """The solution by uniformisation, unless that is slower, misses `tol` or passes a limit of its own."""
    step = _Raced(math.inf, queue)
    try:
        solution = solve_steps(queue, [step], t, step.begin(start), n_max, "uniformisation", tol)
    except (TooSlowError, ValueError):  # a fault in the rules is met again by inversion
        return None
    return solution if solution.converged.all() else None


def swept_passage(
    queue: Model, t: NDArray, to: int, parts: dict[bool, NDArray], tol: float | None
) -> tuple[NDArray, NDArray] | None:
    """The chance [time, 1] of having reached `to` from the start's rising and falling parts, and a bound on its error.

    Given a `tol`, it is None where inversion is the better route. Without, tiny chances keep their digits.
    """
    order, (value, error) = np.argsort(t, kind="stable"), np.zeros((2, len(t), 1))
    try:
        for rising, start in parts.items() if len(t) else ():
            step = Step(math.inf, stopped := Ruled(queue._rules.until(to, rising=rising)))
            seconds = math.inf if tol is None else inversion_seconds(stopped, t[order], start, to)
            for run in by_uniformisation(step.chain, step.begin(start), t[order], tol, seconds=seconds):
                value[order[run.rows], 0] += run.states[:, to : to + 1].sum(axis=(1, 2))
                error[order[run.rows], 0] += run.spread
    except (TooSlowError, ValueError):
        if tol is None:
            raise
        return None
    return (value, error) if tol is None or (error <= tol).all() else None
