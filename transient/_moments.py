"""The mean and variance of the level over time, of the whole distribution.

They have transforms of their own, inverted with less amplification of rounding than the probabilities need,
because the variance is a difference of large numbers. A model's formula may still cancel at long times; a
stable queue then has few enough levels to sum over.
"""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from inversion._bounded import Problem
from transient._curves import invert_curves, warn_of_misses
from transient._series import jet

if TYPE_CHECKING:
    from transient._queue import Queue

_PROMISED = 1000  # times tol: the relative error beyond which a moment is reported as a miss


class Moments(NamedTuple):
    """Arrays over time."""

    mean: NDArray
    variance: NDArray
    mean_error: NDArray
    variance_error: NDArray

    @property
    def relative_error(self) -> NDArray:
        """The larger error: the mean's over max(mean, 1), or the variance's over max(variance, mean, 1)."""
        scale = np.maximum(self.mean, 1)
        return np.maximum(self.mean_error / scale, self.variance_error / np.maximum(self.variance, scale))


def moments_of_levels(p: NDArray, error: NDArray) -> Moments:
    """The moments of p[time, n], which holds the whole distribution."""
    n = np.arange(p.shape[1])
    mean = p @ n
    variance = np.maximum(np.einsum("tn,tn->t", p, (n - mean[:, None]) ** 2), 0)
    return Moments(np.maximum(mean, 0), variance, error * len(n), error * len(n) ** 2)


def _invert(
    queue: "Queue",
    transform: Callable[[NDArray], NDArray],
    t: NDArray,
    start: NDArray,
    tol: float,
    levels: int,
    first: int,
) -> tuple[NDArray, NDArray]:
    """Invert the transforms of E[1], E[N] and E[N(N-1)], from the `first` of them on."""
    at_zero = jet(start.sum(axis=1))[first:]
    bandwidth, footprint = partial(queue._bandwidth, start=start), queue._footprint(start, levels)
    problem = Problem(transform, len(at_zero), tol, bandwidth, footprint, relative=True)
    return invert_curves(problem, t, at_zero, queue._rules.law)


def _central(value: NDArray, error: NDArray) -> Moments:
    """The moments from E[N] and E[N(N-1)], as [time, 2]."""
    mean = np.maximum(value[:, 0], 0)
    variance = np.maximum(value[:, 1] + mean - mean**2, 0)
    return Moments(mean, variance, error[:, 0], error[:, 1] + np.abs(2 * value[:, 0] - 1) * error[:, 0])


def invert_moments(queue: "Queue", t: NDArray, start: NDArray, tol: float) -> Moments:
    """The moments from the model's own formula, with E[N] and E[N(N-1)] to a relative error of `tol`."""
    infinite = np.zeros(2, bool)

    def finite_part(s: NDArray) -> NDArray:
        values = queue._moments(s, start)
        infinite[:] |= np.isposinf(values.real).all(axis=1)
        values[infinite] = 0
        return values

    moments = _central(*_invert(queue, finite_part, t, start, tol, 0, first=1))
    moments.mean[infinite[0] & (t > 0)] = moments.variance[infinite.any() & (t > 0)] = np.inf
    return moments


def _summed(queue: "Queue", t: NDArray, start: NDArray, tol: float, formula: Moments) -> Moments:
    """The moments as sums over twice the levels that the steady state needs, or else those of the `formula`.

    A queue can stray far above those levels before it settles. So a sum counts only where they hold all the
    probability, and where it agrees with the formula, which sees a tail however faint and far.
    """
    steady = queue.steady_state() if queue._stable else None
    if steady is None or steady.tail > 1e-11:
        return formula
    top = len(start) + 2 * len(steady.joint)
    value, error = _invert(
        queue, lambda s: jet(queue._transform(s, start, top).sum(axis=1)), t, start, tol, top, first=0
    )
    summed = _central(value[:, 1:], error[:, 1:])
    whole = np.abs(1 - value[:, 0]) <= 3 * error[:, 0] + 1e-13
    apart = (np.abs(summed.mean - formula.mean) > 10 * (summed.mean_error + formula.mean_error)) | (
        np.abs(summed.variance - formula.variance) > 10 * (summed.variance_error + formula.variance_error)
    )
    return Moments(
        *np.where(whole & ~apart & (summed.relative_error < formula.relative_error), summed, formula)
    )


def reported_moments(queue: "Queue", t: NDArray, start: NDArray, tol: float) -> Moments:
    """The best moments at the 1-D times t, with a warning if they are poor."""
    law = queue._rules.law
    aim = tol / 10 if law is None or law._smooth else tol
    moments = invert_moments(queue, t, start, aim)
    # A backlog's square rounds in any formula.
    rows = np.flatnonzero(moments.relative_error > max(10 * aim, 5e-13 * len(start) ** 2))
    if len(rows):
        better = _summed(queue, t[rows], start, aim, Moments(*(one[rows] for one in moments)))
        for kept, other in zip(moments, better, strict=True):
            kept[rows] = other
    advice = "This error is relative, and the probabilities are not affected. Try earlier times."
    warn_of_misses(t, moments.relative_error, _PROMISED * tol, advice, "the mean or variance")
    return moments
