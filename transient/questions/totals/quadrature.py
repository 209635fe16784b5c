"""The integral over time of something that is cheapest to compute at many times at once."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

_FINE, _ROUGH = map(np.polynomial.legendre.leggauss, (12, 11))
_ORDER = np.argsort(np.append(_FINE[0], _ROUGH[0]))
_NODES = (1 + np.append(_FINE[0], _ROUGH[0])[_ORDER]) / 2
_WEIGHTS = np.array([np.append(_FINE[1], 0 * _ROUGH[1]), np.append(_FINE[1], -_ROUGH[1])])[:, _ORDER] / 2

_EVENTS = 100  # in a panel at a cut: few enough for its nodes to see what the cut sets off
_MOST_PANELS = 2000  # that are halved


def _graded(low: float, high: float, pace: float) -> list[float]:
    """The first edges of panels that double from both ends to the middle."""
    widths = [(high - low) / 2]
    while widths[-1] * pace > _EVENTS and len(widths) < 40:
        widths.append(widths[-1] / 2)
    if 2 * widths[0] * pace <= _EVENTS:
        return [low]
    return [low, *(low + width for width in widths[::-1]), *(high - width for width in widths[1:])]


def integral(
    f: Callable[[NDArray], tuple[NDArray, NDArray | float]], cuts: list[float], pace: float, tol: float
) -> tuple[NDArray, float]:
    """Integrate from the first of the `cuts` to the last, within `tol`. Returns the value and its error.

    ``f(t)`` gives values [time, component] and their errors [time] at ascending times. It is smooth between the cuts,
    and changes no faster than `pace` beside them. Two Gauss rules are compared, and a panel is halved if they differ.
    """
    edges = np.array([*(edge for pair in pairwise(cuts) for edge in _graded(*pair, pace)), cuts[-1]])
    low, width, budget = edges[:-1], np.diff(edges), _MOST_PANELS
    total, error = np.zeros(1), 0.0
    while len(low):
        values, wrong = f((low[:, None] + width[:, None] * _NODES).ravel())
        sums, gaps = (
            np.einsum("rn,pnc->rpc", _WEIGHTS, values.reshape(len(low), len(_NODES), -1)) * width[:, None]
        )
        gap, noise = (
            np.abs(gaps).max(axis=1),
            width * (wrong + 0 * values[:, 0]).reshape(len(low), -1).max(axis=1),
        )
        again = gap > np.maximum(tol * np.maximum(width / (cuts[-1] - cuts[0]), 1e-3) / 2, noise)
        again &= (budget := budget - again.sum()) >= 0
        total, error = total + sums[~again].sum(axis=0), error + float((gap + noise)[~again].sum())
        width = np.repeat(width[again] / 2, 2)
        low = np.repeat(low[again], 2) + width * (np.arange(len(width)) % 2)
    return total, error
