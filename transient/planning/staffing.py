"""The fewest servers for each period that meet a target for the share answered in time.

A period's share depends on the staff before it, through the backlog, and on the staff after it, who take its last
callers. So there are three passes. The first gives each period in turn its fewest servers, with a guess at the later
ones. The second adds servers where that guess was too high. The third takes away any that all periods can do without.
Smooth rates are costly to follow, so for them a plan for constant slices takes the place of the first pass.
"""

import bisect
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transient.engines.stepping.step import Step
from transient.files.pickles import Deferred
from transient.model.limits import MOST_LEVELS
from transient.numerics import arguments
from transient.numerics.progress import Progress
from transient.numerics.series import padded
from transient.planning.course import Course
from transient.planning.steps import Pair, Source, begins
from transient.questions.totals.chains import Tally
from transient.questions.totals.sums import read_periods
from transient.queue import Queue
from transient.systems.mmc import MM1, MMc

MOST_PERIODS = 2_000

_TOL = 1e-9  # of a share
_HIGHEST = 1 - 1e-7  # a share above this is lost in the tolerance
_SLICES = 8  # of a period: enough that a plan for smooth rates is rarely a server out
_SAME = 1e-11  # distributions so close have the same future
_NEAR = 1e-12  # times so close, relatively, are one


def read_target(
    between: ArrayLike, within: float, share: float, duration: float
) -> tuple[NDArray, float, float]:
    """Check the arguments of `Schedule.staffed`."""
    edges, share = read_periods(between), arguments.number("share", share, positive=True)
    if len(edges) > MOST_PERIODS + 1:
        raise ValueError(
            f"between makes more than the limit of {MOST_PERIODS:,} periods to staff; give fewer"
        )
    if edges[-1] > duration * (1 + _NEAR):
        raise ValueError(f"between reaches {edges[-1]:.15g}, but the steps end at {duration:.15g}; add steps")
    if share > 1:
        raise ValueError(f"share must be below 1, not {share:g}; for 80% give 0.8")
    if share > _HIGHEST:
        raise ValueError(
            f"a share of {share:.15g} cannot be met: with any number of servers, some find them all busy for longer "
            f"than within; give a share of at most {_HIGHEST}"
        )
    return edges, arguments.number("within", within), share


def staffed_with(servers: int, source: Any, t: float | None = None) -> Any:
    """The queue, or that of a function at the time t, with these servers."""
    queue = source if t is None else source(t)
    if isinstance(queue, MM1):
        return MMc(**queue.__getstate__() | {"servers": servers})
    return replace(queue, servers=servers)


def with_servers(steps: Sequence[Pair], edges: NDArray, servers: Sequence[int]) -> Iterator[Pair]:
    """The steps, cut at the edges of the periods and with their servers."""
    cuts = edges.tolist()
    for begin, (duration, source) in zip(begins(steps), steps, strict=True):
        first = bisect.bisect_right(cuts, begin * (1 + _NEAR))
        inner = cuts[first : bisect.bisect_left(cuts, (begin + duration) * (1 - _NEAR))]
        lengths = np.diff([begin, *inner, begin + duration]).tolist() if inner else [duration]
        for period, length in enumerate(lengths, first - 1):
            made: Source = source
            if 0 <= period < len(servers):
                made = Deferred(staffed_with, servers[period], source)
                made = made() if isinstance(source, Queue) else made  # type: ignore[call-arg]
            if length:
                yield length, made


def _sliced(steps: Sequence[Pair], edges: NDArray) -> Iterator[Pair]:
    """The steps, with a few constant queues in each period in place of a function."""
    cuts = np.unique(np.linspace(np.append(0, edges[:-1]), edges, _SLICES + 1))
    for begin, (duration, source) in zip(begins(steps), steps, strict=True):
        if isinstance(source, Queue):
            yield duration, source
            continue
        times = [begin, *cuts[(cuts > begin) & (cuts < begin + duration)].tolist(), begin + duration]
        yield from (
            (b - a, source((a + b) / 2 if b <= edges[-1] else a)) for a, b in itertools.pairwise(times)
        )


@dataclass
class _Edge:
    """The states at the beginning of a period, and what is known to follow from them."""

    states: NDArray | None = None
    before: Step | None = None
    onward: dict[int, "_Edge"] = field(default_factory=dict)  # by the period's servers
    # by the servers that its waits can meet
    shares: dict[tuple[int, ...], float] = field(default_factory=dict)

    def is_like(self, other: "_Edge") -> bool:
        assert self.states is not None and other.states is not None
        levels = max(len(self.states), len(other.states))
        alike = getattr(self.before, "shift", None) == getattr(other.before, "shift", None)
        return alike and np.abs(padded(self.states, levels) - padded(other.states, levels)).sum() < _SAME


class _Trials:
    """The shares answered in time under any staff. No period is worked out twice from the same states."""

    def __init__(self, course: Course, edges: NDArray, within: float) -> None:
        self.course, self.edges, self.within, self._root = course, edges.tolist(), within, _Edge()
        self._seen: dict[tuple[int, int], list[_Edge]] = {}
        self._ends = not course.cycle < math.inf and edges[-1] >= math.fsum(d for d, _ in course.pairs) * (
            1 - _NEAR
        )

    def steps(self, i: int) -> list[Step]:
        """Those of period i, with the user's servers."""
        plain = self.course.plain
        return [plain[k].part(a, b - a) for k, a, b in plain.stretches(*self.edges[i : i + 2])]

    def _periods(self, i: int) -> Iterator[tuple[float, int | None]]:
        """From period i on, each time until which the servers of some period are at work, or else the user's."""
        edges, count = self.edges, len(self.edges) - 1
        for cycle in itertools.count():
            offset = cycle and cycle * self.course.cycle
            if offset == math.inf:
                yield math.inf, count - 1 if self._ends else None
                return
            if cycle or not i:
                yield offset + edges[0], None
            yield from ((offset + edges[j + 1], j) for j in range(0 if cycle else i, count))

    def _staffed(self, i: int, servers: Sequence[int]) -> Iterator[Step]:
        plain, now = self.course.plain, self.edges[i] if i else 0.0
        for until, period in self._periods(i):
            for k, a, b in plain.stretches(now, until) if until > now * (1 + _NEAR) else ():
                step = plain[k].part(a, b - a)
                yield step if period is None else step.remade(partial(staffed_with, servers[period]))
            now = until

    def shares(self, servers: Sequence[int], first: int = 0) -> Iterator[float]:
        """Those of the periods from the `first` on; 1 where no one arrives."""
        edge = self._root
        for i, staff in enumerate(servers):
            key: tuple[int, ...] = ()
            if i >= first or staff not in edge.onward:
                reach = (self.edges[i + 1] + self.within) * (1 + _NEAR)
                wraps = reach >= self.course.cycle
                key = tuple(servers if wraps else servers[i : bisect.bisect_right(self.edges, reach)])
                if key not in edge.shares:
                    self._work_out(i, edge, servers, key)
            if i >= first:
                yield edge.shares[key]
            edge = edge.onward[staff]

    def _work_out(self, i: int, edge: _Edge, servers: Sequence[int], key: tuple[int, ...]) -> None:
        before = edge.before if i else self.course.before
        timeline = self.course.line(self._staffed(i, servers), before, self.edges[i] if i else 0.0)
        start = self.course.start(timeline) if edge.states is None else timeline[0].enter(edge.states, before)  # type: ignore[arg-type]
        tally = Tally(timeline, self.within, _TOL, fates=False)
        (sums,) = tally.over(np.array(self.edges[i : i + 2]), start)
        edge.shares[key] = sums.answered / sums.arrived if sums.arrived > 0 else 1.0
        if servers[i] not in edge.onward:
            made, seen = _Edge(tally.states, tally.before), self._seen.setdefault((i, servers[i]), [])
            edge.onward[servers[i]] = same = next(filter(made.is_like, seen), made)
            seen += [made] if same is made else []


def _least(enough: Callable[[int], bool], guess: int, low: int, high: int) -> int:
    """The least number above `low` that is enough, or else `high`, by ever longer strides from a guess."""
    stride, trial = 1, min(max(guess, low + 1), high)
    while high - low > 1:
        if not low < trial < high:
            trial = high - 1 if stride == 1 else (low + high) // 2
        low, high, trial = (low, trial, trial - stride) if enough(trial) else (trial, high, trial + stride)
        stride *= 2
    return high


def least_servers(course: Course, edges: NDArray, within: float, share: float) -> list[int]:
    """Carry out the search of `Schedule.staffed`."""
    trials, periods = _Trials(course, edges, within), range(len(edges) - 1)
    offered, most = [], []
    for steps in map(trials.steps, periods):
        queues: list[Any] = [step.model for step in steps]
        loads = [queue.arrival_rate / queue.service_rate for queue in queues]
        offered.append(float(np.average(loads, weights=[step.duration for step in steps])))
        most.append(min(queue.capacity or MOST_LEVELS for queue in queues))

    def guesses(safety: float) -> list[int]:
        """By the rule of square roots."""
        return [min(max(round(a + safety * a**0.5), 0), top) for a, top in zip(offered, most, strict=True)]

    def meets(i: int, staff: int) -> bool:
        return next(trials.shares([*servers[:i], staff, *servers[i + 1 :]], i)) >= share

    def all_meet(i: int, staff: int) -> bool:
        trial = [*servers[:i], staff, *servers[i + 1 :]]
        shares = itertools.chain(trials.shares(trial, i), itertools.islice(trials.shares(trial), i))
        return all(found >= share for found in shares)

    servers, unplanned = guesses(0.5), periods
    if not all(isinstance(source, Queue) for _, source in course.pairs):
        with suppress(ValueError):  # the true rates decide whether the target can be met
            rough = replace(course, pairs=tuple(_sliced(course.pairs, edges)))
            servers, unplanned = list(map(min, least_servers(rough, edges, within, share), most)), range(0)
    with Progress("staffing", "periods", len(periods)) as progress:
        for i in unplanned:
            servers[i] = _least(partial(meets, i), servers[i], -1, most[i])
            if offered[i] >= 1:
                safety = (servers[i] - offered[i]) / offered[i] ** 0.5
                servers[i + 1 :] = guesses(min(max(safety, -5), 5))[i + 1 :]
            progress.advance()
    with Progress("settling the plan", "periods") as progress:
        while (i := next((i for i, found in enumerate(trials.shares(servers)) if found < share), -1)) >= 0:
            if servers[i] < most[i]:
                servers[i] = _least(partial(meets, i), servers[i] + 1, servers[i], most[i])
            elif servers != most:
                servers[:] = most  # help may come from the periods around it
            else:
                raise ValueError(
                    f"a share of {share:g} cannot be met from {edges[i]:g} to {edges[i + 1]:g}: with {most[i]:,} "
                    f"servers, as many as the capacity allows, only {next(trials.shares(most, i)):.4g} of those who "
                    "arrive find room and are answered in time; raise capacity, or lower share"
                )
            progress.advance()
        before: list[int] = []
        while servers != before:
            before = servers.copy()
            for i in periods:
                servers[i] = _least(partial(all_meet, i), servers[i] - 1, -1, servers[i])
                progress.advance()
    return servers
