"""The tolerance, and the warning where a result misses it."""

import os
import sys
import warnings

import numpy as np
from numpy.typing import NDArray

from inversion import AccuracyWarning
from transient import _arguments
from transient.laws import Law

_PACKAGE = os.path.dirname(__file__) + os.sep


def tolerance(tol: float | None, law: Law | None) -> float:
    """The user's `tol`, or the default, which is looser where the law puts kinks or jumps in the curves."""
    if tol is None:
        return 1e-9 if law is None or law._smooth else 1e-6
    tol = _arguments.number("tol", tol, positive=True)
    if tol >= 1:
        raise ValueError(f"tol is an error in a probability, so it must be below 1, not {tol:g}")
    return tol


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


def advice(tol: float, law: Law | None, *, solving: bool = False) -> str:
    """The likely cause of a miss by Euler's method, and what to try. Only `solve` offers other routes."""
    if law is not None and law._has_atoms and (law._lattice or 0) < 1e-3 * law.mean:
        return (
            f"The curves have kinks or jumps at the sums of the durations in {law!r}, too many to resolve. "
            "Round the durations to two or three significant digits of their mean, or try a larger tol."
        )
    if law is not None and not law._smooth:
        return (
            f"{law!r} puts kinks or jumps in the curves, where a series converges slowly. Try a larger tol."
        )
    if not solving:
        return "Try a larger tol."
    if tol < 1e-11:
        return "That is close to the rounding of double precision. Try a larger tol, or digits= in solve."
    return "The curves have more detail than the budget of nodes resolves. Try a larger tol or method='ode'."
