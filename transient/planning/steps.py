"""Reading the steps of a schedule, and refusing a change across which the state has no clear meaning."""

import math
from collections.abc import Iterable
from itertools import pairwise, zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transient.numerics import arguments
from transient.queue import Queue

MOST_STEPS = 100_000


def read_steps(given: Any) -> tuple[tuple[float, Queue], ...]:
    """The checked pairs (duration, queue)."""
    if not isinstance(given, Iterable):
        raise TypeError(f"steps must be a list of (duration, queue), not {given!r:.60}")
    steps = []
    for i, step in enumerate(arguments.limited("steps", given, MOST_STEPS)):
        if not (isinstance(step, tuple | list) and len(step) == 2 and isinstance(step[1], Queue)):
            raise TypeError(f"steps[{i}] must be a pair (duration, queue), not {step!r:.100}")
        if law := step[1]._rules.general_law:
            raise ValueError(
                f"a Schedule needs Markovian queues, but steps[{i}] has {law!r}; use "
                "Exponential, Erlang, HyperExponential or PhaseType"
            )
        steps.append((arguments.number(f"the duration of steps[{i}]", step[0], infinite=True), step[1]))
    if not any(duration for duration, _ in steps):
        raise ValueError("steps must hold at least one (duration, queue) with a duration above 0")
    for i, ((duration, before), (_, after)) in enumerate(pairwise(steps), 1):
        if duration == math.inf:
            raise ValueError(f"only the last duration can be infinite, but that of steps[{i - 1}] is")
        _check_change(before, after, f"steps[{i}]")
    return tuple(steps)


def _check_change(before: Queue, after: Queue, name: str) -> None:
    old, new = before._rules, after._rules
    if not (isinstance(before, type(after)) or isinstance(after, type(before))):
        raise ValueError(
            f"the steps must be queues of one kind, but {name} is {type(after).__name__} after "
            f"{type(before).__name__}; write them all as MarkovQueue with the same phases"
        )
    if old.phases != new.phases:
        raise ValueError(
            f"the steps must have the same phases, but {name} has {new.phases} after {old.phases}"
        )
    if not new.drains_excess and (new.capacity or math.inf) < (old.capacity or math.inf):
        raise ValueError(
            f"{name} lowers the capacity to {new.capacity}, and {type(after).__name__} has no "
            "rule for those in excess; use MMc, or a MarkovQueue whose rules go on above its capacity"
        )
    for was, law in zip_longest(old.laws, new.laws):
        if not all(map(_same, _shape(was), _shape(law))):
            raise ValueError(
                f"{name} has {law!r} after {was!r}, so a time under way has no stage to continue from; "
                "change only the mean of a law, or state the stages as the phases of a MarkovQueue"
            )


def _shape(law: Any) -> tuple[NDArray, NDArray]:
    """A phase-type law's initial vector and generator, in units of its mean."""
    if law is None:
        return np.ones(1), -np.ones((1, 1))
    initial, generator = map(np.asarray, law._phase_type)
    return initial, generator * law.mean


def _same(a: NDArray, b: NDArray) -> bool:
    return a.shape == b.shape and np.allclose(a, b, rtol=1e-9, atol=0)
