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
) -> Moments:
    infinite = np.zeros(2, bool)

    def finite_part(s: NDArray) -> NDArray:
        values = transform(s)
        infinite[:] |= np.isposinf(values.real).all(axis=1)
        values[infinite] = 0
        return values

    bandwidth = partial(queue._bandwidth, start=start)
    problem = Problem(finite_part, 2, tol, bandwidth, queue._footprint(start, levels), relative=True)
    value, error = invert_curves(problem, t, jet(start.sum(axis=1))[1:], queue._rules.law)
    mean = np.maximum(value[:, 0], 0)
    variance = np.maximum(value[:, 1] + mean - mean**2, 0)
    mean[infinite[0] & (t > 0)] = variance[infinite.any() & (t > 0)] = np.inf
    return Moments(mean, variance, error[:, 0], error[:, 1] + np.abs(2 * value[:, 0] - 1) * error[:, 0])


def invert_moments(queue: "Queue", t: NDArray, start: NDArray, tol: float) -> Moments:
    """The moments from the model's own formula, with E[N] and E[N(N-1)] to a relative error of `tol`."""
    return _invert(queue, partial(queue._moments, start=start), t, start, tol, 0)


def _summed(queue: "Queue", t: NDArray, start: NDArray, tol: float) -> Moments | None:
    """The moments as sums over twice the levels that the steady state needs, if that has a short tail."""
    steady = queue.steady_state() if queue._stable else None
    if steady is None or steady.tail > 1e-11:
        return None
    top = len(start) + 2 * len(steady.joint)
    return _invert(queue, lambda s: jet(queue._transform(s, start, top).sum(axis=1))[1:], t, start, tol, top)


def reported_moments(queue: "Queue", t: NDArray, start: NDArray, tol: float) -> Moments:
    """The best moments at the 1-D times t, with a warning if they are poor."""
    law = queue._rules.law
    aim = tol / 10 if law is None or law._smooth else tol
    moments = invert_moments(queue, t, start, aim)
    # A backlog's square rounds in any formula.
    rows = np.flatnonzero(moments.relative_error > max(10 * aim, 5e-13 * len(start) ** 2))
    if len(rows) and (summed := _summed(queue, t[rows], start, aim)) is not None:
        better = summed.relative_error < moments.relative_error[rows]
        for kept, other in zip(moments, summed, strict=True):
            kept[rows[better]] = other[better]
    advice = "This error is relative, and the probabilities are not affected. Try earlier times."
    warn_of_misses(t, moments.relative_error, _PROMISED * tol, advice, "the mean or variance")
    return moments
