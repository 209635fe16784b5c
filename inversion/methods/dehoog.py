"""The method of de Hoog, Knight and Stokes (1982): the Fourier series on the line as a continued fraction.

    Σ'_k F(σ + 2πik/T) z^k = d_0 / (1 + d_1 z / (1 + d_2 z / (1 + ...))),       z = e^{2πit/T}.

The quotient-difference algorithm gives the d_k once for a window of times. The fraction needs far fewer terms
than the series, but it is not linear in F and its own changes do not bound its error, so its values count
only once the tapered series confirms them.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from inversion.arithmetic.double import Arithmetic
from inversion.arithmetic.fourier import windows


def dehoog_values(F: Callable, t: NDArray, nodes: int, shift: float, arithmetic: Arithmetic) -> NDArray:
    """As `talbot_values`, with 1.5 terms for each of its `nodes`, and windows that span a factor of 2."""
    runs, count = windows(np.asarray(t, float), 2)[::-1], 2 * math.ceil(0.75 * nodes) + 1
    return np.concatenate([_window(F, t[run], shift, count, arithmetic) for run in runs])


def _window(F: Callable, t: NDArray, shift: float, count: int, arithmetic: Arithmetic) -> NDArray:
    period = 4 * float(t[-1])
    step, sigma = 2 * math.pi / period, shift + 0.9 * arithmetic.depth / period
    terms = F(arithmetic.line(sigma, step, 0, count)).T.copy()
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
