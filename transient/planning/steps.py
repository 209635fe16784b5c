"""Reading the steps of a schedule, and refusing a change across which the state has no clear meaning."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from functools import partial
from itertools import accumulate, pairwise, zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transient.engines.stepping.step import Step
from transient.engines.stepping.timeline import MOST_STEPS
from transient.model.base import Model
from transient.model.reading import BRIEFLY
from transient.numerics import arguments
from transient.queue import Queue

Source = Queue | Callable[[float], Queue]
Pair = tuple[float, Source]

_DOUBLINGS = 40  # of the time for which an endless function is read, while waits go on


def read_steps(given: Any) -> tuple[Pair, ...]:
    """The checked pairs (duration, queue). Of a function, the queue at its beginning is checked."""
    if not isinstance(given, Iterable):
        raise TypeError(f"steps must be a list of (duration, queue), not {given!r:.60}")
    if isinstance(given, itertools.cycle):
        raise ValueError("steps goes on for ever; give one cycle of them, and repeat=True")
    steps = []
    for i, step in enumerate(arguments.limited("steps", given, MOST_STEPS)):
        if not (isinstance(step, tuple | list) and len(step) == 2 and _is_source(step[1])):
            raise TypeError(
                f"steps[{i}] must be a pair (duration, queue) or (duration, function of t), not {step!r:.100}"
            )
        steps.append((arguments.number(f"the duration of steps[{i}]", step[0], infinite=True), step[1]))
    if not any(duration for duration, _ in steps):
        raise ValueError("steps must hold at least one (duration, queue) with a duration above 0")
    for i, (duration, _) in enumerate(steps[:-1]):
        if duration == math.inf:
            raise ValueError(f"only the last duration can be infinite, but that of steps[{i}] is")
    queues = [
        queue_at(source, i, begin)
        for i, (begin, (_, source)) in enumerate(zip(begins(steps), steps, strict=False))
    ]
    for i, (before, after) in enumerate(pairwise(queues), 1):
        check_change(before, after, f"steps[{i}]")
    return tuple(steps)


def _is_source(given: Any) -> bool:
    return isinstance(given, Queue) or (callable(given) and not isinstance(given, type))


def begins(steps: Sequence[Pair]) -> list[float]:
    """The time at which each step begins."""
    return [0.0, *map(float, accumulate(Fraction(duration) for duration, _ in steps[:-1]))]


def queue_at(source: Source, i: int, t: float, like: Model | None = None) -> Queue:
    """The queue of steps[i] at the time t. A function's must be `like` the others."""
    queue: Any = source
    if not isinstance(source, Queue):
        token = BRIEFLY.set(True)
        try:
            queue = source(t)
        except Exception as error:
            error.add_note(f"This was raised by the function of steps[{i}] at t = {t!r}.")
            raise
        finally:
            BRIEFLY.reset(token)
    if not isinstance(queue, Queue):
        raise TypeError(
            f"the function of steps[{i}] must return a queue, but at t = {t:g} it gives {queue!r:.60}"
        )
    if (law := queue._rules.general_law) and not queue._arrivals_only:
        raise ValueError(
            f"a Schedule needs Markovian queues, but steps[{i}] has {law!r}; use "
            "Exponential, Erlang, HyperExponential or PhaseType"
        )
    if like is not None:
        _check_alike(like, queue, f"steps[{i}] at t = {t:g}")
    return queue


def unfolded(steps: Sequence[Pair], horizon: float, *, repeat: bool) -> Iterator[Step]:
    """The steps as the engine takes them. They go round for ever, or else the last queue stays."""
    if not repeat:
        yield from _once(steps, horizon, endless=True)
        return
    cycle = []
    for step in _once(steps, math.inf, endless=False):
        cycle.append(step)
        yield step
    check_change(cycle[-1].model, cycle[0].model, "the first step, on being repeated,")
    yield from itertools.cycle(cycle)


def _once(steps: Sequence[Pair], horizon: float, *, endless: bool) -> Iterator[Step]:
    """A function is read up to the `horizon`, and further only if that is asked for."""
    last, before = max(i for i, (duration, _) in enumerate(steps) if duration), None
    smooth = not all(isinstance(source, Queue) for _, source in steps)
    starts, whole = (
        begins(steps) if smooth else [],
        min(math.fsum(duration for duration, _ in steps), horizon),
    )
    for i, (duration, source) in enumerate(steps):
        forever = endless and i == last
        if isinstance(source, Queue):
            made: Iterable[Step] = [Step(math.inf if forever else duration, source)] if duration else []
        else:
            made = (
                _followed(source, i, starts[i], starts[i] + duration, whole, forever=forever)
                if duration
                else []
            )
        for step in made:
            if smooth and before is not None:
                check_change(before.model, step.model, f"steps[{i}]")
            yield (before := step)


def _followed(
    source: Source, i: int, begin: float, end: float, horizon: float, *, forever: bool
) -> Iterator[Step]:
    from transient.engines.stepping.fitting import fitted

    read = partial(queue_at, source, i, like=queue_at(source, i, begin))
    reach = 1.01 * horizon if horizon > begin else begin + (begin or 1) / 100
    for _ in range(_DOUBLINGS):
        until = min(reach, end)
        yield from fitted(read, begin, until, (until - begin) / max(horizon, until))
        if until == end:
            if forever:
                yield Step(math.inf, read(max(end - 8 * math.ulp(end), begin)))
            return
        begin, reach = until, until + 2 * (until - begin)
    raise ValueError(
        f"some still wait at t = {begin:g} under the function of steps[{i}]; give it a finite duration"
    )


def check_change(before: Model, after: Model, name: str) -> None:
    """Refuse to hand the state of one queue to another, unless it has a clear meaning there."""
    _check_alike(before, after, name)
    old, new = before._rules, after._rules
    if not new.drains_excess and (new.capacity or math.inf) < (old.capacity or math.inf):
        raise ValueError(
            f"{name} lowers the capacity to {new.capacity}, and {type(after).__name__} has no "
            "rule for those in excess; use MMc, or a MarkovQueue whose rules go on above its capacity"
        )


def _check_alike(before: Model, after: Model, name: str) -> None:
    if before._arrivals_only:
        before._require_same(after, name)
        return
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
    for was, law in zip_longest(old.laws, new.laws):
        if law is not was and not all(map(_same, _shape(was), _shape(law))):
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
