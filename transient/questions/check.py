"""Checking the inverted transform against the forward equations or a simulation."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transient.model.base import Model
from transient.model.limits import MOST_ODE_PHASES
from transient.model.tolerance import tolerance
from transient.numerics import arguments
from transient.numerics.series import padded
from transient.questions.probabilities import (
    FORWARD_METHODS,
    METHODS,
    inverted,
    read_request,
    require_chain,
    solve,
)
from transient.results.check import Check
from transient.results.solution import Solution, levels_needed

CHECKED_METHODS = tuple(method for method in METHODS if method != "ode")

_SIMULATION_BETTER = 3e-3  # than forward equations with a larger error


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
    rules, wanted = queue._rules, tolerance(tol, queue._rules.laws)
    n_max = read_request(times, start.shape[1], n_max, method)[1]

    def run(n_max: int | None, method: str) -> Solution:
        """Here "auto" always inverts, so that the two routes share nothing."""
        return (solve if method in FORWARD_METHODS else inverted)(queue, times, start, n_max, method, wanted)

    if method in FORWARD_METHODS:
        require_chain(queue, method)
    if all(0 < law._order <= MOST_ODE_PHASES for law in rules.laws):
        return against_ode(run, n_max, method)
    from transient.engines.forward.clocks import solve_clocks

    reference = solve_clocks(rules, start, times, min(max(wanted / 3, 1e-12), 1e-8))
    if reference is not None and reference.error.max() < _SIMULATION_BETTER:
        top = levels_needed(reference.joint, max(wanted / 2, 1e-11)) - 1 if n_max is None else n_max
        solution = run(top, method)
        expected = padded(reference.joint.swapaxes(0, 1), top + 1).swapaxes(0, 1)
        band = np.broadcast_to(wanted + reference.error[:, None, None], expected.shape)
        return Check("ode", solution, expected, band, reference.escaped)
    from transient.engines.simulation.bands import frequencies

    solution = run(n_max, method)
    expected, band = frequencies(rules, times, start, solution.joint, rng)
    return Check("simulation", solution, expected, band + solution.tol, 0.0)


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
