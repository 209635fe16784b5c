"""Sample paths of any model."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transient.engines.simulation.walk import (
    MOST_EVENTS,
    MOST_STEPS,
    TOGETHER,
    Table,
    Walk,
    expected_steps,
    generator,
)
from transient.engines.simulation.workload import workload
from transient.files.pickles import Deferred
from transient.model.base import Model
from transient.model.limits import MOST_PROBABILITIES
from transient.numerics import arguments
from transient.results.paths import Paths

_MOST_VALUES = MOST_PROBABILITIES // 4  # each takes a level, a phase, and as much again to fill them in
_MOST_EVENTS_KEPT = MOST_EVENTS // 20  # the workload keeps every departure


def simulate(
    queue: Model, t: ArrayLike, start: NDArray, paths: int, rng: "int | np.random.Generator | None"
) -> Paths:
    """Check the arguments of `Queue.simulate` and carry it out."""
    given, times, back, paths = read_paths(t, paths)
    table = Table(queue._rules)
    steps = expected_steps(table, start, float(times[-1]))
    check_events(steps, paths, float(times[-1]))
    seed = generator(rng).integers(2**63, size=2)
    rng = np.random.default_rng(seed)
    # long paths go one by one from the start, if they are few
    together = TOGETHER if steps < 16 * TOGETHER else 0
    level, phase = np.divmod(
        Walk.drawn(start, paths, rng).observed(table, times, rng, together)[:, back], len(queue.phases)
    )
    replay = Deferred(
        replayed_workload, queue, times, back, start, paths, seed, paths * (steps + len(start)), together
    )
    return Paths(given[()], queue.phases, level, phase, replay)


def read_paths(t: ArrayLike, paths: int) -> tuple[NDArray, NDArray, NDArray, int]:
    """The times as given, the different ones from 0 on, the place of each among those, and the number of paths."""
    given, paths = arguments.times("t", t), arguments.whole("paths", paths, least=1, most=_MOST_VALUES)
    if paths * given.size > _MOST_VALUES:
        raise ValueError(
            f"{paths:,} paths at {given.size:,} times in t are past the limit of {_MOST_VALUES:,} values; "
            "ask for fewer of either"
        )
    times, back = np.unique(np.append(given, 0), return_inverse=True)
    return given, times, back[:-1].reshape(given.shape), paths


def check_events(steps: float, paths: int, horizon: float) -> None:
    """Refuse paths that have too many events each."""
    if steps > MOST_STEPS or steps * paths > MOST_EVENTS:
        raise ValueError(
            f"t reaches {horizon:g}, which takes about {steps:.2g} events on each of {paths:,} paths, past "
            f"the limit of {MOST_STEPS:,} on one or {MOST_EVENTS:,} in all; "
            "ask for earlier times or fewer paths"
        )


def replayed_workload(
    queue: Model,
    t: NDArray,
    back: NDArray,
    start: NDArray,
    paths: int,
    seed: NDArray,
    events: float,
    together: int = 2 * MOST_STEPS,
) -> NDArray:
    """Walk the same paths again for their workload, which most callers do not want to pay for.

    The paths of format 1 went `together` all the way.
    """
    if events > _MOST_EVENTS_KEPT:
        raise ValueError(
            f"workload needs about {events:.2g} events here, past the limit of {_MOST_EVENTS_KEPT:,}; "
            "simulate fewer paths at a time"
        )
    rng = np.random.default_rng(seed)
    return workload(queue._rules, t, Walk.drawn(start, paths, rng), rng, together)[:, back]
