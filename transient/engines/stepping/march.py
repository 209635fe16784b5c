"""Carrying a distribution through the steps.

A Markov chain never enlarges the total variation of an error in its start, so the error at a time is at most that
of its own step plus those carried over from the steps before. Half of the tolerance is shared out among the latter.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transient.engines.forward.advance import SPREAD, Run
from transient.engines.inversion.moments import reported_moments
from transient.engines.stepping.step import Step
from transient.files.pickles import Deferred
from transient.model.limits import check_size
from transient.numerics.progress import counted
from transient.results.solution import (
    Solution,
    assemble,
    gathered_moments,
    known_moments,
    levels_needed,
    moments_of_levels,
)

AT_A_CHANGE = 2e-15  # a time so close to a change, relatively, is at the change

_FINEST = 5e-14  # the least tolerance that a step can meet
_MOST_SLACK = 20  # beyond it, what escapes the sweeps could add up to the tolerance


class Seen(NamedTuple):
    """The distribution at the times t[rows], which lie in one step. The run's errors include those carried over."""

    place: int  # of the step
    rows: NDArray
    since: NDArray  # the step began
    start: NDArray  # of the step
    route: str
    run: Run


def place(steps: Sequence[Step], t: NDArray) -> tuple[NDArray, NDArray]:
    """The step of each time, and the time since it began."""
    begins = np.array([0, *accumulate(Fraction(step.duration) for step in steps[:-1])], float)
    index = (begins * (1 - AT_A_CHANGE)).searchsorted(t, side="right") - 1
    since = t - begins[index]
    return index, np.where(since > AT_A_CHANGE * t, since, 0)


class Carried:
    """The error that a distribution has gathered, and the tolerance of each of so many steps that add to it.

    A sweep's error is mostly a worst case for rounding, which all steps never reach together. Unless a `bound` is
    wanted, those add as squares, and so a sweep has the looser tolerance `swept`.
    """

    def __init__(self, tol: float, steps: int, *, bound: bool = False) -> None:
        self.strict = max(tol / (2 * SPREAD * max(steps, 1)), _FINEST)
        self.swept = self.strict * min(max(steps**0.5 / 2, 1), _MOST_SLACK)
        self.sum, self._squares, self._bound = 0.0, 0.0, bound

    def add(self, error: float, rounding: float = 0.0) -> None:
        """Take an error, of which this part is the rounding of a sweep."""
        rounding = 0.0 if self._bound else max(rounding, 0.0)
        self.sum, self._squares = self.sum + error - rounding, self._squares + rounding**2

    @property
    def total(self) -> float:
        return self.sum + self._squares**0.5


def handed_on(end: NDArray, error: float, tol: float | None, fallback: NDArray) -> tuple[NDArray, float]:
    """The next start, without its last levels and summing to one, and the error that this adds."""
    if not error < 1e-3:  # already a miss, which must not derail the steps after it
        end = np.nan_to_num(end).clip(0, 1)
        end = end if end.any() else fallback
    kept = end[: levels_needed(end[None], tol / 4 if tol else 1e-305)]
    total = kept.sum()
    return (kept / total, 2 * abs(1 - total)) if tol else (kept.copy(), 0.0)


def march(
    steps: Sequence[Step], t: NDArray, start: NDArray, method: str, tol: float, n_max: int | None = None
) -> Iterator[Seen]:
    """Go from start[level, state] to the 1-D times t. Only an inversion in the last step stops at `n_max`."""
    order = np.argsort(t, kind="stable")
    index, since = place(steps, t[order])
    last = int(index.max(initial=0))
    carried, lost = Carried(tol, last, bound=method == "uniformisation"), 0.0
    strict, bounds = carried.strict, index.searchsorted(np.arange(last + 2))
    for k, step in enumerate(counted(steps[: last + 1] if t.size else (), "solving", "steps", last + 1)):
        own, rows = since[bounds[k] : bounds[k + 1]], order[bounds[k] : bounds[k + 1]]
        start = step.enter(start, steps[k - 1]) if k else start
        times, aim = (np.append(own, step.duration), strict) if k < last else (own, tol / 2 if k else tol)
        for route, run in step.advance(
            start, times, n_max if k == last else None, method, aim, max(aim, carried.swept * (k < last))
        ):
            part = slice(len(rows[run.rows]))
            errors = (
                carried.total + run.error[part],
                carried.total + run.spread[part],
                lost + run.escaped[part],
            )
            found = Run(run.rows, run.states[part], *errors)
            yield Seen(k, rows[run.rows], own[run.rows], start, route if times[-1] else "", found)
        if k < last:
            start, cut = handed_on(
                run.states[-1], run.error[-1], None if method == "uniformisation" else strict, start
            )
            spread, lost = float(run.spread[-1]), lost + run.escaped[-1]
            carried.add(spread + cut, (spread - run.escaped[-1] - carried.swept / 200) * (route == "sweep"))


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
    sheet, (error, escaped) = _Sheet(t.size, len(source.phases), n_max, tol), np.zeros((2, t.size))
    last, routes, finders = None, set(), []
    for k, rows, since, first, route, run in march(steps, t.reshape(-1), start, method, tol, n_max):
        routes.add("ode" if route == "sweep" else route)
        if not len(rows):
            continue
        joint, error[rows], escaped[rows] = steps[k].collapse(run.states), run.error, run.escaped
        if n_max is not None and route in ("euler", "talbot") and last is None:
            last = int(place(steps, t.reshape(-1))[0].max())
        if k == last and route in ("euler", "talbot") and steps[k].alone(first):
            finders.append((rows, Deferred(reported_moments, steps[k].staged, since, first, tol)))
            sheet.add(rows, joint, 1)
        else:
            finders.append((rows, Deferred(known_moments, *moments_of_levels(joint.sum(axis=2), run.error))))
            sheet.add(rows, joint)
    taken = "+".join(sorted(routes - {""})) or {"auto": "euler", "forward": "ode"}.get(method, method)
    joint, tail = sheet.finish()
    moments = Deferred(gathered_moments, t.size, finders)
    return assemble(
        source, t, joint, error, tol, taken, moments, None if taken in ("euler", "talbot") else escaped, tail
    )
