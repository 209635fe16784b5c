"""The distribution of the work in a system."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from transient.files.pickles import stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@stored
@dataclass(frozen=True, eq=False, repr=False)
class Workload:
    """The distribution of the work in a system: an atom at 0, and a density above it.

    A scalar `t` or `x` drops that axis, and an equilibrium has no time axis.

    Attributes
    ----------
    t, x : ndarray
        The times, which are infinite in equilibrium, and the amounts of work.
    phases : tuple
        The names of the phases.
    atom : ndarray
        [time]: the probability of no work.
    density, cdf : ndarray
        [time, x]. The cdf includes the atom. At x = 0 the density is its limit from above.
    joint_atom, joint_density, joint_cdf : ndarray
        The same with a last axis for the phase, over which they sum to the above.
    error : ndarray
        [time]: the estimated absolute error in the probabilities, and in density/service_rate.
    converged : ndarray
        [time]: whether the error is within the tolerance.

    Examples
    --------
    >>> from transient import PairedArrivalQueue
    >>> queue = PairedArrivalQueue(single_rate=1.5, pair_rate=0.9, service_rate=3.7)
    >>> queue.workload(t=[1, 2, 3], x=[0.5, 1]).joint_cdf.shape
    (3, 2, 2)
    """

    t: Any
    x: Any
    phases: tuple[Hashable, ...]
    joint_atom: NDArray[np.float64]
    joint_density: NDArray[np.float64]
    joint_cdf: NDArray[np.float64]
    error: Any
    converged: Any

    @property
    def atom(self) -> Any:
        return np.minimum(self.joint_atom.sum(axis=-1), 1)

    @property
    def density(self) -> Any:
        return self.joint_density.sum(axis=-1)

    @property
    def cdf(self) -> Any:
        return np.minimum(self.joint_cdf.sum(axis=-1), 1)

    def __repr__(self) -> str:
        when = "in equilibrium" if np.isinf(self.t).any() else f"at {np.size(self.t)} times"
        return f"<Workload: {np.size(self.x)} amounts {when}, error {np.max(self.error, initial=0):.1e}>"

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the density against x, one line for each time. The legend names any that missed the tolerance.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default, on a new figure.
        """
        from transient.plots.curves import plot_workload

        return plot_workload(self.t, self.x, self.density, self.converged, ax)
