"""Searches along survival functions, which may jump: their quantiles, and the largest gap between two.

Both functions fall, so on a cell [a, b] their gap is at most the larger of S(a) - T(b) and T(a) - S(b). Only the cells
in which that exceeds the largest gap seen are split, until they have closed in on a summit or on both sides of a jump.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Survival = Callable[[NDArray], NDArray]

_PARTS = np.linspace(0, 1, 9)
_MOST_CELLS = 256


def quantiles(survival: Survival, levels: NDArray) -> NDArray:
    """The least floats y >= 0 at which survival(y) <= each level, by halving their bit patterns."""
    low, high = np.full(len(levels), -1), np.full(len(levels), 1e150).view(np.int64)
    while (high - low > 1).any():
        middle = high - (high - low) // 2
        above = survival(middle.view(float)) > levels
        low, high = np.where(above, middle, low), np.where(above, high, middle)
    return high.view(float)


def largest_gap(first: Survival, second: Survival, y: NDArray) -> tuple[float, float]:
    """The supremum of |first - second| and its place, from ascending points y that span all that matters."""
    gap, place, y = 0.0, 0.0, y[None]
    while y.size:
        s, t = first(y), second(y)
        if (worst := np.abs(s - t)).max() > gap:
            gap, place = float(worst.max()), float(y.flat[worst.argmax()])
        a, b = y[:, :-1].ravel(), y[:, 1:].ravel()
        bound = np.maximum(s[:, :-1] - t[:, 1:], t[:, :-1] - s[:, 1:]).ravel()
        cells = np.flatnonzero((bound > gap + 1e-13) & (np.nextafter(a, b) < b))
        if (
            len(cells) > 2 * _MOST_CELLS
        ):  # Near a smooth summit the bound is loose, and the gap itself tells more.
            seen = np.maximum(worst[:, :-1], worst[:, 1:]).ravel()
            cells = np.union1d(*(cells[key[cells].argsort()[-_MOST_CELLS:]] for key in (bound, seen)))
        y = a[cells, None] + (b - a)[cells, None] * _PARTS
    return gap, place
