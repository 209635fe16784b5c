"""The warning where a result misses its tolerance."""

import os
import sys
import warnings

import numpy as np
from numpy.typing import NDArray

from inversion.bounded import AccuracyWarning

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def warn(message: str) -> None:
    """Issue an `AccuracyWarning` that points at the user's line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and (
        frame.f_code.co_filename.startswith(_PACKAGE) or frame.f_globals.get("__name__") == "functools"
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)


def warn_of_misses(t: NDArray, error: NDArray, tol: float, advice: str, what: str = "the result") -> None:
    """Issue one warning that lists the times at which error > tol, if there are any."""
    missed = ~(error <= tol)
    if missed.any():
        times = np.unique(np.asarray(t, float)[missed])
        listed = ", ".join(f"{x:g}" for x in times[:5]) + (f", … {times[-1]:g}" if len(times) > 5 else "")
        warn(
            f"{what} missed the tolerance {tol:g} at {missed.sum()} of {missed.size} times (t = {listed}); "
            f"the error may reach {float(np.max(error[missed])):.1e}. {advice}"
        )
