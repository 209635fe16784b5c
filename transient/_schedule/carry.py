"""Solving the steps in turn: the distribution at the end of a step is the start of the next.

A Markov chain never enlarges the total variation of an error in its start, so the error at a time is at most
that of its own step plus those carried over from the steps before. Half of the tolerance is shared out among
the latter.
"""

from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transient._limits import check_size
from transient._moments import Moments, moments_of_levels, reported_moments
from transient._queue import Queue
from transient._schedule.step import SPREAD, Step
from transient._solution import Solution
from transient._solve import assemble, trimmed

_FINEST = 5e-14  # the least tolerance that a step can meet


def _place(durations: list[float], t: NDArray) -> tuple[NDArray, NDArray]:
    """The step of each time, and the time since it began. Within rounding of a change is at the change."""
    begins = np.array([0, *accumulate(map(Fraction, durations[:-1]))], float)
    index = (begins * (1 - 2e-15)).searchsorted(t, side="right") - 1
    since = t - begins[index]
    return index, np.where(since > 2e-15 * t, since, 0)


def solve_steps(
    schedule: Any,
    steps: list[tuple[float, Queue]],
    t: NDArray,
    start: NDArray,
    n_max: int | None,
    method: str,
    tol: float,
) -> Solution:
    """Carry out `Schedule.solve` on checked arguments, with no warning. No step has the duration 0."""
    index, since = _place([duration for duration, _ in steps], t.reshape(-1))
    last = int(index.max(initial=0))
    strict = max(tol / (2 * SPREAD * max(last, 1)), _FINEST)
    error, escaped = np.zeros((2, t.size))
    carried, lost, routes, parts, finders = 0.0, 0.0, set(), [], []
    for k, (duration, queue) in enumerate(steps[: last + 1]):
        step, rows = Step(queue), np.flatnonzero(index == k)
        start = step.enter(start) if k else step.chain.expand(start)
        own, wanted = (np.append(since[rows], duration), None) if k < last else (since[rows], n_max)
        if not len(own):
            break
        run = step.advance(start, own, wanted, method, strict if k < last else tol / 2)
        routes |= {run.method} if own.any() else set()
        joint = step.chain.collapse(run.states[: len(rows)])
        error[rows], escaped[rows] = carried + run.error[: len(rows)], lost + run.escaped[: len(rows)]
        if wanted is None or run.method == "ode":
            finders.append((rows, partial(Moments, *moments_of_levels(joint.sum(axis=2), error[rows]))))
        else:
            finders.append((rows, partial(reported_moments, step.model, own, start, tol)))
        parts.append((rows, joint if n_max is None else joint[:, : n_max + 1].copy()))
        check_size(t.size, parts[-1][1].shape[1], len(schedule.phases))
        if k < last:
            start, cut = _carry(run.states[-1], run.error[-1], strict, start)
            carried, lost = carried + run.spread[-1] + cut, lost + run.escaped[-1]
    levels = max((part.shape[1] for _, part in parts), default=1) if n_max is None else n_max + 1
    joint = np.zeros((t.size, levels, len(schedule.phases)))
    for rows, part in parts:
        joint[rows, : part.shape[1]] = part
    joint = trimmed(joint, tol / 2) if n_max is None else joint
    taken = "+".join(sorted(routes)) or ("euler" if method == "auto" else method)
    moments = partial(_gather, t.size, finders)
    return assemble(schedule, t, joint, error, tol, taken, moments, escaped if "ode" in taken else None)


def _carry(end: NDArray, error: float, tol: float, fallback: NDArray) -> tuple[NDArray, float]:
    """The next start, without its last levels and summing to one, and the error that this adds."""
    if not error < 1e-3:  # already a miss, which must not derail the steps after it
        end = np.nan_to_num(end).clip(0, 1)
        end = end if end.any() else fallback
    kept = trimmed(end[None], tol / 4)[0]
    return kept / kept.sum(), 2 * abs(1 - kept.sum())


def _gather(count: int, finders: Iterable[tuple[NDArray, Callable[[], Moments]]]) -> Moments:
    moments = np.zeros((4, count))
    for rows, find in finders:
        moments[:, rows] = find()
    return Moments(*moments)
