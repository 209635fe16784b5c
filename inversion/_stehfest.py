"""Stehfest's method (1970), for a transform that is known on the real axis only.

    f(t) ≈ (ln 2 / t) Σ_{k=1}^{2M} V_k F(k ln 2 / t)

    V_k = (-1)^{M+k} Σ_{j=⌈k/2⌉}^{min(k,M)} j^{M+1} C(M,j) C(2j,j) C(j,k-j) / M!

The weights alternate and grow like 10^{1.35 M}, so double precision leaves five or six digits at best. The
error is estimated from the neighbouring orders M. Those all agree on the mean of an oscillation that is too
fast for them, but they disagreed when it was a few periods old. So the same estimate is made at a ladder of
earlier times, and what went wrong at any of them is held against every later time.
"""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from inversion._arithmetic import DOUBLE
from inversion._result import Estimate, unknown
from inversion._transform import Transform

REAL_AXIS = (
    "Stehfest's method gives about five digits in double precision, and fewer once f has oscillated, jumped "
    "or grown; raise tol, use digits=, or use another method if F takes complex s"
)

_ORDERS = 4
_EARLIER_OCTAVES = 44


@lru_cache(maxsize=16)
def _weights(order: int) -> list[Fraction]:
    def term(j: int, k: int) -> int:
        return j ** (order + 1) * math.comb(order, j) * math.comb(2 * j, j) * math.comb(j, k - j)

    totals = (
        sum(term(j, k) for j in range((k + 1) // 2, min(k, order) + 1)) for k in range(1, 2 * order + 1)
    )
    return [Fraction((-1) ** (order + k) * total, math.factorial(order)) for k, total in enumerate(totals, 1)]


def stehfest(transform: Transform, t: NDArray, shift: float) -> Estimate:
    """Invert at ascending positive times."""
    arithmetic = transform.arithmetic
    times = np.asarray(t, float)
    spacing = 0.5 if arithmetic is DOUBLE else 1.0
    octaves = np.arange(-math.log2(times[-1] / times[0]) - _EARLIER_OCTAVES, 0, spacing)
    ladder = times[-1] * 2.0**octaves
    missed = transform.function.inner_missed
    _, past_error, past_scale, past_rounding = _sums(transform, arithmetic.array(ladder), shift)
    transform.function.inner_missed = missed
    value, error, scale, _ = _sums(transform, t, shift)

    # A power of t has the same small relative error at all times. That is no sign of an oscillation.
    relative = past_error - past_scale
    steady = np.abs(relative - np.roll(relative, 2, axis=0)) < 0.05
    steady[:2] = True
    telling = (past_error > past_rounding + 1) & (past_error < np.inf) & ~steady
    history = np.maximum.accumulate(np.where(telling, past_error, -np.inf))
    error = np.logaddexp(error, history[ladder.searchsorted(times, "right") - 1] + 1)

    growth = arithmetic.exp(t * shift)[:, None]
    result = unknown(value * growth, REAL_AXIS)
    result.log_error[:] = np.where(error < np.inf, error, np.inf) + shift * times[:, None]
    certain = np.where(arithmetic.log_abs(value) > error + 2, arithmetic.log_abs(result.value), -np.inf)
    result.log_scale[:] = np.fmax(transform.pooled(certain), scale + min(shift, 0) * times[:, None])
    return result


def _sums(transform: Transform, t: NDArray, shift: float) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """The sums for f(t)·e^{-shift·t} and the logs of their error, scale and rounding: [time, component]."""
    arithmetic = transform.arithmetic
    top = 8 if arithmetic is DOUBLE else math.ceil(0.6 * arithmetic.depth) + _ORDERS
    exact = [_weights(top - i) + [Fraction(0)] * (2 * i) for i in range(_ORDERS)]
    weights = arithmetic.array(np.array(exact, object)).T
    log_two = arithmetic.log_two
    parts = []
    block = max(1, (1 << 16) // (top * transform.width))
    for start in range(0, len(t), block):
        rate = 1 / t[start : start + block, None] * log_two
        values = transform(shift + (rate * np.arange(1, 2 * top + 1)).ravel())
        values = arithmetic.real(values).reshape(transform.width, len(rate), -1) * rate
        sums = values @ weights
        sizes = arithmetic.log_abs(values)
        rounding = (sizes + arithmetic.log_abs(weights[:, 0])).max(-1) + arithmetic.log_epsilon + 1.5
        change = arithmetic.log_abs(np.diff(sums)) - np.arange(_ORDERS - 1)
        error = np.logaddexp(change.max(-1) + 0.7, rounding)
        scale = (sizes + np.log(np.arange(1, 2 * top + 1)))[..., 3:].max(-1)
        parts.append([sums[..., 0].T, error.T, transform.pooled(scale.T), rounding.T])
    value, error, scale, rounding = (np.concatenate(field) for field in zip(*parts, strict=True))
    return value, error, scale, rounding
