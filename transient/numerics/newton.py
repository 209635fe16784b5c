"""Newton's method over many nodes at once."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from transient.numerics.arithmetic import rounding

_MOST_STEPS = 200


def newton(step: Callable[..., NDArray], x: NDArray, *data: NDArray, floor: float = 0.0) -> NDArray:
    """Iterate x -= step(x, *data) at each node (the last axis), until the error is about one rounding.

    Convergence is judged relative to x, or to `floor` where x is smaller. A node that does not converge
    gives NaN, which flags every result that depends on it.
    """
    small = 1.3 * rounding(x) ** 0.5
    out, active = np.full_like(x, np.nan), np.arange(x.shape[-1])
    before = np.full(x.shape, np.inf)
    for count in range(_MOST_STEPS):
        change = step(x, *data)
        x = x - change
        size, scale = np.abs(change), np.abs(x) + floor if floor else np.abs(x)
        moving = size > small * scale
        if count > 6:  # small steps that no longer shrink are rounding, which the inversion measures
            moving &= (size > 1e4 * small * scale) | (4 * size < before)
        before = size
        moving = moving.any(axis=0) if x.ndim > 1 else moving
        left = np.count_nonzero(moving)
        if 2 * left <= len(active) or (count > 6 and left < len(active)):
            out[..., active] = x
            if not left:
                return out
            active, x, before = active[moving], x[..., moving], before[..., moving]
            data = tuple(part[moving] for part in data)
    out[..., active] = np.nan
    return out
