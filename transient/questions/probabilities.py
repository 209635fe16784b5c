"""The probabilities of the levels over time: the choice of route for any model."""

import math
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transient.engines.inversion.levels import circled_until, invert_levels, likely_levels, without_instants
from transient.engines.inversion.moments import reported_moments
from transient.files.pickles import Deferred
from transient.model.base import Model
from transient.model.limits import MOST_ODE_PHASES, WHOLE_CAPACITY, check_size
from transient.model.tolerance import advice, tolerance
from transient.numerics import arguments
from transient.numerics.accuracy import warn_of_misses
from transient.results.solution import Solution, assemble

METHODS = ("auto", "euler", "talbot", "ode", "uniformisation")
FORWARD_METHODS = METHODS[-2:]

_TALBOT_ADVICE = (
    "Talbot's contour misses singularities near the imaginary axis, which batches, thresholds and backlogs "
    "cause. Use method='auto'."
)


def read_request(t: ArrayLike, phases: int, n_max: int | None, method: str) -> tuple[NDArray, int | None]:
    """Check these arguments of a `solve`. Return the times, as a 0-d or 1-D array, and `n_max`."""
    given = arguments.times("t", t)
    arguments.choice("method", method, METHODS)
    if n_max is not None:
        n_max = arguments.whole("n_max", n_max)
        check_size(given.size, n_max + 1, phases)
    return given, n_max


def solve(
    queue: Model,
    t: ArrayLike,
    start: NDArray,
    n_max: int | None,
    method: str,
    tol: float | None,
    digits: int | None = None,
) -> Solution:
    """Carry out `Queue.solve`."""
    given, n_max = read_request(t, start.shape[1], n_max, method)
    if digits is not None:
        from transient.engines.inversion.precise import solve_precisely

        return solve_precisely(queue, given, start, n_max, method, tol, digits)
    tol = tolerance(tol, queue._rules.laws)
    if method == "auto" and may_uniformise(queue):
        from transient.questions.sweeping import swept_if_quicker

        if solution := swept_if_quicker(queue, given, start, _listed(queue, n_max), tol):
            return solution
    elif method == "auto" and queue._by_rules and queue._rules.general_law:
        from transient.questions.sweeping import marched_if_quicker

        if solution := marched_if_quicker(queue, given, start, _listed(queue, n_max), tol):
            return solution
    return (_forward if method in FORWARD_METHODS else inverted)(queue, given, start, n_max, method, tol)


def may_uniformise(queue: Model) -> bool:
    """Whether "auto" may take uniformisation. A model with formulas of its own is always inverted."""
    return queue._by_rules and all(0 < law._order <= MOST_ODE_PHASES for law in queue._rules.laws)


def _listed(queue: Model, n_max: int | None) -> int | None:
    """The last level to list, if the user or a small capacity sets it."""
    capacity = queue._rules.capacity
    return capacity if n_max is None and capacity is not None and capacity <= WHOLE_CAPACITY else n_max


def inverted(
    queue: Model, t: NDArray, start: NDArray, n_max: int | None, method: str, tol: float
) -> Solution:
    """The solution by inverting the model's transform."""
    laws = queue._rules.laws
    for law in laws if method == "talbot" else ():
        if not law._extends_left:
            raise ValueError(
                f"method='talbot' needs the transform left of the imaginary axis, where {law!r} has none that "
                "a contour can use; use method='auto' or 'euler'"
            )
    times = without_instants(queue._rules, t.reshape(-1), start)
    joint, error = invert_levels(queue, times, start, n_max, tol, method)
    warn_of_misses(
        times, error, tol, _TALBOT_ADVICE if method == "talbot" else advice(tol, laws, solving=True)
    )
    if method == "auto":
        method = "talbot" if 0 < circled_until(queue, times, start, tol, method) == times.max() else "euler"
    return assemble(queue, t, joint, error, tol, method, Deferred(reported_moments, queue, times, start, tol))


def require_chain(queue: Model, method: str) -> None:
    """Refuse a method that needs a Markov chain, unless the laws make one of a moderate size."""
    if law := queue._rules.general_law:
        raise ValueError(f"method={method!r} needs phase-type laws, and {law!r} is not; use method='auto'")
    for law in queue._rules.laws:
        if law._order > MOST_ODE_PHASES:
            raise ValueError(
                f"method={method!r} takes a law of up to {MOST_ODE_PHASES:,} phases, and {law!r} has more; "
                "use method='auto'"
            )


def _forward(
    queue: Model, t: NDArray, start: NDArray, n_max: int | None, method: str, tol: float
) -> Solution:
    """The solution by the forward equations of the rules."""
    from transient.engines.stepping import Step, solve_steps

    require_chain(queue, method)
    step = Step(math.inf, queue)
    states = step.begin(start)
    _refuse_runaway(queue, t.reshape(-1), start, tol)
    solution = solve_steps(queue, [step], t, states, _listed(queue, n_max), method, tol)
    cure = "The forward equations cannot do better. Try a larger tol or method='auto'."
    warn_of_misses(t.reshape(-1), np.reshape(solution.error, -1), tol, cure)
    return solution


def _refuse_runaway(queue: Model, t: NDArray, start: NDArray, tol: float) -> None:
    """Spare the forward equations a long run towards their limit, if the transform shows that they will pass it.

    It is asked only where the rules can climb that far. The equations must also serve where it is refused.
    """
    from transient.engines.forward.advance import check_reach

    chain = queue._chain
    if chain.rules.repeats_from is None or chain.rules.capacity is not None:
        return
    jumps = chain.repeating[0]
    try:
        check_reach(chain, len(start) + float(jumps.rate @ jumps.to_level.clip(0)) * float(t.max(initial=0)))
    except ValueError:
        levels = 0.0
        with suppress(ValueError):
            levels = 0 if queue._stable else likely_levels(queue, t, start, tol)
        check_reach(chain, levels)
