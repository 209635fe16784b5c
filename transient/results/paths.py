"""Sample paths, as `Queue.simulate` returns them."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from transient.files.pickles import stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@stored
@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """Sample paths, as `simulate` returns them. A scalar `t` drops the time axis.

    At the time of an event, the value is the one just after it.

    Attributes
    ----------
    t : ndarray
        The times, in the order given.
    phases : tuple
        The names of the phases.
    level : ndarray of int
        [path, time]: the number in the system.
    phase : ndarray of int
        [path, time]: the position of the phase in `phases`.
    workload : ndarray
        [path, time]: how long a single server would take to serve those counted in `level`, if no one else
        came. It jumps at arrivals and falls at slope 1, except that in a `StartupQueue` it is the sum of the
        service times left, and stands still while the server is idle. It is computed on first use, and is a
        ValueError with several servers, departures in groups, or service that depends on later arrivals.

    Examples
    --------
    >>> from transient import MG1
    >>> from transient.laws import Deterministic
    >>> paths = MG1(arrival_rate=0, service=Deterministic(1)).simulate([0, 0.5, 1, 2], initial=2)
    >>> paths.level, paths.workload
    (array([[2, 2, 1, 0]]), array([[2. , 1.5, 1. , 0. ]]))
    """

    t: Any
    phases: tuple[Hashable, ...]
    level: NDArray[np.int64]
    phase: NDArray[np.int64]
    _find_workload: Callable[[], NDArray]

    @cached_property
    def workload(self) -> NDArray[np.float64]:
        return self._find_workload()

    def plot(self, ax: "Axes | None" = None, *, workload: bool = False) -> "Axes":
        """Draw the level against time: the first few paths, and the mean of all if there are more.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, a new figure.
        workload : bool
            Draw the workload instead.
        """
        from transient.plots.curves import plot_paths

        return plot_paths(self.t, self.workload if workload else self.level, ax, workload)

    def __repr__(self) -> str:
        return f"<Paths: {len(self.level):,} at {np.size(self.t):,} times, phases {self.phases}>"
