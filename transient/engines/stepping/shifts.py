"""Servers who finish the service in hand when their shift ends.

With c on the staff, the phase is the excess e: how many more than c are in service. A service that ends while e > 0
lowers e, and no other begins. Of c + E services under way, a binomial number outlasts a time d, which bounds the
excess that a step can leave to the next.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transient.engines.rules.model import RuleModel
from transient.model.base import Model, Station, Traffic
from transient.model.rules import Rules
from transient.model.stability import UnstableError


class Shift(NamedTuple):
    """The staff, and the most by which those in service exceed it."""

    servers: float
    excess: int

    def lasts(self, rate: float, neglect: float) -> float:
        """The time after which there is no excess but for the chance `neglect`, if services end at this rate."""
        from scipy.special import betaincinv

        outlasting = float(betaincinv(self.servers + 1, self.excess, neglect))
        return -math.log(outlasting) / rate if outlasting > 0 else math.inf

    def left(self, services: float, neglect: float) -> int:
        """The excess that may be left after so many mean service times."""
        if not self.excess:
            return 0
        from scipy.special import betainc

        more = np.arange(self.excess)
        beyond = betainc(self.servers + more + 1, self.excess - more, math.exp(-services))
        return int(np.count_nonzero(beyond > neglect))


def excess_after(level: NDArray, excess: NDArray, before: Shift, after: Shift) -> NDArray:
    """The excess of these states after a change of staff."""
    busy = np.minimum(level, before.servers + excess)
    return (busy - after.servers).clip(0, after.excess).astype(int)


def regrouped(states: NDArray, before: Shift, after: Shift) -> NDArray:
    """states[..., level, excess] after a change of staff."""
    if before == after or not (before.excess or after.excess):
        return states
    level, excess = np.arange(states.shape[-2])[:, None], np.arange(states.shape[-1])
    place = (level * (after.excess + 1) + excess_after(level, excess, before, after)).ravel()
    size = states.shape[-2] * (after.excess + 1)
    rows = [np.bincount(place, row, size) for row in states.reshape(-1, len(place))]
    return np.reshape(rows, (*states.shape[:-1], after.excess + 1))


@dataclass(frozen=True)
class Overtime(RuleModel):
    """A station with exponential service, in which up to `excess` more than its servers are still at work."""

    queue: Model
    excess: int

    _obstacle = UnstableError  # nothing asks for its steady state

    @property
    def load(self) -> float:
        return self.queue.load

    @cached_property
    def _station(self) -> Station:
        station = self.queue._station
        assert station is not None
        return station

    @cached_property
    def _traffic(self) -> Traffic:
        return Traffic(self._station.arrival_rate, self._station.servers + np.arange(self.excess + 1))

    @cached_property
    def _rules(self) -> Rules:
        phases, capacity = tuple(range(self.excess + 1)), self.queue._rules.capacity
        return Rules(phases, self._moves, None, capacity=capacity, vectorised=True, drains_excess=True)

    def _moves(self, n: Any, excess: int) -> Iterator[tuple[Any, int, Any]]:
        station, lower = self._station, n - (n > 0)
        busy = np.minimum(n, station.servers + excess)
        yield n + 1, excess, station.arrival_rate * (n < (self.queue._rules.capacity or math.inf))
        yield lower, max(excess - 1, 0), busy / station.service.mean
        if station.abandonment_rate:
            yield lower, excess, (n - busy) * station.abandonment_rate
