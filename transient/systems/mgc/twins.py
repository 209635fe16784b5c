"""A queue that has the same levels as `MGc` but more phases, and its results with those phases summed."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transient.model import Law, Rules
from transient.questions.convergence import Distance
from transient.queue import Queue
from transient.results.check import Check
from transient.results.paths import Paths
from transient.results.solution import Solution
from transient.systems.mgc.configurations import configurations, count
from transient.systems.mgc.counts import Counts
from transient.systems.mgc.phased import Phased
from transient.systems.mgc.piecewise import constant

_FOR_EVER = 1e30  # mean service times


@dataclass(frozen=True)
class Stages(Queue):
    """Several servers with a phase-type law, as rules whose phases are the `configurations`."""

    arrival_rate: float
    service: Law
    servers: int
    capacity: int | None

    @cached_property
    def phases(self) -> tuple[int, ...]:  # type: ignore[override]
        return tuple(range(count(self.service._order, self.servers)))

    @property
    def load(self) -> float:
        return self.arrival_rate * self.service.mean / self.servers

    def expand(self, start: NDArray) -> NDArray:
        """start[level] over the phases, with every service just begun."""
        return configurations(self.service, self.servers).expand(0, start)

    @cached_property
    def _rules(self) -> Rules:
        rungs = configurations(self.service, self.servers).rungs

        @lru_cache(maxsize=1)
        def listed(rung: int) -> dict[int, list[tuple]]:
            table: dict[int, list[tuple]] = {}
            for state, *move in zip(*(column.tolist() for column in rungs[rung].moves[1:]), strict=True):
                table.setdefault(state, []).append(tuple(move))
            return table

        def moves(n: int, state: int) -> Iterator[tuple[int, int, float]]:
            rising = self.arrival_rate * (n < (self.capacity or math.inf))
            for jump, to, rate in listed(min(n, len(rungs) - 1)).get(state, ()):
                yield n + jump, to, rate * rising if jump > 0 else rate

        return Rules(self.phases, moves, (self.capacity or self.servers) + 1, capacity=self.capacity)


class ForwardDistance(Distance):
    """The distance of `Stages` by the forward equations, since wide levels make each node of an inversion costly."""

    def __init__(self, queue: Any, start: NDArray) -> None:
        case = Phased(queue.service, queue.servers, queue.capacity or math.inf)
        self._states = partial(case.states, constant(queue.arrival_rate))
        self._from = Counts(0, start.sum(axis=1, keepdims=True)).trimmed(0)
        empty, late = Counts(0, np.ones((1, 1))), np.array([_FOR_EVER * queue.service.mean])
        ((_, self._limit),) = self._states(empty, late, 1e-11)

    def __call__(self, t: NDArray, tol: float, *, phases: bool = False) -> tuple[NDArray, NDArray]:
        (times, back), limit = np.unique(t, return_inverse=True), self._limit.end
        value, error = np.empty((2, len(times)))
        for rows, leg in self._states(self._from, times, tol):
            steady = Counts(limit.first, limit.states).on(leg.first, leg.first + leg.states.shape[1])
            shared = (
                np.minimum(leg.states, steady) if phases else np.minimum(_summed(leg.states), _summed(steady))
            )
            value[rows], error[rows] = 1 - shared.sum(axis=(1, 2)), leg.error + limit.error
        return value[back], error[back]

    def advice(self, tol: float) -> str:
        return "Try a larger tol."


def _summed(joint: NDArray) -> NDArray:
    return joint.sum(axis=-1, keepdims=True)


def merged_solution(solution: Solution, source: Any) -> Solution:
    """The solution as one of `source`, which has one phase."""
    return replace(solution, phases=source.phases, joint=_summed(solution.joint), _queue=source)


def merged_check(check: Check, source: Any) -> Check:
    """The same for a check. Where a phase has left its band, the sum gets the narrowest."""
    solution, gaps = merged_solution(check.solution, source), np.abs(check.solution.joint - check.expected)
    failed = (gaps > check.band).any(axis=-1, keepdims=True)
    band = np.where(failed, check.band.min(axis=-1, keepdims=True), _summed(check.band))
    return replace(check, solution=solution, expected=_summed(check.expected), band=band)


def merged_paths(paths: Paths, source: Any) -> Paths:
    """The same for sample paths."""
    return replace(paths, phases=source.phases, phase=np.zeros_like(paths.phase))
