"""M/G/1. With single arrivals and no capacity it has the paper's formulas, and otherwise its rules alone."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from transient.model import Rules, Traffic
from transient.model.batch import batch_probabilities, read_batch
from transient.model.limits import read_capacity
from transient.systems.startup.queue import StartupQueue


class _Either:
    """A member that comes from `StartupQueue` in the plain case, and otherwise from what any `Queue` has."""

    def __set_name__(self, _: type, name: str) -> None:
        self._name = name

    def __get__(self, queue: "MG1 | None", _: type) -> Any:
        return (
            self
            if queue is None
            else getattr(super(StartupQueue if queue._by_rules else MG1, queue), self._name)
        )


@dataclass(frozen=True, kw_only=True, repr=False)
class MG1(StartupQueue):
    """Poisson arrivals and one server with a general service law: a `StartupQueue` that starts at once.

    Parameters
    ----------
    arrival_rate : float
        Customers per unit of time.
    service : Law or frozen continuous scipy.stats law
        The law of a service time.
    batch : int, mapping or frozen discrete scipy.stats law
        The size of an arriving batch, or the probability of each size. `arrival_rate` then counts batches.
    capacity : int, optional
        The most that the system holds, the one in service included. A batch that does not fit fills the room that
        there is.

    Examples
    --------
    >>> from transient.laws import Deterministic
    >>> print(MG1(arrival_rate=0.8, service=Deterministic(1)).solve(2).p[0].round(5))
    0.36341
    """

    threshold: int = field(default=1, init=False, repr=False)
    startup_rate: float = field(default=math.inf, init=False, repr=False)
    batch: int | Mapping[int, float] | Any = 1
    capacity: int | None = None

    _transform = _Either()
    _pgf = _Either()
    _moments = _Either()
    _roots = _Either()
    _equilibrium = _Either()
    _bandwidth = _Either()
    _fastest = _Either()
    _exact = _Either()
    _station = _Either()
    _busy_period = _Either()

    def __repr__(self) -> str:
        return self._shown(batch=1, capacity=None)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(batch=read_batch(self.batch), capacity=read_capacity(self.capacity, 1))

    @property
    def _by_rules(self) -> bool:
        return self.batch != 1 or self.capacity is not None

    @cached_property
    def _sizes(self) -> list[tuple[int, float]]:
        chances = batch_probabilities(self.batch).tolist()  # type: ignore[arg-type]
        return [(size, chance) for size, chance in enumerate(chances) if chance]

    @property
    def load(self) -> float:
        """The rate of arriving customers times the mean service time."""
        return super().load * sum(size * chance for size, chance in self._sizes)

    @cached_property
    def _traffic(self) -> Traffic:
        return Traffic(self.arrival_rate * sum(size * chance for size, chance in self._sizes))

    @cached_property
    def _rules(self) -> Rules:
        return replace(super()._rules, repeats_from=(self.capacity or 1) + 1, capacity=self.capacity)

    def _moves(self, n: int, phase: str) -> Iterator[tuple[int, str, float]]:
        for size, chance in self._sizes:
            yield *self._resolve(min(n + size, self.capacity or n + size), phase), self.arrival_rate * chance
