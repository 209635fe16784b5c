"""The default tolerance, and the advice after a miss. Both depend on a model's laws."""

from collections.abc import Sequence

from transient.laws import Law
from transient.numerics import arguments


def tolerance(tol: float | None, laws: Sequence[Law] = ()) -> float:
    """The user's `tol`, or the default, which is looser where a law puts kinks or jumps in the curves."""
    if tol is None:
        return 1e-9 if all(law._smooth for law in laws) else 1e-6
    tol = arguments.number("tol", tol, positive=True)
    if tol >= 1:
        raise ValueError(f"tol is an error in a probability, so it must be below 1, not {tol:g}")
    return tol


def advice(tol: float, laws: Sequence[Law], *, solving: bool = False) -> str:
    """The likely cause of a miss by Euler's method, and what to try. Only `solve` offers other routes."""
    for law in laws:
        if law._has_atoms and (law._lattice or 0) < 1e-3 * law.mean:
            return (
                f"The curves have kinks or jumps at the sums of the durations in {law!r}, too many to resolve. "
                "Round the durations to two or three significant digits of their mean, or try a larger tol."
            )
    for law in laws:
        if not law._smooth:
            return f"{law!r} puts kinks or jumps in the curves, where a series converges slowly. Try a larger tol."
    if not solving:
        return "Try a larger tol."
    if tol < 1e-11:
        return "That is close to the rounding of double precision. Try a larger tol, or digits= in solve."
    return "The curves have more detail than the budget of nodes resolves. Try a larger tol or method='ode'."
