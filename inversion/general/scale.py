"""The scale against which an error is judged must be one that f really has.

A method takes its scale from the size of F. That size can come from impulses, which f does not have at any t > 0,
or from far later times. So it counts only as far as trusted values of f bear it out: values that stand well
above their own errors. Where the times asked for have none, f is computed at others.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from inversion.calling.transform import Transform
from inversion.result import Estimate

LOG_LATER = 0.0
"""Later values count only up to 1. Beside a later 1e100, an error of 1e90 would otherwise pass."""

_ABOUT_THEN = 1.2  # values up to this multiple of a time do not count as later
_RUNG = 7.0 ** (np.arange(11) / 10)  # times that share a line, and lie closer together than that multiple
_RUNGS = 18  # each way, which goes as far as the survey


def trusted_scale(
    transform: Transform, t: NDArray, estimate: Estimate, log_tol: float, solve: Callable[[NDArray], Estimate]
) -> NDArray[np.float64]:
    """Lower the estimate's scale to what values bear out. `solve` gives rough ones at ascending times."""
    times, claimed = np.asarray(t, float), estimate.log_scale
    seen, sizes = times, transform.trusted(estimate)

    def borne_out() -> Estimate:
        order = seen.argsort(kind="stable")
        largest = np.maximum.accumulate(sizes[order])
        so_far = largest[seen[order].searchsorted(_ABOUT_THEN * times, "right") - 1]
        scale = np.minimum(claimed, np.maximum(so_far, np.minimum(largest[-1], LOG_LATER)))
        return estimate._replace(log_scale=scale)

    result = borne_out()
    if (met := result.acceptable(log_tol)).all() or not (doubt := estimate.acceptable(log_tol) & ~met).any():
        return result.log_scale
    doubtful = times[doubt]
    rungs = [
        1.17 * doubtful[-1] / 7**k for k in range(1 + int(np.log(doubtful[-1] / doubtful[0]) / np.log(7)))
    ]
    earliest, latest = rungs[-1], rungs[0]
    for k in range(1, _RUNGS):
        rungs += [earliest / 7**k, latest * 7**k]
    rising = True
    for end in rungs:
        if transform.half_spent or result.acceptable(log_tol)[doubt].all():
            break
        if end > latest and not rising:
            continue
        rung, before = end / 7 * _RUNG, sizes.max(0)
        seen = np.append(seen, rung)
        sizes = np.concatenate([sizes, transform.trusted(solve(transform.arithmetic.array(rung)))])
        if end > latest:
            now = sizes.max(0)
            rising = now.max() == -np.inf or bool(((now > before + 1) & (now < LOG_LATER)).any())
        result = borne_out()
    # With no trusted value at any time, f is zero as far as F can tell, as for a lone impulse. The real axis
    # gives too few digits to say so.
    zero = (sizes.max(0) == -np.inf) & (not transform.real_axis)
    return np.where(zero, np.minimum(claimed, LOG_LATER), result.log_scale)
