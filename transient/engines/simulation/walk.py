"""Many independent paths of a model's rules, each advanced by one event at every step.

In state (n, phase) the exponential moves race each other and the clock. The clock keeps its time of ringing
through any move between phases in which it runs.
"""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from transient.model.rules import Rules
from transient.model.transitions import far_level
from transient.numerics.progress import Progress

MOST_STEPS = 2_000_000  # events on one path
MOST_EVENTS = 1_000_000_000  # on all paths together

_EPSILON = float(np.finfo(float).eps)
_PILOT_PATHS, _PILOT_STEPS = 16, 400


class Table:
    """The transitions of the states met so far. A state has two rows: its moves, and then its clock's rings."""

    def __init__(self, rules: Rules) -> None:
        self.rules, self.running = rules, rules.running
        self._edge = rules.repeats_from if rules.capacity is None else None
        self._rows = np.full((0, len(rules.phases)), -1)
        self.total = np.empty(0)  # [row]: the rate of all moves
        self._ends = np.empty(0)  # [entry]: 2·row + the probability of the row's entries up to this one
        self._targets = np.empty((3, 0), int)  # [3, entry]: (a, b, phase) leads to level a·n + b

    def rows(self, level: NDArray, phase: NDArray) -> NDArray:
        """The row of each state."""
        if self._edge is not None:
            level = np.minimum(level, self._edge)
        width = len(self.running)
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
        self._ends = np.concatenate([self._ends, *ends])
        self._targets = np.hstack([self._targets, np.array(targets, int).T])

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

    def stays(self, table: Table, t: NDArray, rng: "np.random.Generator", now: float = 0.0) -> Iterator[Stay]:
        """Advance in place from `now` through the ascending times t, yielding each step's stays."""
        level, phase, ring = (x.copy() for x in self)
        path, first, begin = np.arange(len(level)), np.zeros(len(level), int), np.full(len(level), now)
        with Progress("simulating", "events") as progress:
            for step in range(2 * MOST_STEPS):
                running = table.running.take(phase)
                for i, law in enumerate(table.rules.laws):
                    if len(fresh := np.flatnonzero((running == i) & (ring == np.inf))):
                        ring[fresh] = begin[fresh] + law._sample(rng, len(fresh))
                rows = table.rows(level, phase)
                with np.errstate(divide="ignore", over="ignore"):
                    move = begin + rng.standard_exponential(len(path)) / table.total.take(rows)
                rang, end = ring <= move, np.minimum(ring, move)
                # An event that only the rounding of a sum puts after a time in t has happened by then.
                stop = t.searchsorted(end * (1 - (4 + step / 2) * _EPSILON)).clip(first)
                if not step:  # at t = 0 the start is seen, even if a duration of no length ends at once
                    stop = stop.clip(t.searchsorted(now, "right"))
                stop[end == np.inf] = len(t)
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
        raise ValueError(f"a path passed the limit of {MOST_STEPS:,} events; ask for earlier times in t")


def expected_steps(table: Table, start: NDArray, horizon: float) -> float:
    """Roughly how many events a path has by `horizon`, from the pace of a few short ones.

    They begin empty, because a backlog's pace does not last.
    """
    rng, reached = np.random.default_rng(0), np.zeros(_PILOT_PATHS)
    empty = np.zeros((1, start.shape[1]))
    empty[0, 0] = 1
    events = 0
    for stay in islice(
        Walk.drawn(empty, _PILOT_PATHS, rng).stays(table, np.array([horizon]), rng), _PILOT_STEPS
    ):
        reached[stay.path] = stay.end
        events += len(stay.path)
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
