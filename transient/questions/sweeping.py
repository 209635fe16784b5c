"""The forward equations in place of inversion: on request, or where a model has only its rules and they are quicker."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from transient.engines.forward.advance import Run, TooSlowError, by_uniformisation
from transient.engines.inversion.levels import inversion_seconds
from transient.engines.rules.model import Ruled
from transient.engines.stepping import Step, solve_steps
from transient.files.pickles import Deferred
from transient.model.base import Model
from transient.model.rules import Rules
from transient.numerics.series import padded
from transient.results.solution import Solution, assemble, known_moments, levels_needed, moments_of_levels

_MANY_TURNS = 3  # moves each way in a clock's mean time, from which its series is slower than a grid in time
_MANY_MOVES = 10  # likewise one way, if its kinks call for thousands of nodes
_FEW_RINGS = 50  # mean times of that clock, past which a grid is too long
_ROUNDING = 2e-13  # which the change between two grids can miss
_FEW_LEVELS = 30  # under a capacity, on which any series is cheap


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


def marched_if_quicker(
    queue: Model, t: NDArray, start: NDArray, n_max: int | None, tol: float
) -> Solution | None:
    """The solution on grids in time, if a clock makes inversion costly and they meet `tol`."""
    rules, times = queue._rules, t.reshape(-1)
    if not 0 < times.max(initial=0) <= _FEW_RINGS * _crowded(rules):
        return None
    from transient.engines.forward.clocks import solve_clocks

    found = solve_clocks(rules, start, times, min(tol / 10, 1e-8), tol / 3)
    if found is None or not ((error := 3 * found.error + _ROUNDING) <= tol).all():
        return None
    if rules.verify is not None:
        rules.verify(found.joint.shape[1])
    top = levels_needed(found.joint, tol / 2) - 1 if n_max is None else n_max
    joint = padded(found.joint.swapaxes(0, 1), top + 1).swapaxes(0, 1).copy()
    moments = Deferred(known_moments, *moments_of_levels(found.joint.sum(axis=2), error))
    return assemble(queue, t, joint, error, tol, "ode", moments, np.full(len(times), found.escaped))


def _crowded(rules: Rules) -> float:
    """The longest mean of a clock during which so much happens that its transform is costly, or 0."""
    if (rules.capacity or math.inf) <= _FEW_LEVELS:
        return 0.0
    level = min(rules.repeats_from or _FEW_LEVELS, _FEW_LEVELS)
    moves = rules.listed_moves.below(level + 1)
    clock, jump = rules.running[moves.state], moves.to_level - moves.level
    rates = moves.rate * ((moves.level == level) & rules.keeps_clock(moves))
    means = [0.0]
    for i, law in enumerate(rules.laws):
        up, down = (float(rates @ ((clock == i) & way)) for way in (jump > 0, jump < 0))
        if min(up, down) > _MANY_TURNS / law.mean or (not law._smooth and up + down > _MANY_MOVES / law.mean):
            means.append(law.mean)
    return max(means)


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
