"""How far from the origin a function can be explored, at points that no answer is built from.

The survey takes F far beyond the nodes of any series. Code that is sound where it is needed may break down
out there, or take minutes for one value, as mpmath's special functions of huge order do. Either counts as NaN.
"""

import math
import time
from collections.abc import Callable
from typing import Any

_BREAKDOWNS = ("math domain error", "infs or NaNs", "failed to converge")
_SLOW_SECONDS, _SLOW_FACTOR = 0.01, 10
_PATIENCE_SECONDS = 2.0


def is_breakdown(error: Exception) -> bool:
    """Whether `error` is how cmath, NumPy, SciPy or mpmath refuse what an overflow or underflow has left."""
    if type(error).__name__ in ("LinAlgError", "NoConvergence"):
        return True
    return type(error) is ValueError and any(words in str(error) for words in _BREAKDOWNS)


class Horizon:
    """Calls a function of one point, but no longer beyond where it has been slow for too long.

    Points within the distance `nearest` are always evaluated, and set the standard for what is slow.
    """

    def __init__(self, nearest: float):
        self._nearest, self._radius = nearest, math.inf
        self._quickest, self._waited = math.inf, 0.0

    def __call__(self, function: Callable, point: Any) -> Any:
        distance = abs(complex(point))
        if distance > self._radius:
            raise OverflowError
        began = time.thread_time()
        try:
            return function(point)
        finally:
            spent = time.thread_time() - began
            if distance <= self._nearest:
                self._quickest = min(self._quickest, spent)
            elif spent > max(_SLOW_SECONDS, _SLOW_FACTOR * self._quickest):
                self._waited += spent
                if self._waited > _PATIENCE_SECONDS:
                    self._radius, self._waited = distance, 0.0
