"""Many independent paths of a model's rules, advanced side by side or, if they are few and long, one by one.

In state (n, phase) the exponential moves race each other and the clock. The clock keeps its time of ringing
through any move between phases in which it runs.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from transient.model.rules import Rules
from transient.model.transitions import far_level
from transient.numerics import kernels
from transient.numerics.kernels.portable import Jumps
from transient.numerics.progress import Progress

MOST_STEPS = 2_000_000  # events on one path
MOST_EVENTS = 1_000_000_000  # on all paths together

# events that paths take side by side in any case, which fixes what a seed gives for short ones
TOGETHER = 256

_FEW_PATHS = 64  # up to here, going one by one is quicker
TOO_LONG = f"a path passed the limit of {MOST_STEPS:,} events; ask for earlier times in t"
_EPSILON = float(np.finfo(float).eps)
_PILOT_PATHS = 16


class Table:
    """The transitions of the states met so far. They are held as `kernels.portable.Jumps` describes."""

    def __init__(self, rules: Rules) -> None:
        self.rules, self.running = rules, rules.running
        self._edge = 2**62 if rules.capacity is not None or rules.repeats_from is None else rules.repeats_from
        self._rows = np.full((0, len(rules.phases)), -1)
        self._firsts, self.total = np.zeros(1, int), np.empty(0)
        self._ends = np.empty(0)
        self._targets = np.empty((3, 0), int)

    def rows(self, level: NDArray, phase: NDArray) -> NDArray:
        """The row of each state."""
        if self.rules.verify is not None:
            self.rules.verify(int(level.max()))
        level, width = np.minimum(level, self._edge), len(self.running)
        if (top := int(level.max())) >= len(self._rows):
            self._rows = np.vstack([self._rows, np.full((2 * top + 1 - len(self._rows), width), -1)])
        states = level * width + phase
        rows = self._rows.take(states)
        if rows.min() < 0:
            self._list(np.unique(states[rows < 0]).tolist())
            rows = self._rows.take(states)
        return rows

    def _list(self, states: list[int]) -> None:
        rules, ends, targets = self.rules, [], []
        totals: list[float] = []
        for state in states:
            n, i = divmod(state, len(self.running))
            self._rows[n, i], phase, far = len(self.total) + len(totals), rules.phases[i], n == self._edge
            n = far_level(n) if far else n
            for listed in (rules.moves(n, phase), rules.rings(n, phase)):
                events = [event for event in listed if event[2] > 0]
                rates = np.cumsum([0.0, *(event[2] for event in events)])
                ends.append(
                    2 * (len(self.total) + len(totals)) + np.append(rates[1:] / (rates[-1] or 1), 1.5)
                )
                totals.append(rates[-1])
                for level, to_phase, *_ in (*events, (n, phase)):
                    jump = far and level > n // 2
                    targets.append((jump, level - n * jump, rules.phases.index(to_phase)))
        self.total = np.append(self.total, totals)
        self._firsts = np.append(self._firsts, len(self._ends) + np.cumsum([len(row) for row in ends]))
        self._ends = np.concatenate([self._ends, *ends])
        self._targets = np.hstack([self._targets, np.array(targets, int).T])

    def around(self, level: int) -> Jumps:
        """The table, with the levels near this one listed."""
        if self.rules.verify is not None:
            self.rules.verify(level)
        reach, width = 32 + len(self.total) // (2 * len(self.running)), len(self.running)
        levels = np.arange(
            max(level - reach, 0), min(level + reach, max(self.rules.capacity or 2**62, level)) + 1
        )
        if min(level, self._edge) >= len(self._rows) or self._rows[min(level, self._edge)].min() < 0:
            self.rows(np.repeat(levels, width), np.tile(np.arange(width), len(levels)))
        return Jumps(
            self._rows, self._firsts, self.total, self._ends, self._targets, self.running, self._edge
        )

    def follow(self, rows: NDArray, level: NDArray, rang: NDArray, draws: NDArray) -> tuple[NDArray, NDArray]:
        """The next level and phase: the ring that a draw picks where the clock `rang`, and otherwise the move."""
        keeps, shift, phase = self._targets.take(self._ends.searchsorted(2 * (rows + rang) + draws), axis=1)
        return keeps * level + shift, phase


class Stay(NamedTuple):
    """Parallel arrays: `path` is in (level, phase) from `begin` to `end`, and then goes to `next_level`.

    It is seen there at the times t[first:stop]. A path's last stay ends at the last time, and leads nowhere.
    """

    path: NDArray
    level: NDArray
    phase: NDArray
    begin: NDArray
    end: NDArray
    first: NDArray
    stop: NDArray
    next_level: NDArray
    serial: bool = False  # whether these are the stays of one path in turn, and not one stay of each path

    def earlier(self, amounts: NDArray) -> NDArray | int:
        """The sum of the amounts over the same path's earlier stays here."""
        return np.append(0, amounts[:-1].cumsum()) if self.serial else 0


class Walk(NamedTuple):
    """The state of each path: its level, its phase, and when its clock will ring (infinite if unset)."""

    level: NDArray
    phase: NDArray
    ring: NDArray

    @classmethod
    def drawn(cls, start: NDArray, paths: int, rng: "np.random.Generator") -> Self:
        """Paths that begin in the distribution start[level, phase]."""
        states = np.flatnonzero(start)
        level, phase = np.divmod(
            rng.choice(states, paths, p=start.take(states) / start.sum()), start.shape[1]
        )
        return cls(level, phase, np.full(paths, np.inf))

    def stays(
        self, table: Table, t: NDArray, rng: "np.random.Generator", now: float = 0.0, together: int = TOGETHER
    ) -> Iterator[Stay]:
        """Advance in place from `now` through the ascending times t, yielding the stays.

        The paths step side by side for `together` events, and for as long as there are many. The rest go one by one.
        """
        level, phase, ring = (x.copy() for x in self)
        path, first, begin = np.arange(len(level)), np.zeros(len(level), int), np.full(len(level), now)
        with Progress("simulating", "events") as progress:
            for step in range(2 * MOST_STEPS):
                if step >= together and len(path) <= _FEW_PATHS:
                    for k, *state in zip(
                        *(x.tolist() for x in (path, level, phase, begin, ring, first)), strict=True
                    ):
                        for stay in self._alone(k, table, t, rng, step, *state):
                            yield stay
                            progress.advance(len(stay.path))
                    return
                running = table.running.take(phase)
                for i, law in enumerate(table.rules.laws):
                    if len(fresh := np.flatnonzero((running == i) & (ring == np.inf))):
                        ring[fresh] = begin[fresh] + law._sample(rng, len(fresh))
                rows = table.rows(level, phase)
                with np.errstate(divide="ignore", over="ignore"):
                    move = begin + rng.standard_exponential(len(path)) / table.total.take(rows)
                rang, end = ring <= move, np.minimum(ring, move)
                stop = _seen(t, end, step).clip(first)
                next_level, next_phase = table.follow(rows, level, rang, 1 - rng.random(len(path)))
                over = stop == len(t)
                if some_over := over.any():
                    end[over], next_level[over] = t[-1], level[over]
                    for kept, last in zip(self, (level, phase, ring), strict=True):
                        kept[path[over]] = last[over]
                yield Stay(path, level, phase, begin, end, first, stop, next_level)
                progress.advance(len(path))
                level, phase, begin, first = next_level, next_phase, end, stop
                ring[rang | (table.running.take(phase) != running)] = np.inf
                if some_over:
                    if not len(on := np.flatnonzero(~over)):
                        return
                    path, level, phase, ring, begin, first = (
                        x.take(on) for x in (path, level, phase, ring, begin, first)
                    )
        raise ValueError(TOO_LONG)

    def observed(
        self, table: Table, t: NDArray, rng: "np.random.Generator", together: int = TOGETHER
    ) -> NDArray:
        """Advance through the ascending times t. Returns level·phases + phase at each, as [path, time]."""
        states = np.full((len(self.level), len(t)), -1)
        for stay in self.stays(table, t, rng, together=together):
            seen = stay.stop > stay.first
            states[stay.path[seen], stay.first[seen]] = (
                stay.level[seen] * len(table.running) + stay.phase[seen]
            )
        return np.take_along_axis(states, latest(states >= 0), axis=1)

    def _alone(
        self,
        path: int,
        table: Table,
        t: NDArray,
        rng: "np.random.Generator",
        step: int,
        level: int,
        phase: int,
        now: float,
        ring: float,
        first: int,
    ) -> Iterator[Stay]:
        """The rest of one path, in ever longer runs of events."""
        count = 512
        while step < 2 * MOST_STEPS:
            draws = [
                rng.standard_exponential(count),
                1 - rng.random(count),
                *(law._sample(rng, count) for law in table.rules.laws),
            ]
            until = min(t[-1] * (1 + (8 + step + count) * _EPSILON), 1e308)
            levels, phases, times, ring = kernels.walk(
                table.around(level), np.array(draws), (level, phase, now), ring, until
            )
            stop = np.maximum.accumulate(_seen(t, times[1:], step + np.arange(len(times) - 1)).clip(first))
            last = min(int(stop.searchsorted(len(t))) + 1, len(stop))
            if over := stop[-1] == len(t):
                times[last], levels[last] = t[-1], levels[last - 1]
                self.level[path], self.phase[path], self.ring[path] = levels[last], phases[last - 1], ring
            span = times[:last], times[1 : last + 1], np.append(first, stop[: last - 1]), stop[:last]
            yield Stay(
                np.full(last, path), levels[:last], phases[:last], *span, levels[1 : last + 1], serial=True
            )
            if over:
                return
            level, phase, now, first = int(levels[-1]), int(phases[-1]), float(times[-1]), stop[-1]
            step, count = step + last, min(max(2 * last, 512), 2**15)
        raise ValueError(TOO_LONG)


def latest(marked: NDArray) -> NDArray:
    """For each [path, time], the last time up to it that is marked."""
    return np.maximum.accumulate(marked * np.arange(marked.shape[1]), axis=1)


def _seen(t: NDArray, end: NDArray, step: NDArray | int) -> NDArray:
    """How many of the times t precede each event. One that only the rounding of a sum puts later has happened."""
    return np.where(end == np.inf, len(t), t.searchsorted(end * (1 - (4 + step / 2) * _EPSILON)))


def expected_steps(table: Table, start: NDArray, horizon: float) -> float:
    """Roughly how many events a path has by `horizon`, from the pace of a few short ones.

    They begin empty, because a backlog's pace does not last.
    """
    rng, reached = np.random.default_rng(0), np.zeros(_PILOT_PATHS)
    empty = np.zeros((1, start.shape[1]))
    empty[0, 0] = 1
    events = 0
    for path in range(_PILOT_PATHS):
        stay = next(Walk.drawn(empty, 1, rng).stays(table, np.array([horizon]), rng, together=0))
        reached[path], events = stay.end[-1], events + len(stay.path)
    if not horizon or not reached.any():
        return math.inf if horizon else 1.0
    pace = events / _PILOT_PATHS * horizon / float(reached.mean())
    return pace + (min(len(start), horizon * _backlog_rate(table, start)) if len(start) > 1 else 0)


def _backlog_rate(table: Table, start: NDArray) -> float:
    """About the highest rate of events at the top level of the start."""
    phases = np.arange(start.shape[1])
    rows = table.rows(np.full_like(phases, len(start) - 1), phases)
    return float(table.total[rows].max()) + sum(1 / law.mean for law in table.rules.laws)


def generator(rng: "int | np.random.Generator | None") -> np.random.Generator:
    """The user's `rng` as a generator."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be a seed of 0 or more, a numpy.random.Generator or None, not {rng!r:.60}"
        ) from None
