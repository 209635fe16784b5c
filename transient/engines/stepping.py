"""Markovian models one after another: the distribution at the end of a step is the start of the next.

Distributions here are over the states of a `Chain`, so that a service or an interarrival time that is under way
keeps the stage that it has reached. A queue on its own is a single step that never ends.

A Markov chain never enlarges the total variation of an error in its start, so the error at a time is at most that
of its own step plus those carried over from the steps before. Half of the tolerance is shared out among the latter.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transient.engines.forward.advance import (
    SPREAD,
    Run,
    TooSlowError,
    by_integration,
    by_uniformisation,
    check_reach,
)
from transient.engines.inversion.levels import inversion_seconds, invert_levels, reached_level
from transient.engines.inversion.moments import reported_moments
from transient.engines.rules.model import Staged
from transient.files.pickles import Deferred
from transient.model.base import Model
from transient.model.limits import check_size
from transient.results.solution import (
    Solution,
    assemble,
    gathered_moments,
    known_moments,
    levels_needed,
    moments_of_levels,
    trimmed,
)

_FINEST = 5e-14  # the least tolerance that a step can meet
_LARGEST_BLOCK = (
    48  # beyond this many states in a block, integrating is faster than the transform of any rules
)


class Step:
    """A model that holds for `duration`."""

    def __init__(self, duration: float, model: Model) -> None:
        self.duration, self.model, self.chain = duration, model, model._chain

    @cached_property
    def staged(self) -> Model:
        """The model with a phase for every state of its chain."""
        return self.model if self.chain.width == len(self.chain.rules.phases) else Staged(self.model)

    def begin(self, start: NDArray) -> NDArray:
        """The states of start[level, phase], with the clocks started afresh."""
        if self.chain.width > start.shape[1]:
            check_reach(self.chain, len(start))
        return self.chain.expand(start)

    def enter(self, states: NDArray) -> NDArray:
        """Move what lies in states that this step's rules leave at once, such as idle above a threshold."""
        rules, chain = self.chain.rules, self.chain
        if rules.resolve is None:
            return states
        joint, states = chain.collapse(states), states.copy()
        moved = np.zeros_like(joint)
        for n, i in np.argwhere(joint).tolist():
            level, to = rules.resolve(n, rules.phases[i])
            if (level, to) != (n, rules.phases[i]):
                moved[level, rules.phases.index(to)] += joint[n, i]
                states[n, chain.phase_of == i] = 0
        return states + chain.expand(moved)

    def advance(
        self, start: NDArray, t: NDArray, n_max: int | None, method: str, tol: float
    ) -> Iterator[tuple[str, Run]]:
        """The routes taken to the ascending times t, and their runs. Those reach `n_max`, or else leave no tail.

        Besides the methods of `solve` there is "forward": the cheaper of uniformisation and integration.
        """
        if method == "uniformisation":
            yield from ((method, run) for run in by_uniformisation(self.chain, start, t, None))
            return
        if method in ("auto", "forward"):
            with suppress(TooSlowError, ValueError):  # later runs then replace any that have been given
                seconds = 0.1 if self._unwieldy else inversion_seconds(self.staged, t, start, n_max)
                seconds *= 30 if method == "forward" or self._unwieldy else 1
                yield from (
                    ("ode", run) for run in by_uniformisation(self.chain, start, t, tol, seconds=seconds)
                )
                return
        if method in ("ode", "forward") or (method == "auto" and self._unwieldy):
            yield from (("ode", run) for run in by_integration(self.chain, start, t, tol))
            return
        route = "talbot" if method == "talbot" else "euler"
        found = [(route, self._invert(start, t, n_max, tol, route))]
        if method == "auto" and not (worst := found[0][1].error.max()) <= max(tol, 1e-11):
            with suppress(ValueError):  # past the limits of the forward equations, the miss stands
                others = [("ode", run) for run in by_integration(self.chain, start, t, tol)]
                found = found if max(run.error.max() for _, run in others) >= worst else others
        yield from found

    def _invert(self, start: NDArray, t: NDArray, n_max: int | None, tol: float, method: str) -> Run:
        top = reached_level(self.staged, start, float(t[-1]), tol) if n_max is None else n_max
        while True:
            check_size(len(t), top + 1, self.chain.width)
            states, error = invert_levels(self.staged, t, start, top, tol, method)
            beyond = np.fmax(1 - states.sum(axis=(1, 2)), 0) if n_max is None else 0 * t
            if not (beyond > np.maximum(tol / 8, 2 * error)).any():
                return Run(slice(0, len(t)), states, np.maximum(error, beyond), SPREAD * error, 0 * t)
            top += top // 2 + 16

    @cached_property
    def _unwieldy(self) -> bool:
        rules = self.chain.rules
        if not self.staged._by_rules or rules.capacity is not None:
            return False
        return (
            rules.repeats_from is None
            or np.abs(self.chain.repeating[0].to_level).max(initial=1) * self.chain.width > _LARGEST_BLOCK
        )


def place(steps: Sequence[Step], t: NDArray) -> tuple[NDArray, NDArray]:
    """The step of each time, and the time since it began. Within rounding of a change is at the change."""
    begins = np.array([0, *accumulate(Fraction(step.duration) for step in steps[:-1])], float)
    index = (begins * (1 - 2e-15)).searchsorted(t, side="right") - 1
    since = t - begins[index]
    return index, np.where(since > 2e-15 * t, since, 0)


def handed_on(end: NDArray, error: float, tol: float | None, fallback: NDArray) -> tuple[NDArray, float]:
    """The next start, without its last levels and summing to one, and the error that this adds."""
    if not error < 1e-3:  # already a miss, which must not derail the steps after it
        end = np.nan_to_num(end).clip(0, 1)
        end = end if end.any() else fallback
    kept = trimmed(end[None], tol / 4 if tol else 1e-305)[0]
    total = kept.sum()
    return (kept / total, 2 * abs(1 - total)) if tol else (kept, 0.0)


class _Sheet:
    """The rows of a solution as they come in, on the levels up to `n_max` or on as many as leave a small tail."""

    def __init__(self, times: int, phases: int, n_max: int | None, tol: float) -> None:
        self._n_max, self._tol, self._levels = n_max, tol, 1 if n_max is None else n_max + 1
        self._joint, self._tail = np.zeros((times, self._levels, phases)), np.zeros(times)
        self._parts: list[tuple[NDArray, NDArray]] = []

    def add(self, rows: NDArray, joint: NDArray, total: float | None = None) -> None:
        """Take joint[row, n, phase], which holds all the probability unless the `total` is given."""
        if self._n_max is None:
            self._levels = max(self._levels, levels_needed(joint, self._tol / 2))
            check_size(len(self._tail), self._levels, joint.shape[2])
            self._parts.append((rows, joint[:, : levels_needed(joint, 1e-305)].copy()))
            return
        self._joint[rows, : joint.shape[1]] = joint[:, : self._levels]
        self._tail[rows] = (
            joint[:, self._levels :].sum(axis=(1, 2)) if total is None else total - joint.sum(axis=(1, 2))
        )

    def finish(self) -> tuple[NDArray, NDArray]:
        """joint[time, n, phase] and tail[time]."""
        if self._n_max is None:
            self._n_max, self._joint = (
                self._levels - 1,
                np.zeros((len(self._tail), self._levels, self._joint.shape[2])),
            )
            for part in self._parts:
                self.add(*part)
        return self._joint, self._tail


def solve_steps(
    source: Any, steps: Sequence[Step], t: NDArray, start: NDArray, n_max: int | None, method: str, tol: float
) -> Solution:
    """The `Solution` from start[level, state] for checked arguments, with no warning. No step has the duration 0."""
    order = np.argsort(t.reshape(-1), kind="stable")
    index, since = place(steps, t.reshape(-1)[order])
    last = int(index.max(initial=0))
    strict, bounds = max(tol / (2 * SPREAD * max(last, 1)), _FINEST), index.searchsorted(np.arange(last + 2))
    sheet, (error, escaped) = _Sheet(t.size, len(source.phases), n_max, tol), np.zeros((2, t.size))
    carried, lost, routes, finders = 0.0, 0.0, set(), []
    for k, step in enumerate(steps[: last + 1] if t.size else ()):
        own, wanted = since[bounds[k] : bounds[k + 1]], n_max if k == last else None
        start = step.enter(start) if k else start
        times, aim = (np.append(own, step.duration), strict) if k < last else (own, tol / 2 if k else tol)
        for route, run in step.advance(start, times, wanted, method, aim):
            routes |= {route} if times[-1] else set()
            if not len(rows := order[bounds[k] : bounds[k + 1]][run.rows]):
                continue
            joint = step.chain.collapse(run.states[: len(rows)])
            error[rows], escaped[rows] = carried + run.error[: len(rows)], lost + run.escaped[: len(rows)]
            if wanted is not None and route in ("euler", "talbot"):
                finders.append((rows, Deferred(reported_moments, step.staged, own, start, tol)))
                sheet.add(rows, joint, 1)
            else:
                finders.append(
                    (rows, Deferred(known_moments, *moments_of_levels(joint.sum(axis=2), error[rows])))
                )
                sheet.add(rows, joint)
        if k < last:
            start, cut = handed_on(
                run.states[-1], run.error[-1], None if method == "uniformisation" else strict, start
            )
            carried, lost = carried + run.spread[-1] + cut, lost + run.escaped[-1]
    taken = "+".join(sorted(routes)) or {"auto": "euler", "forward": "ode"}.get(method, method)
    joint, tail = sheet.finish()
    moments = Deferred(gathered_moments, t.size, finders)
    return assemble(
        source, t, joint, error, tol, taken, moments, None if taken in ("euler", "talbot") else escaped, tail
    )
