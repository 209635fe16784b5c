"""From a transform to curves in time, with a warning where they miss their tolerance."""

import math
import os
import sys
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from inversion import AccuracyWarning
from inversion._bounded import Problem, invert_bounded
from transient import _arguments
from transient._progress import Progress
from transient._ringing import with_ringing
from transient._rough import invert_rough
from transient.laws import Law

_PACKAGE = os.path.dirname(__file__) + os.sep
_INSTANT = 1e-280  # before this time the nodes would overflow, and nothing has happened yet


def tolerance(tol: float | None, law: Law | None) -> float:
    """The user's `tol`, or the default, which is looser where the law puts kinks or jumps in the curves."""
    if tol is None:
        return 1e-9 if law is None or law._smooth else 1e-6
    tol = _arguments.number("tol", tol, positive=True)
    if tol >= 1:
        raise ValueError(f"tol is an error in a probability, so it must be below 1, not {tol:g}")
    return tol


def invert_curves(
    problem: Problem, t: NDArray, at_zero: NDArray, law: Law | None, entry: float = math.inf
) -> tuple[NDArray, NDArray]:
    """Invert at the 1-D times t, in any order, given the values at t = 0 and the model's general law, if any.

    `entry` is the model's `Rules.entry_rate`. Returns value[time, component] and the errors, shaped as
    `invert_bounded` shapes them.
    """
    order = np.argsort(t, kind="stable") if (t[1:] < t[:-1]).any() else None
    ascending = t if order is None else t[order]
    zeros = int(ascending.searchsorted(_INSTANT))
    value = np.empty((len(t), problem.size))
    error = np.zeros((len(t), problem.size if problem.relative else 1))
    value[:zeros] = at_zero
    if zeros < len(t):
        with Progress("inverting", "nodes") as progress, np.errstate(all="ignore"):
            watched = replace(problem, transform=_watched(problem.transform, progress))
            if law is None or law._smooth:
                error[zeros:] = invert_bounded(with_ringing(watched, law), ascending[zeros:], value[zeros:])
            else:
                error[zeros:] = invert_rough(watched, ascending[zeros:], value[zeros:], law, entry)
    if order is None:
        return value, error
    back = np.argsort(order)
    return value[back], error[back]


def _watched(transform: Callable[[NDArray], NDArray], progress: Progress) -> Callable[[NDArray], NDArray]:
    def watched(s: NDArray) -> NDArray:
        progress.advance(len(s))
        return transform(s)

    return watched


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


def advice(tol: float, law: Law | None) -> str:
    """The likely cause of a miss by Euler's method, and what to try."""
    if law is not None and law._has_atoms and (law._lattice or 0) < 1e-3 * law.mean:
        return (
            f"The curves have kinks or jumps at the sums of the durations in {law!r}, too many to resolve. "
            "Round the durations to two or three significant digits of their mean, or try a larger tol."
        )
    if law is not None and not law._smooth:
        return (
            f"{law!r} puts kinks or jumps in the curves, where a series converges slowly. Try a larger tol."
        )
    if tol < 1e-11:
        return "That is close to the rounding of double precision. Try a larger tol, or digits= in solve."
    return "The curves have more detail than the budget of nodes resolves. Try a larger tol or method='ode'."
