"""The equilibrium of a queue."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import NDArray

from transient.files.pickles import stored
from transient.results import tables

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

TOLERANCE = 1e-9


class Source(Protocol):
    """What a result came from, and can ask for its steady state on other levels."""

    def steady_state(self, n_max: int | None = None) -> "SteadyState": ...


@stored
@dataclass(frozen=True, eq=False, repr=False)
class SteadyState:
    """A distribution of the level in equilibrium, as `steady_state` returns it.

    Attributes
    ----------
    phases : tuple
        The names of the phases.
    joint : ndarray
        [n, phase]: the probability of n in the system and that phase.
    p : ndarray
        [n]: the probability of n in the system.
    tail : float
        The probability of more than the last level. With phase-type laws it keeps its digits down to 1e-280.
    mean, variance : float
        Of the whole distribution, however many levels are listed. They may be infinite.
    error : float
        An estimate of the largest absolute error in a probability. That of the mean and the variance, relative
        to values above one, is up to 1000 times as large.
    converged : bool
        Whether `error` is within 1e-9.
    """

    phases: tuple[Hashable, ...]
    joint: NDArray[np.float64]
    tail: float
    mean: float
    variance: float
    _queue: Source = field(repr=False)

    @cached_property
    def error(self) -> float:
        return self._queue.steady_state(len(self.joint) - 1).error  # format 1 did not store it

    @property
    def converged(self) -> bool:
        return self.error <= TOLERANCE

    @property
    def p(self) -> NDArray[np.float64]:
        return self.joint.sum(axis=1)

    def _in_full(self) -> NDArray:
        whole = self if self.tail < 1e-11 else self._queue.steady_state()
        if whole.tail > 1e-8:
            raise ValueError(
                f"initial is a steady state with probability {whole.tail:.2g} beyond level {len(whole.p) - 1:,}; "
                "pass its probabilities, cut at a level of your choice and rescaled to sum to 1"
            )
        return whole.joint

    def _columns(self) -> dict[str, NDArray]:
        split = zip(self.phases, self.joint.T, strict=True) if len(self.phases) > 1 else ()
        return {"n": np.arange(len(self.joint)), "p": self.p} | {f"p_{phase}": p for phase, p in split}

    def to_pandas(self) -> "pandas.DataFrame":
        """One row per level, with the columns n, p and, if there are several phases, one for each.

        Examples
        --------
        >>> from transient import InterruptedArrivalQueue
        >>> queue = InterruptedArrivalQueue(arrival_rate=1, service_rate=1, off_rate=0.5, on_rate=0.5)
        >>> list(queue.steady_state().to_pandas())
        ['n', 'p', 'p_on', 'p_off']
        """
        return tables.data_frame(self._columns())

    def plot(self, ax: "Axes | None" = None, *, label: str = "steady state") -> "Axes":
        """Draw the distribution of the level.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default, on a new figure one journal column wide.
        label : str
            Its name in the legend.

        Examples
        --------
        >>> from transient import InterruptedArrivalQueue
        >>> queue = InterruptedArrivalQueue(arrival_rate=1, service_rate=1, off_rate=0.5, on_rate=0.5)
        >>> ax = queue.steady_state().plot()
        """
        from transient.plots import levels, style

        return levels.plot_distribution(style.axes(ax), self.p, self.tail, label)

    def __repr__(self) -> str:
        verdict = "" if self.converged else f"; NOT CONVERGED, error up to {self.error:.1e}"
        return (
            f"<SteadyState: levels 0..{len(self.joint) - 1}, p_0 = {self.p[0]:.6g}, "
            f"mean {self.mean:.6g}, variance {self.variance:.6g}, tail {self.tail:.2g}{verdict}>"
        )
