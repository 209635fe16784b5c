"""Checks of the public functions' arguments."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

METHODS = ("auto", "talbot", "euler", "dehoog", "stehfest")
MOST_DIGITS = 1000
LARGEST_INDEX = 1_000_000
EARLIEST, LATEST = 1e-250, 1e250  # leaves room for the nodes, which reach far beyond 1/t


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
    if (bad := times[~((times >= 0) & (times < np.inf))]).size:
        raise ValueError(f"t must be finite and not negative, but it holds {bad[0]:g}")
    if (bad := times[(times > 0) & ((times < EARLIEST) | (times > LATEST))]).size:
        raise ValueError(f"t must be 0 or lie between {EARLIEST:g} and {LATEST:g}, but it holds {bad[0]:g}")
    return given


def checked_indices(n: ArrayLike) -> NDArray[np.intp]:
    try:
        given = np.asarray(n)
        if given.dtype.kind not in "iuf":
            raise TypeError
    except (TypeError, ValueError):
        raise TypeError(f"n must be a whole number or an array of them, not {n!r:.80}") from None
    if (bad := given[~((given >= 0) & (given <= LARGEST_INDEX) & (given == np.floor(given)))]).size:
        raise ValueError(f"n must hold whole numbers from 0 to {LARGEST_INDEX:,}, not {bad[0]}")
    return given.astype(np.intp)
