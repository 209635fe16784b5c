"""The probabilities of the levels by inversion: how many levels, and on which contour."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from inversion.bounded import Problem, circled, on_talbot_contour
from transient.engines.inversion.curves import invert_curves
from transient.engines.inversion.kinks import with_renewals
from transient.engines.inversion.moments import invert_moments
from transient.model.base import Model
from transient.model.limits import MOST_LEVELS, WHOLE_CAPACITY, check_busy, check_size
from transient.model.rules import Rules
from transient.numerics.series import padded
from transient.results.solution import tail_of, trimmed

_TALBOT_NODES = (24, 32, 48, 64)

Route = Callable[[int], tuple[NDArray, NDArray]]  # n_max -> joint[time, n, phase], error[time]


def invert_levels(
    queue: Model, t: NDArray, start: NDArray, n_max: int | None, tol: float, method: str = "auto"
) -> tuple[NDArray, NDArray]:
    """joint[time, n, phase] and error[time] at 1-D times, by "auto", "euler" or "talbot", with no warning."""
    route = partial(_invert, queue, t, start, tol, method)
    joint, error = _enough_levels(queue, t, start, tol, route) if n_max is None else route(n_max)
    if method == "talbot":
        late = t > circled_until(queue, t, start, tol, method)
        joint[late], error[late] = _unproven(queue, t[late], start, tol, joint[late], error[late])
    return joint, error


def without_instants(rules: Rules, t: NDArray, start: NDArray) -> NDArray:
    """Put 0 for times by which nothing can have happened, and at whose nodes a formula might overflow."""
    if not ((t > 0) & (t < 1e-40)).any():
        return t
    chance = t * rules.leaving_rate(start) + sum(1 - law._survival(t) for law in rules.laws)
    return np.where((t < 1e-40) & (chance < 1e-30), 0, t)


def flat_transform(n_max: int, queue: Model, start: NDArray, s: NDArray) -> NDArray:
    """The transform as [component, node]."""
    return queue._transform(s, start, n_max).reshape(-1, len(s))


def _problem(queue: Model, start: NDArray, tol: float, method: str, n_max: int) -> Problem:
    return Problem(
        partial(flat_transform, n_max, queue, start),
        (n_max + 1) * start.shape[1],
        tol,
        partial(queue._bandwidth, start=start),
        queue._footprint(start, n_max),
        fastest=math.inf if method == "euler" else queue._fastest,
        prefer_circle=method == "talbot",
    )


def circled_until(queue: Model, t: NDArray, start: NDArray, tol: float, method: str) -> float:
    """The time up to which the method takes the contour that the rates prove safe."""
    if queue._fastest == math.inf:
        return 0.0
    return circled(with_renewals(_problem(queue, start, tol, method, 0), queue._rules.laws), t)


def _invert(
    queue: Model, t: NDArray, start: NDArray, tol: float, method: str, n_max: int
) -> tuple[NDArray, NDArray]:
    problem = _problem(queue, start, tol, method, n_max)
    value, error = invert_curves(problem, t, padded(start, n_max + 1).ravel(), queue._timing(start))
    return value.reshape(len(t), n_max + 1, start.shape[1]), error[:, 0]


def _enough_levels(
    queue: Model, t: NDArray, start: NDArray, tol: float, route: Route
) -> tuple[NDArray, NDArray]:
    """Run `route` with enough levels to leave a tail below `tol`, starting from a guess by the moments."""
    capacity = queue._rules.capacity
    if capacity is not None and capacity <= WHOLE_CAPACITY:
        check_size(len(t), capacity + 1, start.shape[1])
        return route(capacity)
    guess = likely_levels(queue, t, start, tol) if len(t) else 0
    check_size(len(t), guess, start.shape[1])
    n_max = int(guess)
    while True:
        n_max = n_max if capacity is None else min(n_max, capacity)
        check_size(len(t), n_max + 1, start.shape[1])
        joint, error = route(n_max)
        tail = tail_of(joint)
        if not (tail > np.maximum(tol / 2, 2 * error * (error > tol))).any() or n_max == capacity:
            return trimmed(joint, 0.9 * tol - max(tail.max(initial=0), 0)), error
        n_max = _extrapolate(joint, tail, tol)


def likely_levels(queue: Model, t: NDArray, start: NDArray, tol: float) -> float:
    """A number of levels that is rarely far too many."""
    check_busy(busy := queue._busy_by(float(t.max(initial=0))))
    guess = max(
        float(np.count_nonzero(start.sum(axis=1)[::-1].cumsum() > tol / 20)), busy + 6.5 * busy**0.5 - 63
    )
    if len(t) and (not queue._stable or queue.load > 0.98):
        loose = 1e-6 if all(law._smooth for law in queue._rules.laws) else 1e-3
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
    queue: Model, t: NDArray, start: NDArray, tol: float, line: NDArray, line_error: NDArray
) -> tuple[NDArray, NDArray]:
    """Talbot's own contour, with the distance from the line's as the error: contours that agree prove nothing."""
    transform = partial(flat_transform, line.shape[1] - 1, queue, start)
    joint, error = line.copy(), np.where(t > 0, np.inf, 0)
    joint[t > 0] = np.nan
    for nodes in _TALBOT_NODES:
        rows = np.flatnonzero(error > tol)
        if not len(rows):
            break
        rows = rows[np.argsort(t[rows])]
        with np.errstate(all="ignore"):
            values = on_talbot_contour(transform, t[rows], nodes).reshape(len(rows), *line.shape[1:])
            gap = values - line[rows]
            distance = (
                np.maximum(np.abs(gap).max(axis=(1, 2)), np.abs(gap.sum(axis=(1, 2)))) + line_error[rows]
            )
        better = distance < error[rows]
        joint[rows[better]], error[rows[better]] = values[better], distance[better]
    return joint, error


def reached_level(queue: Model, start: NDArray, t: float, tol: float) -> int:
    """A level that is very likely not passed by time t.

    For every real s, e^{st} times the chance of being above a level at an exponential time of rate s
    roughly bounds the chance of being above it at t, and the best of a few s is close. The margin
    allows for the many earlier chances of passing it.
    """
    count, exponents = 2 * len(start) + 128, 2.0 ** np.arange(1, 9)
    s = exponents / max(t, 1e-200)
    while True:
        if count > 2 * MOST_LEVELS:
            raise ValueError(
                f"a step of this schedule needs more than the limit of {MOST_LEVELS:,} levels; shorten the "
                "overload or lower initial. In the last step that t reaches, giving n_max is enough"
            )
        check_size(1, count // 2, start.shape[1])
        with np.errstate(all="ignore"):
            p = (queue._transform(s + 0j, np.abs(start), count).real.sum(axis=1) * s).clip(0)
        tails = np.cumsum(p[::-1], axis=0)[::-1]
        above = (tails + count * p[-8:].max(axis=0)) * np.exp(exponents)
        whole = tails[0] > 1 - 1e-6
        enough = np.flatnonzero((above[:, whole] < tol / 1e4).any(axis=1))
        if len(enough) or not tails[0, 0] < np.abs(start).sum() - 1e-14:
            return int(enough[0]) if len(enough) else count
        count *= 2


def inversion_seconds(queue: Model, t: NDArray, start: NDArray, n_max: int | None) -> float:
    """Roughly how long inversion takes at the ascending times t, for a choice between routes."""
    first = t[min(int(t.searchsorted(0, "right")), len(t) - 1)]
    nodes = 100 * (1 + min(math.log(t[-1] / first, 4) if first else 0, len(t) - 1)) + 30 * math.sqrt(
        len(start)
    )
    states = (max(len(start), n_max or 0) + 100) * start.shape[1]
    return 1e-3 + nodes * (queue._node_seconds + states * (1e-8 + 1e-10 * len(t))) * (
        1 if n_max is not None else 3
    )
