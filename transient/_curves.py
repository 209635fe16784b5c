"""From a transform to curves in time."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from inversion._bounded import Problem, invert_bounded
from transient._progress import Progress
from transient._ringing import with_ringing
from transient._rough import invert_rough
from transient.laws import Law

_INSTANT = 1e-280  # before this time the nodes would overflow, and nothing has happened yet


def invert_curves(
    problem: Problem, t: NDArray, at_zero: NDArray, law: Law | None, entry: float = math.inf
) -> tuple[NDArray, NDArray]:
    """Invert at the 1-D times t, in any order, given the values at t = 0 and the model's general law, if any.

    `entry` is the model's `Rules.entry_rate`. Returns value[time, component] and the errors, shaped as
    `invert_bounded` shapes them.
    """
    order = np.argsort(t, kind="stable") if (t[1:] < t[:-1]).any() else None
    ascending = t if order is None else t[order]
    zeros = int(ascending.searchsorted(_INSTANT))
    value = np.empty((len(t), problem.size))
    error = np.zeros((len(t), problem.size if problem.relative else 1))
    value[:zeros] = at_zero
    if zeros < len(t):
        with Progress("inverting", "nodes") as progress, np.errstate(all="ignore"):
            watched = replace(problem, transform=_watched(problem.transform, progress))
            if law is None or law._smooth:
                error[zeros:] = invert_bounded(with_ringing(watched, law), ascending[zeros:], value[zeros:])
            else:
                error[zeros:] = invert_rough(watched, ascending[zeros:], value[zeros:], law, entry)
    if order is None:
        return value, error
    back = np.argsort(order)
    return value[back], error[back]


def _watched(transform: Callable[[NDArray], NDArray], progress: Progress) -> Callable[[NDArray], NDArray]:
    def watched(s: NDArray) -> NDArray:
        progress.advance(len(s))
        return transform(s)

    return watched
