"""The equilibrium of a queue."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from transient import _arguments, _tables
from transient._limits import MOST_LEVELS

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

    from transient._queue import Queue

Equilibrium = tuple[NDArray, float, float]  # joint[n, phase], mean, variance

_TAIL = 1e-12
_MOST_BY_DEFAULT = 2**17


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
    _queue: "Queue" = field(repr=False)

    @property
    def p(self) -> NDArray[np.float64]:
        return self.joint.sum(axis=1)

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
        return _tables.data_frame(self._columns())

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
        from transient._plots import levels, style

        return levels.plot_distribution(style.axes(ax), self.p, self.tail, label)

    def __repr__(self) -> str:
        return (
            f"<SteadyState: levels 0..{len(self.joint) - 1}, p_0 = {self.p[0]:.6g}, "
            f"mean {self.mean:.6g}, variance {self.variance:.6g}, tail {self.tail:.2g}>"
        )


def tabulate(queue: "Queue", equilibrium: Callable[[int], Equilibrium], n_max: int | None) -> SteadyState:
    """List ``equilibrium(n_max)``; with no `n_max`, as far as it takes to leave a negligible tail."""
    capacity = queue._rules.capacity
    if n_max is None and capacity is not None and capacity < _MOST_BY_DEFAULT:
        n_max = capacity
    top = 127 if n_max is None else _arguments.whole("n_max", n_max, most=MOST_LEVELS)
    while True:
        with np.errstate(under="ignore"):
            joint, mean, variance = equilibrium(top)
        joint = np.maximum(joint.real, 0)
        tails = 1 - np.cumsum(joint.sum(axis=1), dtype=np.longdouble)
        if n_max is not None:
            break
        # Near load 1, rounding can keep the total short of one by more than the tail wanted.
        spent = tails[-1] < 1e-9 and tails[top // 2] - tails[-1] < _TAIL
        if tails[-1] < _TAIL or spent or top + 1 >= _MOST_BY_DEFAULT:
            top = int(
                np.argmax(tails <= max(tails[-1], 0 if not spent and tails[-1] >= _TAIL else 0.9 * _TAIL))
            )
            break
        top = 4 * top + 3
    tail = max(float(tails[top]), 0.0)
    return SteadyState(queue.phases, joint[: top + 1], tail, float(mean), max(float(variance), 0.0), queue)
