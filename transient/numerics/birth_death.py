"""The transforms of a birth-and-death chain, by continued fractions in which nothing is subtracted.

Read s as a rate of loss. The chance w_n of being lost before going down from level n satisfies

    w_n = (s + λ w_{n+1}) / (μ_n + s + λ w_{n+1}),

which sums up all the levels above those wanted. These make a tridiagonal system, which `occupation`
solves. Arrays are [level, node], and may hold mpmath numbers.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from transient.numerics.arithmetic import rounding
from transient.numerics.kernels import occupation as occupation

_DEEPEST = 2**22  # levels of one continued fraction
_ROOM = 2**17  # levels × nodes, in one stretch of it


def _compose(outer: NDArray, inner: NDArray) -> NDArray:
    """Maps w → (aw + b)/(cw + d) are held as [[a, b], [c, d], …], scaled to stay in range."""
    product = outer[:, :1] * inner[0] + outer[:, 1:] * inner[1]
    return product * (1 / (np.abs(product[1, 0]) + np.abs(product[1, 1])))


def _stretch(s: NDArray, birth: float, deaths: NDArray) -> NDArray:
    """The map from w above these levels to w at the first of them."""
    maps = np.empty((2, 2, len(deaths), len(s)), s.dtype)
    maps[:, 0], maps[0, 1], maps[1, 1] = birth, s, s + deaths[:, None]
    maps *= 1 / (np.abs(maps[1, 1]) + birth)
    while (count := maps.shape[2]) > 1:
        pairs = _compose(maps[:, :, :-1:2], maps[:, :, 1::2])
        maps = np.concatenate([pairs, maps[:, :, -1:]], axis=2) if count % 2 else pairs
    return maps[:, :, 0]


def escape(
    s: NDArray, birth: float, deaths: Callable[[NDArray], NDArray], level: int, end: float, at_end: NDArray
) -> NDArray:
    """w at `level`, given w at the level `end`, which may be infinite.

    The fraction is followed until it no longer matters what lies beyond.
    """
    if level >= end:
        return at_end
    w, active = np.full_like(s, np.nan), np.arange(len(s))
    whole, length, deepest = np.eye(2)[..., None], 32, level + _DEEPEST
    while len(active) and level < deepest:
        levels = np.arange(level, int(min(level + length, end)))
        whole = _compose(whole, _stretch(s[active], birth, deaths(levels)))
        (a, b), (c, d) = whole
        level, length = level + len(levels), min(2 * length, max(_ROOM // len(active), 32))
        if level >= end:
            w[active] = (a * at_end[active] + b) / (c * at_end[active] + d)
            break
        moving = np.abs(a * d - b * c) > 8 * rounding(s) * np.abs(b * (c + d))
        w[active[~moving]] = (a + b)[~moving] / (c + d)[~moving]
        active, whole = active[moving], whole[..., moving]
    return w
