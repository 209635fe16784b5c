"""Checking the inverted transform against the forward equations or a simulation."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transient.model.base import Model
from transient.model.limits import MOST_ODE_PHASES
from transient.numerics import arguments
from transient.questions.probabilities import METHODS, solve
from transient.results.check import Check
from transient.results.solution import Solution

CHECKED_METHODS = tuple(method for method in METHODS if method != "ode")


def check(
    queue: Model,
    t: ArrayLike,
    start: NDArray,
    n_max: int | None,
    method: str,
    tol: float | None,
    rng: "int | np.random.Generator | None",
) -> Check:
    """Carry out `Queue.check`."""
    times = times_to_check(t, method)
    if not all(0 < law._order <= MOST_ODE_PHASES for law in queue._rules.laws):
        from transient.engines.simulation.bands import frequencies

        solution = solve(queue, times, start, n_max, method, tol)
        expected, band = frequencies(queue._rules, times, start, solution.joint, rng)
        return Check("simulation", solution, expected, band + solution.tol, 0.0)
    return against_ode(partial(solve, queue, times, start, tol=tol), n_max, method)


def times_to_check(t: ArrayLike, method: str) -> NDArray:
    """Check the arguments `t` and `method` of a check, and return the times as a 1-D array."""
    times = arguments.times("t", t).reshape(-1)
    arguments.choice("method", method, CHECKED_METHODS)
    if not len(times):
        raise ValueError("t must hold at least one time to check")
    return times


def against_ode(run: Callable[[int | None, str], Solution], n_max: int | None, method: str) -> Check:
    """Compare ``run(n_max, method)`` with the same by the forward equations."""
    # The reference chooses the levels, so that a wrong transform cannot hide by losing probability.
    reference = run(n_max, "ode")
    solution = run(reference.joint.shape[1] - 1, method)
    allowed = solution.tol + np.minimum(reference.error, solution.tol)
    band = np.broadcast_to(allowed[:, None, None], solution.joint.shape)
    return Check("ode", solution, reference.joint, band, float(reference.escaped.max()))
