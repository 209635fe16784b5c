"""Checks of the public functions' arguments."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

METHODS = ("auto", "talbot", "euler", "dehoog", "stehfest")
MOST_DIGITS = 1000
TIME_RANGE = (1e-250, 1e250)


def _is_real(number: object) -> bool:
    return (isinstance(number, numbers.Real) or hasattr(number, "_mpf_")) and not isinstance(number, bool)


def log_tolerance(tol: Any, digits: int | None = None) -> float:
    """Check `tol` and return its logarithm."""
    if tol is None:
        return math.log(1e-9) if digits is None else -digits * math.log(10)
    if not _is_real(tol):
        raise TypeError(f"tol must be a number such as 1e-9, not {tol!r}")
    if not 0 < float(tol) < 1:
        raise ValueError(f"tol must lie between 0 and 1, not {tol!r}")
    return math.log(tol)


def check_options(method: str, abscissa: Any, digits: Any) -> None:
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(map(repr, METHODS))}, not {method!r}")
    if abscissa is not None and not _is_real(abscissa):
        raise TypeError(f"abscissa must be a real number or None, not {abscissa!r}")
    if abscissa is not None and not math.isfinite(abscissa):
        raise ValueError(f"abscissa must be finite, not {abscissa!r}")
    if digits is not None and not (isinstance(digits, numbers.Integral) and _is_real(digits)):
        raise TypeError(f"digits must be a whole number or None, not {digits!r}")
    if digits is not None and not 1 <= int(digits) <= MOST_DIGITS:
        raise ValueError(f"digits must lie between 1 and {MOST_DIGITS}, not {digits}")


def checked_times(t: ArrayLike) -> NDArray:
    """Check the times. Fractions and mpmath numbers stay as they are, so that they keep their digits."""
    try:
        given = np.asarray(t)
        if given.dtype.kind not in "iufO" or (given.dtype == object and not all(map(_is_real, given.flat))):
            raise TypeError
        times = given.astype(float)
    except (TypeError, ValueError):
        raise TypeError(f"t must be a real number or an array of them, not {t!r:.80}") from None
    low, high = TIME_RANGE
    allowed = (times == 0) | ((times >= low) & (times <= high))
    if not allowed.all():
        bad = times[~allowed].flat[0]
        rule = (
            f"be 0 or lie between {low:g} and {high:g}" if 0 < bad < np.inf else "be finite and not negative"
        )
        raise ValueError(f"t must {rule}, but it holds {bad:g}")
    return given
