"""A queue that has the same levels as `MGc` but more phases, and its results with those phases summed."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transient.model import Law, Rules
from transient.queue import Queue
from transient.results.check import Check
from transient.results.paths import Paths
from transient.results.solution import Solution
from transient.systems.mgc.configurations import configurations, count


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
