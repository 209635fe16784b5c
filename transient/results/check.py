"""The result of `check`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from transient.files.pickles import stored
from transient.results.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@stored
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
        "ode" for the forward equations, "simulation", or "euler" where a `Schedule` checks uniformisation.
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
        from transient.plots.curves import plot_residuals

        solution = self.solution
        return plot_residuals(solution.t, *self._nearest_to_band(), solution.converged, self.reference, ax)

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        names = {"ode": f"the forward equations ({self.escaped:.1e} escaped)", "euler": "inversion"}
        against = names.get(self.reference, "a simulation")
        verdict = "passed" if self.passed else "FAILED"
        return f"<Check {verdict}: largest difference {self.max_difference:.1e} from {against}>"
