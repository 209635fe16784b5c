"""The equilibrium of a queue."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import NDArray

from transient.files.pickles import stored
from transient.results import tables

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes


@stored
class UnstableError(ValueError):
    """The queue has no steady state, because its load is 1 or more. The attribute `load` holds the load."""

    def __init__(self, load: float) -> None:
        super().__init__(load)
        self.load = load

    def __str__(self) -> str:
        return (
            f"the load is {self.load:.6g}, and a steady state needs a load below 1; "
            "lower the arrival rate or serve faster, or use solve(t), which accepts any load"
        )


class ManyLimitsError(UnstableError):
    """The queue has no single steady state, because it can be trapped in different sets of states."""

    def __str__(self) -> str:
        return (
            "these rules can trap the queue in different sets of states, so it has no single steady state; "
            "add moves that lead out of them, or use solve(t)"
        )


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
        The probability of more than the last level.
    mean, variance : float
        Of the whole distribution, however many levels are listed. They may be infinite.
    """

    phases: tuple[Hashable, ...]
    joint: NDArray[np.float64]
    tail: float
    mean: float
    variance: float
    _queue: Source = field(repr=False)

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
        return (
            f"<SteadyState: levels 0..{len(self.joint) - 1}, p_0 = {self.p[0]:.6g}, "
            f"mean {self.mean:.6g}, variance {self.variance:.6g}, tail {self.tail:.2g}>"
        )
