"""Solving any model: choosing the levels and the route, and assembling the `Solution`."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from inversion._bounded import Problem, circled
from transient import _arguments
from transient._accuracy import advice, tolerance, warn_of_misses
from transient._chain import Chain
from transient._curves import invert_curves
from transient._forward import check_reach, passed_limit, solve_forward
from transient._limits import MOST_ODE_PHASES, check_size
from transient._moments import Moments, invert_moments, moments_of_levels, reported_moments
from transient._ringing import with_ringing
from transient._rules import Rules
from transient._series import padded
from transient._solution import Solution

if TYPE_CHECKING:
    from transient._queue import Queue

METHODS = ("auto", "euler", "talbot", "ode")

_TALBOT_NODES = (24, 32, 48, 64)
_WHOLE_CAPACITY = 2000  # up to here, a finite system lists all its levels by default
_TALBOT_ADVICE = (
    "Talbot's contour misses singularities near the imaginary axis, which batches, thresholds and backlogs "
    "cause. Use method='auto'."
)

Route = Callable[[int], tuple[NDArray, NDArray]]  # n_max -> joint[time, n, phase], error[time]


def read_request(t: ArrayLike, phases: int, n_max: int | None, method: str) -> tuple[NDArray, int | None]:
    """Check these arguments of a `solve`. Return the times, as a 0-d or 1-D array, and `n_max`."""
    given = _arguments.times("t", t)
    _arguments.choice("method", method, METHODS)
    if n_max is not None:
        n_max = _arguments.whole("n_max", n_max)
        check_size(given.size, n_max + 1, phases)
    return given, n_max


def solve(
    queue: "Queue", t: ArrayLike, start: NDArray, n_max: int | None, method: str, tol: float | None
) -> Solution:
    """Carry out `Queue.solve` in double precision."""
    given, n_max = read_request(t, start.shape[1], n_max, method)
    times, law = given.reshape(-1), queue._rules.law
    tol = tolerance(tol, law)
    if method == "ode":
        return _solve_ode(queue, given, start, n_max, tol)
    if method == "talbot" and law is not None and not law._extends_left:
        raise ValueError(
            f"method='talbot' needs the transform left of the imaginary axis, where {law!r} has none that "
            "a contour can use; use method='auto' or 'euler'"
        )
    times = _without_instants(queue._rules, times, start)
    joint, error = invert_levels(queue, times, start, n_max, tol, method)
    warn_of_misses(
        times, error, tol, _TALBOT_ADVICE if method == "talbot" else advice(tol, law, solving=True)
    )
    if method == "auto":
        method = "talbot" if 0 < _circled(queue, times, start, tol, method) == times.max() else "euler"
    moments = partial(reported_moments, queue, times, start, tol)
    return assemble(queue, given, joint, error, tol, method, moments)


def _without_instants(rules: Rules, t: NDArray, start: NDArray) -> NDArray:
    """Put 0 for times by which nothing can have happened, and at whose nodes a formula might overflow."""
    if not ((t > 0) & (t < 1e-40)).any():
        return t
    chance = t * rules.leaving_rate(start) + (0 if rules.law is None else 1 - rules.law._survival(t))
    return np.where((t < 1e-40) & (chance < 1e-30), 0, t)


def invert_levels(
    queue: "Queue", t: NDArray, start: NDArray, n_max: int | None, tol: float, method: str = "auto"
) -> tuple[NDArray, NDArray]:
    """joint[time, n, phase] and error[time] at 1-D times, by "auto", "euler" or "talbot", with no warning."""
    route = partial(_invert, queue, t, start, tol, method)
    joint, error = _enough_levels(queue, t, start, tol, route) if n_max is None else route(n_max)
    if method == "talbot":
        late = t > _circled(queue, t, start, tol, method)
        joint[late], error[late] = _unproven(queue, t[late], start, tol, joint[late], error[late])
    return joint, error


def assemble(
    queue: "Queue",
    t: NDArray,
    joint: NDArray,
    error: NDArray,
    tol: float,
    method: str,
    moments: Callable[[], Moments],
    escaped: NDArray | None = None,
) -> Solution:
    """Make the `Solution` from joint[time, n, phase], which is clipped in place. A 0-d t drops the time axis."""
    tail = np.clip(_tail(joint), 0, 1)
    np.clip(joint, 0, 1, out=joint)
    rows = 0 if t.ndim == 0 else slice(None)
    lost = None if escaped is None else escaped[rows]
    return Solution(
        t[()], queue.phases, method, tol, joint[rows], tail[rows], error[rows], lost, queue, moments
    )


def _tail(joint: NDArray) -> NDArray:
    size = math.prod(joint.shape[1:])
    return 1 - joint.reshape(len(joint), size) @ np.ones(size, int if joint.dtype == object else float)


def trimmed(joint: NDArray, tail: float) -> NDArray:
    """Drop the last levels, as long as they hold less than `tail` together at every time."""
    if not len(joint):
        return joint[:, :1]
    beyond = np.cumsum(joint.sum(axis=2)[:, :0:-1], axis=1).max(axis=0)
    needed = np.flatnonzero(~(beyond < tail))
    return joint[:, : joint.shape[1] - needed[0] if len(needed) else 1].copy()


def flat_transform(n_max: int, queue: "Queue", start: NDArray, s: NDArray) -> NDArray:
    """The transform as [component, node]."""
    return queue._transform(s, start, n_max).reshape(-1, len(s))


def _problem(queue: "Queue", start: NDArray, tol: float, method: str, n_max: int) -> Problem:
    return Problem(
        partial(flat_transform, n_max, queue, start),
        (n_max + 1) * start.shape[1],
        tol,
        partial(queue._bandwidth, start=start),
        queue._footprint(start, n_max),
        fastest=math.inf if method == "euler" else queue._fastest,
        bent=method == "talbot",
    )


def _circled(queue: "Queue", t: NDArray, start: NDArray, tol: float, method: str) -> float:
    """The time up to which the method takes the contour that the rates prove safe."""
    if queue._fastest == math.inf:
        return 0.0
    return circled(with_ringing(_problem(queue, start, tol, method, 0), queue._rules.law), t)


def _invert(
    queue: "Queue", t: NDArray, start: NDArray, tol: float, method: str, n_max: int
) -> tuple[NDArray, NDArray]:
    problem = _problem(queue, start, tol, method, n_max)
    rules = queue._rules
    value, error = invert_curves(
        problem, t, padded(start, n_max + 1).ravel(), rules.law, rules.entry_rate(start)
    )
    return value.reshape(len(t), n_max + 1, start.shape[1]), error[:, 0]


def _enough_levels(
    queue: "Queue", t: NDArray, start: NDArray, tol: float, route: Route
) -> tuple[NDArray, NDArray]:
    """Run `route` with enough levels to leave a tail below `tol`, starting from a guess by the moments."""
    capacity = queue._rules.capacity
    if capacity is not None and capacity <= _WHOLE_CAPACITY:
        check_size(len(t), capacity + 1, start.shape[1])
        return route(capacity)
    guess = _rough_levels(queue, t, start, tol) if len(t) else 0
    check_size(len(t), guess, start.shape[1])
    n_max = int(guess)
    while True:
        n_max = n_max if capacity is None else min(n_max, capacity)
        check_size(len(t), n_max + 1, start.shape[1])
        joint, error = route(n_max)
        tail = _tail(joint)
        if not (tail > np.maximum(tol / 2, 2 * error * (error > tol))).any() or n_max == capacity:
            return trimmed(joint, 0.9 * tol - max(tail.max(initial=0), 0)), error
        n_max = _extrapolate(joint, tail, tol)


def _rough_levels(queue: "Queue", t: NDArray, start: NDArray, tol: float) -> float:
    """A number of levels that is rarely far too many."""
    guess = float(np.count_nonzero(start.sum(axis=1)[::-1].cumsum() > tol / 20))
    if len(t) and (not queue._stable or queue.load > 0.98):
        law = queue._rules.law
        loose = 1e-3 if law is not None and not law._smooth else 1e-6
        rough = invert_moments(queue, t.max(keepdims=True), start, loose)
        spread = 6.5 * math.sqrt(rough.variance[0]) if rough.variance_error[0] < rough.variance[0] else 0
        guess = max(guess, rough.mean[0] + spread if rough.mean_error[0] < rough.mean[0] else 0)
    return guess + 63


def _extrapolate(joint: NDArray, tail: NDArray, tol: float) -> int:
    """The next number of levels to try, from the decay of the worst tail over the last quarter of them."""
    worst, levels = int(np.nanargmax(tail)), joint.shape[1]
    decay = math.log1p(max(joint[worst, 3 * levels // 4 :].sum(), 0) / tail[worst]) / (levels / 4)
    more = 1.1 * math.log(10 * tail[worst] / tol) / max(decay, 1e-300)
    return int(levels + min(max(more, levels / 4), 3 * levels))


def _unproven(
    queue: "Queue", t: NDArray, start: NDArray, tol: float, line: NDArray, line_error: NDArray
) -> tuple[NDArray, NDArray]:
    """Talbot's own contour, with the distance from the line's as the error: contours that agree prove nothing."""
    from inversion._talbot import talbot_values

    transform = partial(flat_transform, line.shape[1] - 1, queue, start)
    joint, error = line.copy(), np.where(t > 0, np.inf, 0)
    joint[t > 0] = np.nan
    for nodes in _TALBOT_NODES:
        rows = np.flatnonzero(error > tol)
        if not len(rows):
            break
        rows = rows[np.argsort(t[rows])]
        with np.errstate(all="ignore"):
            values = talbot_values(transform, t[rows], nodes).reshape(len(rows), *line.shape[1:])
            gap = values - line[rows]
            distance = (
                np.maximum(np.abs(gap).max(axis=(1, 2)), np.abs(gap.sum(axis=(1, 2)))) + line_error[rows]
            )
        better = distance < error[rows]
        joint[rows[better]], error[rows[better]] = values[better], distance[better]
    return joint, error


def _refuse_runaway(queue: "Queue", chain: Chain, t: NDArray, start: NDArray, tol: float) -> None:
    """Spare the forward equations a long run towards their limit, if the transform shows that they will pass it.

    It is asked only where the rules can climb that far. The equations must also serve where it is refused.
    """
    if chain.rules.repeats_from is None or chain.rules.capacity is not None:
        return
    jumps, levels = chain.repeating[0], 0.0
    climb = float(jumps.rate @ np.maximum(jumps.to_level, 0)) * float(t.max(initial=0))
    if passed_limit(chain, len(t), len(start) + climb):
        with suppress(ValueError):
            levels = 0 if queue._stable else _rough_levels(queue, t, start, tol)
    check_reach(chain, len(t), levels)


def _solve_ode(queue: "Queue", t: NDArray, start: NDArray, n_max: int | None, tol: float) -> Solution:
    if not queue._rules.markovian:
        raise ValueError(
            f"method='ode' needs phase-type laws, and {queue._rules.law!r} is not; use method='auto'"
        )
    if (law := queue._rules.law) is not None and law._order > MOST_ODE_PHASES:
        raise ValueError(
            f"method='ode' takes a law of up to {MOST_ODE_PHASES:,} phases, and {law!r} has more; use method='auto'"
        )
    chain, times = Chain(queue._rules), t.reshape(-1)
    _refuse_runaway(queue, chain, times, start, tol)
    run = solve_forward(chain, chain.expand(start), times, tol)
    joint = chain.collapse(run.states)
    moments = moments_of_levels(joint.sum(axis=2), run.error)
    capacity = queue._rules.capacity
    if n_max is None and capacity is not None and capacity <= _WHOLE_CAPACITY:
        n_max = capacity
    joint = (
        trimmed(joint, tol / 2) if n_max is None else padded(joint.swapaxes(0, 1), n_max + 1).swapaxes(0, 1)
    )
    warn_of_misses(
        times, run.error, tol, "The integrator cannot do better. Try a larger tol or method='auto'."
    )
    return assemble(queue, t, joint, run.error, tol, "ode", partial(Moments, *moments), run.escaped)
