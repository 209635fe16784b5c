"""The mean and variance of the level over time, of the whole distribution.

They have transforms of their own, inverted with less amplification of rounding than the probabilities need,
because the variance is a difference of large numbers. It still cancels under a large backlog, and a model's
formula may do so at long times. In both cases there are few enough levels to sum over.
"""

import numpy as np
from numpy.typing import NDArray

from transient.engines.inversion.curves import invert_measures
from transient.model.base import Model
from transient.numerics.accuracy import warn_of_misses
from transient.numerics.arithmetic import real_product
from transient.numerics.series import jet
from transient.results.solution import PROMISED, Moments


def _central(value: NDArray, error: NDArray, centre: int = 0) -> Moments:
    """The moments from E[M] and E[M(M-1)] as [time, 2], where M is the level less `centre`."""
    mean, second = value.T
    variance = np.maximum(second + mean - mean**2, 0)
    variance_error = error[:, 1] + np.abs(2 * mean - 1) * error[:, 0]
    return Moments(np.maximum(mean + centre, 0), variance, error[:, 0], variance_error)


def invert_moments(queue: Model, t: NDArray, start: NDArray, tol: float) -> Moments:
    """The moments from the model's own formula, with E[N] and E[N(N-1)] to a relative error of `tol`."""
    at_zero, infinite = jet(start.sum(axis=1))[1:], np.zeros(2, bool)

    def finite_part(s: NDArray) -> NDArray:
        values = queue._moments(s, start)
        infinite[:] |= np.isposinf(values.real).all(axis=1)
        values[infinite] = 0
        return values

    moments = _central(*invert_measures(queue, start, 0, finite_part, at_zero, t, tol, relative=True))
    moments.mean[infinite[0] & (t > 0)] = moments.variance[infinite.any() & (t > 0)] = np.inf
    return moments


def _summed(
    queue: Model, t: NDArray, start: NDArray, tol: float, formula: Moments, centre: int, top: int
) -> Moments:
    """The moments as sums about `centre` over the levels up to `top`, or else those of the `formula`.

    A sum counts only where those levels hold all the probability, and where it agrees with the formula, which
    sees a tail however faint and far.
    """
    n = np.arange(top + 1.0) - centre
    weights = np.array([n**0, n, n * (n - 1)])

    def transform(s: NDArray) -> NDArray:
        return real_product(weights, queue._transform(s, start, top).sum(axis=1))

    at_zero = weights[:, : len(start)] @ start.sum(axis=1)
    value, error = invert_measures(queue, start, top, transform, at_zero, t, tol, relative=True)
    summed = _central(value[:, 1:], error[:, 1:], centre)
    whole = np.abs(1 - value[:, 0]) <= 3 * error[:, 0] + 1e-13
    apart = (np.abs(summed.mean - formula.mean) > 10 * (summed.mean_error + formula.mean_error)) | (
        np.abs(summed.variance - formula.variance) > 10 * (summed.variance_error + formula.variance_error)
    )
    return Moments(
        *np.where(whole & ~apart & (summed.relative_error < formula.relative_error), summed, formula)
    )


def lasting_levels(queue: Model, start: NDArray) -> int | None:
    """A number of levels that holds all the probability at all times, if there is a moderate one."""
    for top in (2**7, 2**9, 2**11, 2**13, 2**15, 2**17) if queue._stable else ():
        with np.errstate(under="ignore"):
            tails = 1 - queue._equilibrium(top)[0].real.sum(axis=1).cumsum()
        if tails[-1] < 1e-11:
            return len(start) + 2 * (1 + int(np.argmax(tails <= max(tails[-1], 1e-12))))
    return None


def reported_moments(queue: Model, t: NDArray, start: NDArray, tol: float) -> Moments:
    """The best moments at the 1-D times t, with a warning if they are poor."""
    aim = tol / 10 if all(law._smooth for law in queue._rules.laws) else tol
    moments = invert_moments(queue, t, start, aim)
    backlog = round(float(jet(start.sum(axis=1))[1]))
    early = (np.abs(moments.mean - backlog) < moments.mean / 4) & (backlog > 100)
    # A backlog's square rounds in any formula, so that only a near miss is worth the sums.
    poor = moments.relative_error > min(max(10 * aim, 5e-13 * len(start) ** 2), 0.2 * PROMISED * tol)
    sums = [(poor & early, backlog, 2 * len(start))]
    if (poor & ~early).any() and (top := lasting_levels(queue, start)):
        # A narrow distribution far up, as under a capacity in overload, is summed about its own mean.
        narrow = poor & ~early & (moments.variance < moments.mean) & (moments.mean < top)
        centre = round(float(np.median(moments.mean[narrow]))) if narrow.any() else 0
        sums += [(poor & ~early, 0, top), (narrow, centre, top)]
    for rows, centre, top in sums:
        if rows.any():
            better = _summed(
                queue, t[rows], start, aim, Moments(*(one[rows] for one in moments)), centre, top
            )
            for kept, other in zip(moments, better, strict=True):
                kept[rows] = other
    advice = "This error is relative, and separate from that of the probabilities. Try a larger tol."
    warn_of_misses(t, moments.relative_error, PROMISED * tol, advice, "the mean or variance")
    return moments
