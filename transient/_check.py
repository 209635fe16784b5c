"""Checking the inverted transform against the forward equations or a simulation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transient import _arguments
from transient._limits import MOST_ODE_PHASES
from transient._solution import Solution
from transient._solve import METHODS, solve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from transient._queue import Queue

CHECKED_METHODS = tuple(method for method in METHODS if method != "ode")


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """A solution beside an independent reference, as `check` returns it.

    Attributes
    ----------
    passed : bool
        Whether the solution converged and every probability is within `band` of the reference.
    max_difference : float
        The largest absolute difference in a probability.
    reference : str
        "ode" for the forward equations, or "simulation".
    solution : Solution
        The result checked. It has a time axis even for one time.
    expected : ndarray
        [time, n, phase]: the reference's probabilities.
    band : ndarray
        [time, n, phase]: the difference allowed. That is the tolerance, plus the integrator's error or the
        simulation's confidence band.
    escaped : float
        The most probability that left the truncated forward equations; 0 for a simulation.
    """

    reference: str
    solution: Solution
    expected: NDArray[np.float64]
    band: NDArray[np.float64]
    escaped: float

    @property
    def max_difference(self) -> float:
        return float(np.abs(self.solution.joint - self.expected).max(initial=0))

    @property
    def passed(self) -> bool:
        agree = np.abs(self.solution.joint - self.expected) <= self.band
        return bool(agree.all() and self.solution.converged.all())

    def _nearest_to_band(self) -> tuple[NDArray, NDArray]:
        """For each time, the difference that comes nearest to its band or furthest past it, and that band."""
        gaps = np.abs(self.solution.joint - self.expected).reshape(len(self.band), -1)
        bands = self.band.reshape(gaps.shape)
        worst = np.arange(len(gaps)), np.argmax(gaps / bands, axis=1)
        return gaps[worst], bands[worst]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw, for each time, the difference that comes nearest to its `band`, and that band.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default, on a new figure one journal column wide.

        Examples
        --------
        >>> from transient import InterruptedArrivalQueue
        >>> queue = InterruptedArrivalQueue(arrival_rate=1, service_rate=1, off_rate=0.5, on_rate=0.5)
        >>> ax = queue.check([1, 5, 10]).plot()
        """
        from transient._plots.residuals import plot_residuals

        return plot_residuals(self, ax)

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        against = (
            f"the forward equations ({self.escaped:.1e} escaped)"
            if self.reference == "ode"
            else "a simulation"
        )
        verdict = "passed" if self.passed else "FAILED"
        return f"<Check {verdict}: largest difference {self.max_difference:.1e} from {against}>"


def check(
    queue: "Queue",
    t: ArrayLike,
    start: NDArray,
    n_max: int | None,
    method: str,
    tol: float | None,
    rng: "int | np.random.Generator | None",
) -> Check:
    """Carry out `Queue.check`."""
    times = times_to_check(t, method)
    if (law := queue._rules.law) is not None and not 0 < law._order <= MOST_ODE_PHASES:
        from transient._simulation import frequencies

        solution = solve(queue, times, start, n_max, method, tol)
        expected, band = frequencies(queue._rules, times, start, solution.joint, rng)
        return Check("simulation", solution, expected, band + solution.tol, 0.0)
    return against_ode(partial(solve, queue, times, start, tol=tol), n_max, method)


def times_to_check(t: ArrayLike, method: str) -> NDArray:
    """Check the arguments `t` and `method` of a check, and return the times as a 1-D array."""
    times = _arguments.times("t", t).reshape(-1)
    _arguments.choice("method", method, CHECKED_METHODS)
    if not len(times):
        raise ValueError("t must hold at least one time to check")
    return times


def against_ode(run: Callable[[int | None, str], Solution], n_max: int | None, method: str) -> Check:
    """Compare ``run(n_max, method)`` with the same by the forward equations."""
    # The reference chooses the levels, so that a wrong transform cannot hide by losing probability.
    reference = run(n_max, "ode")
    solution = run(reference.joint.shape[1] - 1, method)
    allowed = solution.tol + np.minimum(reference.error, solution.tol)
    band = np.broadcast_to(allowed[:, None, None], solution.joint.shape)
    return Check("ode", solution, reference.joint, band, float(reference.escaped.max()))
