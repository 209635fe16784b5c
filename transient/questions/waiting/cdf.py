"""The wait of a customer who arrives at time t, when customers are served in order of arrival.

In M/M/c, one who finds n ≥ c waits for n - c + 1 departures at the rate cμ. In M/G/1 the wait is the
workload; see `lattice` and `series`. With abandonment, or no server, see `steps`.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transient.engines.inversion.curves import invert_measures
from transient.laws import Law
from transient.model.base import Model, Station
from transient.model.limits import MOST_LEVELS, MOST_PROBABILITIES
from transient.model.tolerance import tolerance
from transient.numerics import arguments
from transient.numerics.arithmetic import real_product
from transient.numerics.series import padded
from transient.questions.answer import answer
from transient.questions.waiting import lattice, series
from transient.results.curve import Curve

Route = Callable[[NDArray, NDArray, float], tuple[NDArray, NDArray]]  # (t, x, tol) -> [time, x] and its error


def waiting_cdf(queue: Model, t: ArrayLike, x: ArrayLike, start: NDArray, tol: float | None) -> Curve:
    """Check the arguments of `Queue.waiting_cdf` and carry it out."""
    station, laws = queue._station, queue._rules.laws
    assert station is not None
    route: Route = partial(_several_servers, queue, station, start)
    if laws:
        route = partial(one_server, station, start)
    elif station.abandonment_rate or not station.servers:
        from transient.engines.stepping.step import Step
        from transient.engines.stepping.timeline import Timeline
        from transient.questions.waiting.steps import through_steps

        route = partial(through_steps, Timeline([Step(math.inf, queue)]), start)
    return tabulated(route, t, x, tol, laws)


def tabulated(route: Route, t: ArrayLike, x: ArrayLike, tol: float | None, laws: Sequence[Law] = ()) -> Curve:
    """The curve by a route that takes ascending times and waits."""
    given, limits = arguments.times("t", t), arguments.times("x", x)
    if given.size * limits.size > MOST_PROBABILITIES // 10:
        raise ValueError(
            f"t and x make more than the limit of {MOST_PROBABILITIES // 10:,} pairs; give fewer"
        )
    tol = tolerance(tol, laws)
    (times, rows), (waits, columns) = (np.unique(a.reshape(-1), return_inverse=True) for a in (given, limits))
    value = error = np.zeros((len(times), len(waits)))
    if value.size:
        value, error = route(times, waits, tol)
    value, error = value[rows][:, columns], error[rows][:, columns]
    return answer(given, value, error, tol, "P(wait ≤ x)", laws, x=limits)


def one_server(
    station: Station, start: NDArray, t: NDArray, x: NDArray, tol: float
) -> tuple[NDArray, NDArray]:
    """The sums on a lattice where they are affordable, and the series elsewhere.

    Where the lattice is far too fine to show, the series is quicker, and is tried first.
    """
    work, (value, error) = series.Work(station, start.sum(axis=1)), np.empty((2, len(t), len(x)))
    exact = affordable = lattice.affordable(work, t, x)
    if (work.law._lattice or 0) < 5e-4 * work.unit:
        exact = exact & (series.unseen_steps(work, t[:, None], x).max(axis=1) > tol / 3)
    for rows, route in ((exact, lattice.cdf), (~exact, series.cdf)):
        if rows.any():
            value[rows], error[rows] = route(work, t[rows], x, tol)
    if (rows := affordable & ~exact & ~(error <= tol).all(axis=1)).any():
        other, wrong = lattice.cdf(work, t[rows], x, tol)
        better = ~(error[rows] <= wrong)
        value[rows], error[rows] = np.where(better, [other, wrong], [value[rows], error[rows]])
    return value, error


def _several_servers(
    queue: Model, station: Station, start: NDArray, t: NDArray, x: NDArray, tol: float
) -> tuple[NDArray, NDArray]:
    """The wait of those who are let in."""
    from scipy.special import gammainc

    capacity, servers = queue._rules.capacity, station.servers
    if servers >= (capacity or math.inf):
        return np.ones((len(t), len(x))), np.zeros((len(t), len(x)))
    rate = servers / station.service.mean
    top = _highest_found(station, len(start), float(t[-1]))
    fills = capacity is not None and top >= capacity
    top = (capacity or 0) - 1 if fills else int(min(top, servers + _most(rate * float(x[-1]))))
    if top > MOST_LEVELS or len(x) * top > MOST_PROBABILITIES // 4:
        raise ValueError(
            f"{len(x):,} values of x over {top:,} levels are past the limit of {MOST_LEVELS:,} levels or "
            f"{MOST_PROBABILITIES // 4:,} pairs; ask for earlier times in t, or fewer or smaller x"
        )
    ahead = np.arange(top + 1) - servers + 1
    weights = np.where(ahead > 0, gammainc(np.maximum(ahead, 1), rate * x[:, None]), 1)
    first = padded(start[:, 0], top + 1)
    if fills:
        weights = np.vstack([weights, np.ones(top + 1)])
        first[-1] += not first.any()  # a system that starts full first lets someone in at the level below

    def transform(s: NDArray) -> NDArray:
        return real_product(weights, queue._transform(s, start, top)[:, 0])

    invert = partial(invert_measures, queue, start, top, transform, weights @ first)
    if not fills:
        value, error = invert(t, tol)
        return value, np.broadcast_to(error, value.shape)
    value, error, rows = np.empty((len(t), len(x))), np.full((len(t), len(x)), np.inf), np.arange(len(t))
    for aim in (tol / 10, tol / 1e3, tol / 1e6):  # where few are let in, the quotient magnifies the errors
        if len(rows):
            found, wrong = invert(t[rows], aim)
            admitted = np.maximum(found[:, -1:], 1e-100)
            value[rows], error[rows] = (
                found[:, :-1] / admitted,
                2 * wrong / np.maximum(admitted - wrong, 1e-100),
            )
            rows = rows[error[rows, 0] > tol]
    return value, error


def _most(mean: float) -> float:
    """More events than a Poisson count of this mean ever reaches, to double precision."""
    return mean + 9 * math.sqrt(mean) + 40


def _highest_found(station: Station, started: int, t: float) -> int:
    """The highest level that an arrival may find by time t, if nobody were turned away."""
    arriving, service, servers = station[:3]
    rate = servers / service.mean
    top = started + _most(arriving * t)
    drift, spread = max(arriving - rate, 0) * t, math.sqrt((arriving + rate) * t)
    top = min(top, started + servers + drift + 10 * spread + 40)
    if arriving < rate:  # the level is at most the start's plus the steady state's
        top = min(top, started + servers + 40 / (1 - arriving / rate))
    return int(min(top, 1e18))
