"""Inverting quantities that are linear in a queue's probabilities, such as moments, waits and stock."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from numpy.typing import NDArray

from inversion._bounded import Problem
from transient._curves import invert_curves

if TYPE_CHECKING:
    from transient._queue import Queue


def invert_measures(
    queue: "Queue",
    start: NDArray,
    n_max: int,
    transform: Callable[[NDArray], NDArray],
    at_zero: NDArray,
    t: NDArray,
    tol: float,
    *,
    relative: bool = False,
) -> tuple[NDArray, NDArray]:
    """As `invert_curves`, for a `transform` that is made from the queue's levels up to `n_max`.

    Such curves oscillate no faster than the probabilities do, and have their kinks in the same places.
    """
    bandwidth, footprint = partial(queue._bandwidth, start=start), queue._footprint(start, n_max)
    problem = Problem(transform, len(at_zero), tol, bandwidth, footprint, relative=relative)
    return invert_curves(problem, t, at_zero, queue._rules.law, queue._rules.entry_rate(start))
