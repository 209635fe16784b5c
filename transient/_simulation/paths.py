"""Sample paths, as `Queue.simulate` returns them."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transient import _arguments
from transient._limits import MOST_PROBABILITIES
from transient._simulation.walk import MOST_EVENTS, MOST_STEPS, Table, Walk, expected_steps, generator
from transient._simulation.workload import latest, workload

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from transient._queue import Queue

_MOST_VALUES = MOST_PROBABILITIES // 4  # each takes a level, a phase, and as much again to fill them in
_MOST_EVENTS_KEPT = MOST_EVENTS // 20  # the workload keeps every departure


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
        from transient._plots.paths import plot_paths

        return plot_paths(self, ax, workload)

    def __repr__(self) -> str:
        return f"<Paths: {len(self.level):,} at {np.size(self.t):,} times, phases {self.phases}>"


def simulate(
    queue: "Queue", t: ArrayLike, start: NDArray, paths: int, rng: "int | np.random.Generator | None"
) -> Paths:
    """Check the arguments of `Queue.simulate` and carry it out."""
    given, paths = _arguments.times("t", t), _arguments.whole("paths", paths, least=1, most=_MOST_VALUES)
    if paths * given.size > _MOST_VALUES:
        raise ValueError(
            f"{paths:,} paths at {given.size:,} times in t are past the limit of {_MOST_VALUES:,} values; "
            "ask for fewer of either"
        )
    times, back = np.unique(np.append(given, 0), return_inverse=True)
    back = back[:-1].reshape(given.shape)
    table = Table(queue._rules)
    steps = expected_steps(table, start, float(times[-1]))
    if steps > MOST_STEPS or steps * paths > MOST_EVENTS:
        raise ValueError(
            f"t reaches {times[-1]:g}, which takes about {steps:.2g} events on each of {paths:,} paths, past "
            f"the limit of {MOST_STEPS:,} on one or {MOST_EVENTS:,} in all; "
            "ask for earlier times or fewer paths"
        )
    seed = generator(rng).integers(2**63, size=2)
    rng, width = np.random.default_rng(seed), len(queue.phases)
    states = np.full((paths, len(times)), -1)
    for stay in Walk.drawn(start, paths, rng).stays(table, times, rng):
        seen = stay.stop > stay.first
        states[stay.path[seen], stay.first[seen]] = stay.level[seen] * width + stay.phase[seen]
    level, phase = np.divmod(np.take_along_axis(states, latest(states >= 0), axis=1)[:, back], width)
    replay = partial(_replay, queue, times, back, start, paths, seed, paths * (steps + len(start)))
    return Paths(given[()], queue.phases, level, phase, replay)


def _replay(
    queue: "Queue", t: NDArray, back: NDArray, start: NDArray, paths: int, seed: NDArray, events: float
) -> NDArray:
    """Walk the same paths again for their workload, which most callers do not want to pay for."""
    if events > _MOST_EVENTS_KEPT:
        raise ValueError(
            f"workload needs about {events:.2g} events here, past the limit of {_MOST_EVENTS_KEPT:,}; "
            "simulate fewer paths at a time"
        )
    rng = np.random.default_rng(seed)
    return workload(queue._rules, t, Walk.drawn(start, paths, rng), rng)[:, back]
