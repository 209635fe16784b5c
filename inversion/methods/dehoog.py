"""The method of de Hoog, Knight and Stokes (1982): the Fourier series on the line as a continued fraction.

    Σ'_k F(σ + 2πik/T) z^k = d_0 / (1 + d_1 z / (1 + d_2 z / (1 + ...))),       z = e^{2πit/T}.

The quotient-difference algorithm gives the d_k once for a window of times. The fraction needs far fewer terms
than the series, but it is not linear in F and its own changes do not bound its error, so its values count
only once the tapered series confirms them.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from inversion.arithmetic.fourier import windows
from inversion.arithmetic.operations import DOUBLE, Arithmetic
from inversion.calling.transform import Transform

_RATIO = 2.0


def dehoog(transform: Transform, t: NDArray, shift: float, pending: NDArray[np.bool_]) -> Iterator[NDArray]:
    """Yield values at the times `t[pending]` from ever longer fractions. The caller updates `pending`."""
    arithmetic = transform.arithmetic
    for factor in (1, 2, 4, 8, 16) if arithmetic is DOUBLE else (1, 2):
        times = t[pending]
        runs = windows(np.asarray(times, float), _RATIO)[::-1]
        count = 2 * math.ceil(0.75 * arithmetic.depth * factor) + 1
        if factor > 1 and count * len(runs) > transform.remaining:
            return
        yield np.concatenate([_window(transform, times[run], shift, count) for run in runs])


def _window(transform: Transform, t: NDArray, shift: float, count: int) -> NDArray:
    arithmetic = transform.arithmetic
    period = 4 * float(t[-1])
    step, sigma = 2 * math.pi / period, shift + 0.9 * arithmetic.depth / period
    terms = transform(arithmetic.line(sigma, step, 0, count)).T.copy()
    terms[0] = terms[0] / 2
    z = arithmetic.exp(t * step * 1j)[:, None]
    fraction = 0 * z
    coefficients = _quotient_difference(terms, arithmetic)
    for coefficient in coefficients[:0:-1]:
        fraction = arithmetic.divide(coefficient * z, 1 + fraction)
    total = arithmetic.real(arithmetic.divide(coefficients[0] + 0 * z, 1 + fraction))
    return total * (step / arithmetic.pi) * arithmetic.exp(t * sigma)[:, None]


def _quotient_difference(terms: NDArray, arithmetic: Arithmetic) -> NDArray:
    """The coefficients d[k, component] of the continued fraction of a power series."""
    q = arithmetic.divide(terms[1:], terms[:-1])
    e = 0 * q
    rows = [terms[0]]
    while len(q) > 1:
        e = q[1:] - q[:-1] + e[1 : len(q)]
        rows += [-q[0], -e[0]]
        q = arithmetic.divide(q[1:-1] * e[1:], e[:-1])
    coefficients = np.array(rows)
    # A breakdown means that the fraction has ended, as it does at once for F = 0.
    ended = np.logical_or.accumulate(~(arithmetic.log_abs(coefficients) < np.inf))
    ended[0] = False
    return np.where(ended, 0, coefficients)
