"""Renewal arrivals to several exponential servers, stated by its rules alone."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from transient.model import Clock, Law, Rules, Traffic, arguments, as_law
from transient.model.limits import read_capacity
from transient.queue import Queue

_MOST_SERVERS = 10_000


@dataclass(frozen=True, kw_only=True)
class GIMc(Queue):
    """Renewal arrivals to several exponential servers. The one phase is "open".

    Parameters
    ----------
    interarrival : Law or continuous scipy.stats law
        The law of the time between arrivals. The first arrival is one whole such time after t = 0.
    service_rate : float
        Customers that one busy server serves per unit of time.
    servers : int
        How many can be served at once, up to 10,000.
    capacity : int, optional
        The most that the system holds, those in service included. Further arrivals are lost.

    Examples
    --------
    >>> from transient.laws import Deterministic
    >>> print(GIMc(interarrival=Deterministic(1), service_rate=1, servers=2).solve(1.5).p[1].round(5))
    0.60653
    """

    interarrival: Law | Any
    service_rate: float
    servers: int
    capacity: int | None = None

    phases = ("open",)

    def __post_init__(self) -> None:
        servers = arguments.whole("servers", self.servers, least=1, most=_MOST_SERVERS)
        self._set(
            interarrival=as_law("interarrival", self.interarrival),
            service_rate=arguments.number("service_rate", self.service_rate, positive=True),
            servers=servers,
            capacity=read_capacity(self.capacity, servers),
        )

    @property
    def load(self) -> float:
        """The arrival rate over the rate of all the servers together."""
        return 1 / (self.interarrival.mean * self.servers * self.service_rate)

    @cached_property
    def _traffic(self) -> Traffic:
        return Traffic(0.0, self.servers, renewal=self.interarrival)

    @cached_property
    def _rules(self) -> Rules:
        clock = Clock(self.interarrival, self.phases, self._rings)
        return Rules(
            self.phases,
            self._moves,
            self.capacity or self.servers,
            (clock,),
            self.capacity,
            drains_excess=True,
        )

    def _moves(self, n: int, phase: str) -> Iterator[tuple[int, str, float]]:
        yield max(n - 1, 0), phase, min(n, self.servers) * self.service_rate

    def _rings(self, n: int, phase: str) -> Iterator[tuple[int, str, float]]:
        yield n + (self.capacity is None or n < self.capacity), phase, 1
