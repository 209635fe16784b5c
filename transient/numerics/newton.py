"""Newton's method over many nodes at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from transient.numerics.arithmetic import rounding
from transient.numerics.kernels.formula import MOST_STEPS, PATIENCE, SMALL, Symbol


def newton(step: Callable[..., Any], x: Any, *data: Any, floor: float = 0.0) -> Any:
    """Iterate x -= step(x, *data) at each node (the last axis), until the error is about one rounding.

    Convergence is judged relative to x, or to `floor` where x is smaller. A node that does not converge
    gives NaN, which flags every result that depends on it. In a `kernels.formula`, x and the step are tuples.
    """
    if isinstance(x, tuple) and isinstance(x[0], Symbol):
        return x[0].tape.newton(step, x, data, floor)
    x = np.asarray(x)
    small = SMALL * rounding(x) ** 0.5
    out, active = np.full_like(x, np.nan), np.arange(x.shape[-1])
    before = np.full(x.shape, np.inf)
    for count in range(MOST_STEPS):
        change = np.asarray(step(x, *data))
        x = x - change
        size, scale = np.abs(change), np.abs(x) + floor if floor else np.abs(x)
        moving = size > small * scale
        if count > PATIENCE:  # small steps that no longer shrink are rounding, which the inversion measures
            moving &= (size > 1e4 * small * scale) | (4 * size < before)
        before = size
        moving = moving.any(axis=0) if x.ndim > 1 else moving
        left = np.count_nonzero(moving)
        if 2 * left <= len(active) or (count > PATIENCE and left < len(active)):
            out[..., active] = x
            if not left:
                return out
            active, x, before = active[moving], x[..., moving], before[..., moving]
            data = tuple(part[moving] for part in data)
    out[..., active] = np.nan
    return out
