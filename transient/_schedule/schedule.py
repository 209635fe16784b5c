"""Queues of one kind, one after another: the distribution at the end of a step is the start of the next.

A Markov chain never enlarges the total variation of an error in its start, so the error at a time is at most
that of its own step plus those carried over from the steps before. Half of the tolerance is shared out among
the latter.
"""

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transient import _arguments
from transient._check import Check
from transient._curves import tolerance, warn_of_misses
from transient._limits import check_size
from transient._models.mmc import MMc
from transient._moments import Moments, moments_of_levels, reported_moments
from transient._queue import Queue
from transient._schedule.step import SPREAD, Step
from transient._solution import Solution
from transient._solve import METHODS, assemble, trimmed
from transient._start import Initial, read_start

_FINEST = 5e-14  # the least tolerance that a step can meet
_ADVICE = "The errors of the steps add up. Try a larger tol, fewer steps or method='auto'."


@dataclass(frozen=True, repr=False)
class Schedule:
    """Rates or staffing that change in steps, with the backlog carried over.

    Parameters
    ----------
    steps : sequence of (duration, queue)
        The queues are of one kind, with exponential or phase-type laws. A phase-type law may change its mean
        but not its shape; a time under way keeps its stage. The last duration may be ``math.inf``, and a step
        of duration 0 is passed over.

    Examples
    --------
    >>> from transient import MMc
    >>> rush = MMc(arrival_rate=30, service_rate=4, servers=6)
    >>> calm = MMc(arrival_rate=10, service_rate=4, servers=4)
    >>> print(Schedule([(2, rush), (3, calm)]).solve([2, 5]).mean.round(3))
    [17.902  6.272]
    """

    steps: tuple[tuple[float, Queue], ...]

    _stable = False  # plots then draw no steady state

    def __init__(self, steps: Iterable[tuple[float, Queue]]) -> None:
        object.__setattr__(self, "steps", _read_steps(steps))

    def __repr__(self) -> str:
        kind = type(self.steps[0][1]).__name__
        return f"<Schedule: {len(self.steps)} × {kind}, until t = {self.duration:g}>"

    @property
    def phases(self) -> tuple[Hashable, ...]:
        """The names of the phases, in the order of a result's phase axis."""
        return self.steps[0][1].phases

    @property
    def duration(self) -> float:
        """The time at which the last step ends."""
        return math.fsum(duration for duration, _ in self.steps)

    def solve(
        self,
        t: ArrayLike,
        initial: Initial = 0,
        phase: Hashable | None = None,
        n_max: int | None = None,
        method: str = "auto",
        tol: float | None = None,
        *,
        digits: int | None = None,
    ) -> Solution:
        """Compute the probability of each level at each time.

        Parameters
        ----------
        t : float or 1-D sequence
            Times from 0 to `duration`, in any order. The moment of a change belongs to the new step.
        initial, phase, n_max
            As for a queue. Every level is carried over between steps, whatever `n_max` is.
        method : {"auto", "euler", "talbot", "ode"}
            "auto" takes the forward equations in a short step and Euler's method in a long one. The
            solution's `method` names what was taken, as "euler+ode" if both were.
        tol : float, optional
            The absolute error allowed in a probability, over all the steps together. The default is 1e-9.
        digits : None
            High precision is not offered for a schedule.

        Examples
        --------
        >>> from transient import MM1
        >>> day = Schedule([(1, MM1(arrival_rate=rate, service_rate=2)) for rate in (1, 3, 1)])
        >>> day.solve([1, 2, 3], n_max=9).p.shape
        (3, 10)
        """
        given, tol = _arguments.times("t", t), tolerance(tol, None)
        _arguments.choice("method", method, METHODS)
        if digits is not None:
            raise ValueError("digits is not offered for a Schedule; leave it out, and give tol")
        if n_max is not None:
            n_max = _arguments.whole("n_max", n_max)
            check_size(given.size, n_max + 1, len(self.phases))
        if given.size and given.max() > self.duration * (1 + 1e-12):
            raise ValueError(
                f"t reaches {given.max():.15g}, but the schedule ends at {self.duration:.15g}; add steps, or "
                "give the last the duration math.inf"
            )
        steps = [step for step in self.steps if step[0] > 0]
        start = read_start(steps[0][1]._rules, initial, phase)
        solution = _solve(self, steps, given, start, n_max, method, tol)
        warn_of_misses(given.reshape(-1), np.reshape(solution.error, -1), tol, _ADVICE)
        return solution

    def check(
        self,
        t: ArrayLike,
        initial: Initial = 0,
        phase: Hashable | None = None,
        *,
        n_max: int | None = None,
        method: str = "auto",
        tol: float | None = None,
    ) -> Check:
        """Compare inversion in every step with the forward equations in every step.

        Parameters
        ----------
        t, initial, phase, n_max, method, tol
            As for `solve`, except that `method` cannot be "ode", and "auto" means "euler".

        Examples
        --------
        >>> from transient import MM1
        >>> day = Schedule([(1, MM1(arrival_rate=rate, service_rate=2)) for rate in (1, 3, 1)])
        >>> day.check([1.5, 3]).passed
        True
        """
        times = _arguments.times("t", t).reshape(-1)
        _arguments.choice("method", method, ("auto", "euler", "talbot"))
        if not len(times):
            raise ValueError("t must hold at least one time to check")
        reference = self.solve(times, initial, phase, n_max, "ode", tol)
        top = reference.joint.shape[1] - 1
        solution = self.solve(times, initial, phase, top, "euler" if method == "auto" else method, tol)
        allowed = solution.tol + np.minimum(reference.error, solution.tol)
        band = np.broadcast_to(allowed[:, None, None], solution.joint.shape)
        return Check("ode", solution, reference.joint, band, float(reference.escaped.max()))


def _read_steps(given: Any) -> tuple[tuple[float, Queue], ...]:
    if not isinstance(given, Iterable):
        raise TypeError(f"steps must be a list of (duration, queue), not {given!r:.60}")
    steps = []
    for i, step in enumerate(given):
        if not (isinstance(step, tuple | list) and len(step) == 2 and isinstance(step[1], Queue)):
            raise TypeError(f"steps[{i}] must be a pair (duration, queue), not {step!r:.100}")
        if not step[1]._rules.markovian:
            raise ValueError(
                f"a Schedule needs Markovian queues, but steps[{i}] has {step[1]._rules.law!r}; use "
                "Exponential, Erlang, HyperExponential or PhaseType"
            )
        steps.append((_arguments.number(f"the duration of steps[{i}]", step[0], infinite=True), step[1]))
    if not any(duration for duration, _ in steps):
        raise ValueError("steps must hold at least one (duration, queue) with a duration above 0")
    for i, ((duration, before), (_, after)) in enumerate(pairwise(steps), 1):
        if duration == math.inf:
            raise ValueError(f"only the last duration can be infinite, but that of steps[{i - 1}] is")
        _check_change(before, after, f"steps[{i}]")
    return tuple(steps)


def _check_change(before: Queue, after: Queue, name: str) -> None:
    """Refuse a change across which the state has no clear meaning."""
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
    if not isinstance(after, MMc) and (new.capacity or math.inf) < (old.capacity or math.inf):
        raise ValueError(
            f"{name} holds at most {new.capacity} after {old.capacity}, and {type(after).__name__} has no "
            "rule for those in excess; use MMc, or a MarkovQueue whose rules go on above its capacity"
        )
    if not all(map(_same, _shape(old.law), _shape(new.law))):
        raise ValueError(
            f"{name} has {new.law!r} after {old.law!r}, so a time under way has no stage to continue from; "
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


def _place(durations: list[float], t: NDArray) -> tuple[NDArray, NDArray]:
    """The step of each time, and the time since it began. Within rounding of a change is at the change."""
    begins = np.array([0, *accumulate(map(Fraction, durations[:-1]))], float)
    index = (begins * (1 - 2e-15)).searchsorted(t, side="right") - 1
    since = t - begins[index]
    return index, np.where(since > 2e-15 * t, since, 0)


def _solve(
    schedule: Any,
    steps: list[tuple[float, Queue]],
    t: NDArray,
    start: NDArray,
    n_max: int | None,
    method: str,
    tol: float,
) -> Solution:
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
