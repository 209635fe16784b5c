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

from transient._progress import Progress
from transient._rules import Rules

MOST_STEPS = 2_000_000  # events on one path
MOST_EVENTS = 1_000_000_000  # on all paths together

_EPSILON = float(np.finfo(float).eps)
_PILOT_PATHS, _PILOT_STEPS = 16, 400


class Table:
    """The transitions of the states met so far. A state's row lists its moves, and then its clock's ring."""

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.running = np.array([rules.clock is not None and p in rules.clock.phases for p in rules.phases])
        self._edge = rules.repeats_from if rules.capacity is None else None
        self._rows = np.full((0, len(rules.phases)), -1)
        self.total = np.empty(0)  # [row]: the rate of all moves
        self._ring = np.empty(0, int)  # [row]: the position of its last entry
        self._ends = np.empty(0)  # [entry]: 2·row + the probability of the row's moves up to this one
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
        rules, totals, ends, targets = self.rules, [], [], []
        for row, state in enumerate(states, len(self.total)):
            n, i = divmod(state, len(self.running))
            self._rows[n, i], phase = row, rules.phases[i]
            far = n == self._edge
            n = rules.far if far else n
            moves = [move for move in rules.moves(n, phase) if move[2] > 0]
            rates = np.cumsum([0.0, *(move[2] for move in moves)])
            totals.append(rates[-1])
            ends.append(2 * row + np.append(rates[1:] / (rates[-1] or 1), 1.5))
            ring = rules.clock.rings(n, phase) if rules.clock and self.running[i] else (n, phase)
            for level, to_phase, *_ in (*moves, ring):
                jump = far and level > n // 2
                targets.append((jump, level - n * jump, rules.phases.index(to_phase)))
        self.total = np.append(self.total, totals)
        self._ring = np.append(self._ring, len(self._ends) - 1 + np.cumsum([len(row) for row in ends]))
        self._ends = np.concatenate([self._ends, *ends])
        self._targets = np.hstack([self._targets, np.array(targets, int).T])

    def follow(self, rows: NDArray, level: NDArray, rang: NDArray, draws: NDArray) -> tuple[NDArray, NDArray]:
        """The next level and phase: the clock's where it `rang`, and otherwise the move that a draw picks."""
        entries = np.where(rang, self._ring.take(rows), self._ends.searchsorted(2 * rows + draws))
        keeps, shift, phase = self._targets.take(entries, axis=1)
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
        law = table.rules.law
        with Progress("simulating", "events") as progress:
            for step in range(2 * MOST_STEPS):
                if law is not None:
                    running = table.running.take(phase)
                    ring[~running] = np.inf
                    if len(fresh := np.flatnonzero(running & (ring == np.inf))):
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
                ring[rang] = np.inf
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
    phases, law = np.arange(start.shape[1]), table.rules.law
    rows = table.rows(np.full_like(phases, len(start) - 1), phases)
    return float(table.total[rows].max()) + (0 if law is None else 1 / law.mean)


def generator(rng: "int | np.random.Generator | None") -> np.random.Generator:
    """The user's `rng` as a generator."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be a seed of 0 or more, a numpy.random.Generator or None, not {rng!r:.60}"
        ) from None
