"""From a transform to curves in time."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from inversion.bounded import Problem, invert_bounded
from transient.engines.inversion.kinks import invert_with_kinks, with_renewals
from transient.model.base import Model
from transient.model.rules import Timing
from transient.numerics.progress import Progress

_INSTANT = 1e-280  # before this time the nodes would overflow, and nothing has happened yet


def invert_curves(problem: Problem, t: NDArray, at_zero: NDArray, timing: Timing) -> tuple[NDArray, NDArray]:
    """Invert at the 1-D times t, in any order, given the values at t = 0 and the timing of the model's clocks.

    Returns value[time, component] and the errors, shaped as `invert_bounded` shapes them.
    """
    order = np.argsort(t, kind="stable") if (t[1:] < t[:-1]).any() else None
    ascending = t if order is None else t[order]
    zeros = int(ascending.searchsorted(_INSTANT))
    value = np.empty((len(t), problem.size))
    error = np.zeros((len(t), problem.size if problem.relative else 1))
    value[:zeros] = at_zero
    if zeros and (instant := max((law._distinct[2] for law in timing.laws), default=0)):
        # Durations of 0 make a jump at t = 0, and the value after it is the limit of s·F(s).
        far = 1e20 / (min(law.mean for law in timing.laws) * (1 - instant))
        with np.errstate(all="ignore"):
            value[:zeros] = far * problem.transform(np.array([far + 0j]))[:, 0].real
        error[:zeros] = np.where(np.isfinite(value[0]).all(), 1e-13 * problem.scale(value[0]), np.inf)
    if zeros < len(t):
        with Progress("inverting", "nodes") as progress, np.errstate(all="ignore"):
            watched = replace(problem, transform=_watched(problem.transform, progress))
            if all(law._smooth for law in timing.laws):
                error[zeros:] = invert_bounded(
                    with_renewals(watched, timing.laws), ascending[zeros:], value[zeros:]
                )
            else:
                error[zeros:] = invert_with_kinks(watched, ascending[zeros:], value[zeros:], timing)
    if order is None:
        return value, error
    back = np.argsort(order)
    return value[back], error[back]


def _watched(transform: Callable[[NDArray], NDArray], progress: Progress) -> Callable[[NDArray], NDArray]:
    def watched(s: NDArray) -> NDArray:
        progress.advance(len(s))
        return transform(s)

    return watched


def invert_measures(
    queue: Model,
    start: NDArray,
    n_max: int,
    transform: Callable[[NDArray], NDArray],
    at_zero: NDArray,
    t: NDArray,
    tol: float,
    *,
    relative: bool = False,
) -> tuple[NDArray, NDArray]:
    """As `invert_curves`, for a `transform` that is linear in the levels up to `n_max`, such as a moment's.

    Such curves oscillate no faster than the probabilities do, and have their kinks in the same places.
    """
    bandwidth, footprint = partial(queue._bandwidth, start=start), queue._footprint(start, n_max)
    problem = Problem(transform, len(at_zero), tol, bandwidth, footprint, relative=relative)
    return invert_curves(problem, t, at_zero, queue._timing(start))
