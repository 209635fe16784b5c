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
from transient.engines.simulation.workload import latest, workload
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
    given, paths = arguments.times("t", t), arguments.whole("paths", paths, least=1, most=_MOST_VALUES)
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
    replay = Deferred(
        replayed_workload, queue, times, back, start, paths, seed, paths * (steps + len(start)), TOGETHER
    )
    return Paths(given[()], queue.phases, level, phase, replay)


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
