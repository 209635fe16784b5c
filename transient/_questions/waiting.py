"""The wait of a customer who arrives at time t, when customers are served in order of arrival.

In M/M/c, one who finds n ≥ c waits for n - c + 1 departures at the rate cμ. In M/G/1 the wait is the
workload; see `waiting_lattice` and `waiting_series`.
"""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transient import _arguments
from transient._accuracy import tolerance
from transient._limits import MOST_LEVELS, MOST_PROBABILITIES
from transient._measures import invert_measures
from transient._models.mmc import MMc
from transient._models.startup import StartupQueue
from transient._numbers import real_product
from transient._questions import waiting_lattice, waiting_series
from transient._questions.answer import answer
from transient._questions.curve import Curve
from transient._series import padded

if TYPE_CHECKING:
    from transient._queue import Queue


def waiting_cdf(queue: "Queue", t: ArrayLike, x: ArrayLike, start: NDArray, tol: float | None) -> Curve:
    """Check the arguments of `Queue.waiting_cdf` and carry it out."""
    single = isinstance(queue, StartupQueue) and queue.threshold == 1 and queue.startup_rate == math.inf
    if not single and not isinstance(queue, MMc):
        raise ValueError(
            f"waiting_cdf is offered for MM1, MMc and MG1, not for this {type(queue).__name__}; "
            "for a single server, simulate gives the workload"
        )
    given, limits, law = _arguments.times("t", t), _arguments.times("x", x), queue._rules.law
    if given.size * limits.size > MOST_PROBABILITIES // 10:
        raise ValueError(
            f"t and x make more than the limit of {MOST_PROBABILITIES // 10:,} pairs; give fewer"
        )
    tol = tolerance(tol, law)
    (times, rows), (waits, columns) = (np.unique(a.reshape(-1), return_inverse=True) for a in (given, limits))
    if not len(times) or not len(waits):
        value = error = np.zeros((len(times), len(waits)))
    elif isinstance(queue, MMc):
        value, error = _several_servers(queue, times, waits, start, tol)
    else:
        assert isinstance(queue, StartupQueue)
        value, error = _one_server(waiting_series.Work(queue, start.sum(axis=1)), times, waits, tol)
    value, error = value[rows][:, columns], error[rows][:, columns]
    return answer(given, value, error, tol, "P(wait ≤ x)", law, x=limits)


def _one_server(work: waiting_series.Work, t: NDArray, x: NDArray, tol: float) -> tuple[NDArray, NDArray]:
    """The sums on a lattice where they are affordable, and the series elsewhere.

    Where the lattice is too fine to show, the series is quicker, and is tried first.
    """
    value, error = np.empty((2, len(t), len(x)))
    exact = affordable = waiting_lattice.affordable(work, t, x)
    if (work.law._lattice or 0) < 0.03 * work.unit:
        exact = exact & (waiting_series.unseen_steps(work, t[:, None], x).max(axis=1) > tol / 3)
    for rows, route in ((exact, waiting_lattice.cdf), (~exact, waiting_series.cdf)):
        if rows.any():
            value[rows], error[rows] = route(work, t[rows], x, tol)
    if (rows := affordable & ~exact & ~(error <= tol).all(axis=1)).any():
        other, wrong = waiting_lattice.cdf(work, t[rows], x, tol)
        better = ~(error[rows] <= wrong)
        value[rows], error[rows] = np.where(better, [other, wrong], [value[rows], error[rows]])
    return value, error


def _several_servers(
    queue: MMc, t: NDArray, x: NDArray, start: NDArray, tol: float
) -> tuple[NDArray, NDArray]:
    """The wait of those who are let in."""
    from scipy.special import gammainc

    if queue.servers >= (queue.capacity or math.inf):
        return np.ones((len(t), len(x))), np.zeros((len(t), len(x)))
    rate = queue.servers * queue.service_rate
    top = _highest_found(queue, len(start), float(t[-1]))
    fills = queue.capacity is not None and top >= queue.capacity
    top = (queue.capacity or 0) - 1 if fills else int(min(top, queue.servers + _most(rate * float(x[-1]))))
    if top > MOST_LEVELS or len(x) * top > MOST_PROBABILITIES // 4:
        raise ValueError(
            f"{len(x):,} values of x over {top:,} levels are past the limit of {MOST_LEVELS:,} levels or "
            f"{MOST_PROBABILITIES // 4:,} pairs; ask for earlier times in t, or fewer or smaller x"
        )
    ahead = np.arange(top + 1) - queue.servers + 1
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


def _highest_found(queue: MMc, started: int, t: float) -> int:
    """The highest level that an arrival may find by time t, if nobody were turned away."""
    rate = queue.servers * queue.service_rate
    top = started + _most(queue.arrival_rate * t)
    drift, spread = max(queue.arrival_rate - rate, 0) * t, math.sqrt((queue.arrival_rate + rate) * t)
    top = min(top, started + queue.servers + drift + 10 * spread + 40)
    if queue.load < 1:  # the level is at most the start's plus the steady state's
        top = min(top, started + queue.servers + 40 / (1 - queue.load))
    return int(min(top, 1e18))
