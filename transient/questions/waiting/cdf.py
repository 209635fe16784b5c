"""The wait of a customer who arrives at time t, when customers are served in order of arrival.

In M/M/c, one who finds n ≥ c waits for n - c + 1 departures at the rate cμ. In M/G/1 the wait is the
workload; see `lattice` and `series`.
"""

import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transient.engines.inversion.curves import invert_measures
from transient.model.base import Model, Station
from transient.model.limits import MOST_LEVELS, MOST_PROBABILITIES
from transient.model.tolerance import tolerance
from transient.numerics import arguments
from transient.numerics.arithmetic import real_product
from transient.numerics.series import padded
from transient.questions.answer import answer
from transient.questions.waiting import lattice, series
from transient.results.curve import Curve


def waiting_cdf(queue: Model, t: ArrayLike, x: ArrayLike, start: NDArray, tol: float | None) -> Curve:
    """Check the arguments of `Queue.waiting_cdf` and carry it out."""
    station = queue._station
    assert station is not None
    given, limits, laws = arguments.times("t", t), arguments.times("x", x), queue._rules.laws
    if given.size * limits.size > MOST_PROBABILITIES // 10:
        raise ValueError(
            f"t and x make more than the limit of {MOST_PROBABILITIES // 10:,} pairs; give fewer"
        )
    tol = tolerance(tol, laws)
    (times, rows), (waits, columns) = (np.unique(a.reshape(-1), return_inverse=True) for a in (given, limits))
    if not len(times) or not len(waits):
        value = error = np.zeros((len(times), len(waits)))
    elif not laws:
        value, error = _several_servers(queue, station, times, waits, start, tol)
    else:
        value, error = _one_server(series.Work(station, start.sum(axis=1)), times, waits, tol)
    value, error = value[rows][:, columns], error[rows][:, columns]
    return answer(given, value, error, tol, "P(wait ≤ x)", laws, x=limits)


def _one_server(work: series.Work, t: NDArray, x: NDArray, tol: float) -> tuple[NDArray, NDArray]:
    """The sums on a lattice where they are affordable, and the series elsewhere.

    Where the lattice is far too fine to show, the series is quicker, and is tried first.
    """
    value, error = np.empty((2, len(t), len(x)))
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
    queue: Model, station: Station, t: NDArray, x: NDArray, start: NDArray, tol: float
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
    arriving, service, servers = station
    rate = servers / service.mean
    top = started + _most(arriving * t)
    drift, spread = max(arriving - rate, 0) * t, math.sqrt((arriving + rate) * t)
    top = min(top, started + servers + drift + 10 * spread + 40)
    if arriving < rate:  # the level is at most the start's plus the steady state's
        top = min(top, started + servers + 40 / (1 - arriving / rate))
    return int(min(top, 1e18))
