"""The workload W of the queue with pairs. Given the level n, it is the sum of n exponential service times:

    P(W ≤ x) = Σ_n p_n P(Poisson(μx) ≥ n)            f(x) = μ Σ_{n≥1} p_n P(Poisson(μx) = n - 1).

At time t these sums are taken over the transforms and then inverted, so the error is that of the workload
itself. In equilibrium p_n = A u^{n-1} + B v^{n-1} for n ≥ 1, and f is a sum of two exponentials, (13).
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transient.engines.inversion.curves import invert_measures
from transient.model import arguments
from transient.model.base import Model
from transient.model.limits import MOST_LEVELS, MOST_PROBABILITIES
from transient.model.tolerance import tolerance
from transient.numerics.accuracy import warn_of_misses
from transient.numerics.arithmetic import real_product
from transient.numerics.counts import poisson, poisson_reach
from transient.numerics.series import padded
from transient.results.workload import Workload


def _weights(means: NDArray, count: int) -> NDArray:
    """[row, n]: what level n adds to the atom, then to the density over μ at each μx, then to the cdf."""
    from scipy.special import gammainc

    out = np.zeros((1 + 2 * len(means), count))
    density, cdf = out[1 : 1 + len(means)], out[1 + len(means) :]
    out[0, 0] = cdf[:, 0] = 1
    density[:, 1:], cdf[:, 1:] = poisson(0, count - 1, means).T, gammainc(np.arange(1, count), means[:, None])
    return out


def transient_workload(
    queue: Model,
    rate: float,
    highest: Callable[[float], float],
    t: ArrayLike,
    x: ArrayLike,
    start: NDArray,
    tol: float | None,
) -> Workload:
    """Check the arguments of `PairedArrivalQueue.workload` and carry it out. No level passes ``highest(t)``."""
    t, x, tol = arguments.times("t", t), arguments.times("x", x), tolerance(tol)
    times = t.reshape(-1)
    top = min(poisson_reach(rate * x.max(initial=0)), highest(times.max(initial=0)))
    rows = 1 + 2 * x.size
    if top > MOST_LEVELS or rows * max(top, 2 * t.size) > MOST_PROBABILITIES / 4:
        raise ValueError(
            f"the workload at {t.size:,} times and {x.size:,} amounts up to {x.max():g} is past the limit on "
            "memory; give fewer or lower values of x or t"
        )
    n_max = int(top)
    weights = _weights(rate * x.reshape(-1), n_max + 1)

    def transform(s: NDArray) -> NDArray:
        levels = queue._transform(s, start, n_max).reshape(n_max + 1, -1)
        return real_product(weights, levels).reshape(-1, len(s))

    at_zero = (weights @ padded(start, n_max + 1)).ravel()
    value, errors = invert_measures(queue, start, n_max, transform, at_zero, times, tol)
    error = errors[:, 0].reshape(t.shape)[()]
    warn_of_misses(times, errors[:, 0], tol, "Try a larger tol, or fewer values of x.", "the workload")
    value = np.clip(value, 0, 1).reshape(len(times), rows, 2)
    atom = value[:, 0].reshape(*t.shape, 2)
    density, cdf = (part.reshape(*t.shape, *x.shape, 2) for part in np.split(value[:, 1:], 2, axis=1))
    return Workload(t[()], x[()], queue.phases, atom, rate * density, cdf, error, error <= tol)


def steady_workload(queue: Model, rate: float, x: ArrayLike, first: NDArray, u: float, v: float) -> Workload:
    """The equilibrium, from first[n, phase] at the levels 0, 1 and 2, and the ratios u ≥ 0 ≥ v."""
    x = arguments.times("x", x)
    slow = (first[2] - v * first[1]) / (u - v) if u > v else first[1]
    amounts, decays = np.array([slow, first[1] - slow]), np.array([(1 - queue.load) / (1 - v), 1 - v])
    exponents = -rate * x[..., None] * decays
    with np.errstate(under="ignore"):
        density = np.maximum(rate * np.exp(exponents) @ amounts, 0)
    cdf = np.clip(first[0] - np.expm1(exponents) / decays @ amounts, 0, 1)
    error = 1e-15 / (1 - queue.load)  # the rounding of the load
    converged = np.bool_(error <= tolerance(None))
    advice = "The load is so close to 1 that its rounding matters."
    warn_of_misses(np.array([math.inf]), np.array([error]), tolerance(None), advice, "the workload")
    return Workload(math.inf, x[()], queue.phases, first[0], density, cdf, error, converged)
