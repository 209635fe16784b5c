"""The GI/M/1 queue with multiple working vacations (Julia Rose Mary and Afthab Begum), and without.

The paper gives the equilibrium seen by an arrival in terms of two roots inside the unit disc,

    r_1 = A*(s + η + μ_v (1 - r_1))            r_0 = A*(s + μ_0 (1 - r_0)),

at s = 0. `levels` extends it to all s, and so to all times, from any start.

The paper's equations:

    r_1, r_0      `levels.roots`
    (9)           k, as the corner k (r_1 - r_0) of R: `levels.rate_matrix`
    (10)-(13)     what an arrival sees: `levels.steady_levels`, through `seen_by_arrivals`
    p_v, p_b      `arrival_shares`
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transient.files.pickles import stored
from transient.model import (
    Clock,
    Equilibrium,
    Law,
    Passage,
    Rules,
    Traffic,
    arguments,
    as_law,
    busy_root,
    cycle_bandwidth,
)
from transient.systems.renewal import RenewalQueue
from transient.systems.working_vacations.levels import (
    Levels,
    Server,
    roots,
    steady_levels,
    terms_held,
    transient_levels,
)


@stored
class ArrivalShares(NamedTuple):
    """The long-run shares of arrivals that find the server in each phase."""

    vacation: float
    regular: float


def _summary(levels: Levels, n_max: int) -> Equilibrium:
    mean, second = levels.moments()[:, 0].real
    return levels.listed(n_max + 1)[..., 0].real, mean, second + mean - mean**2


@dataclass(frozen=True, kw_only=True)
class _OneServer(RenewalQueue):
    """Renewal arrivals to one exponential server, whose rate may depend on the phase."""

    interarrival: Law | Any
    service_rate: float

    _exact = True

    def __post_init__(self) -> None:
        self._set(
            interarrival=as_law("interarrival", self.interarrival),
            service_rate=arguments.number("service_rate", self.service_rate, positive=True),
        )

    @property
    @abstractmethod
    def _server(self) -> Server:
        """The parameters, as the transform takes them."""

    @property
    def load(self) -> float:
        """The arrival rate over `service_rate`."""
        return 1 / (self.interarrival.mean * self.service_rate)

    @property
    def _clocks(self) -> tuple[Clock]:
        return (Clock(self.interarrival, self.phases, lambda n, phase: [(n + 1, phase, 1)]),)

    def _bandwidth(self, t: NDArray, start: NDArray) -> NDArray:
        # A backlog of n is worked off once only, and passes each level within about t/√n.
        return cycle_bandwidth(t, len(start) ** 0.5, max(self._server.rates))

    @property
    def _fastest(self) -> float:
        return self._server.fastest

    def _footprint(self, start: NDArray, n_max: int) -> int:
        held = terms_held(self._server, len(start)) if len(start) > 2 else 0
        return max(len(start), n_max + 1, held) * start.shape[1]

    def _transform(self, s: NDArray, start: NDArray, n_max: int) -> NDArray:
        return transient_levels(self._server, s, start).listed(n_max + 1)

    def _pgf(self, s: NDArray, start: NDArray, z: NDArray) -> NDArray:
        return transient_levels(self._server, s, start).at(z)

    def _moments(self, s: NDArray, start: NDArray) -> NDArray:
        return transient_levels(self._server, s, start).moments()

    def _roots(self, s: NDArray) -> NDArray:
        return roots(self._server, s)[0]

    def _equilibrium(self, n_max: int) -> Equilibrium:
        return _summary(steady_levels(self._server, at_arrivals=False), n_max)

    def _arrival_equilibrium(self, n_max: int) -> Equilibrium:
        return _summary(steady_levels(self._server, at_arrivals=True), n_max)


@dataclass(frozen=True, kw_only=True)
class WorkingVacationQueue(_OneServer):
    """One exponential server that changes to another rate, for a vacation, whenever the system empties.

    The phases are "vacation" and "regular". A vacation that ends with nobody present is followed by another,
    so level 0 has the first phase only. `roots` gives the paper's r_1 and r_0, in that order.

    Parameters
    ----------
    interarrival : Law or frozen continuous scipy.stats law
        The law of the time between arrivals. The first arrival is one whole such time after t = 0.
    service_rate : float
        Customers served per unit of time in the regular phase.
    vacation_service_rate : float
        The same on vacation. It may be 0, or above `service_rate`.
    vacation_end_rate : float
        One over the mean of the exponential vacation, above 0.

    Examples
    --------
    >>> from transient.laws import Erlang
    >>> queue = WorkingVacationQueue(
    ...     interarrival=Erlang(3, mean=1 / 0.9),
    ...     service_rate=1.3,
    ...     vacation_service_rate=0.5,
    ...     vacation_end_rate=0.35,
    ... )
    >>> print(round(queue.seen_by_arrivals().mean, 9))
    2.588174658
    """

    vacation_service_rate: float
    vacation_end_rate: float

    phases = ("vacation", "regular")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            vacation_service_rate=arguments.number("vacation_service_rate", self.vacation_service_rate),
            vacation_end_rate=arguments.number("vacation_end_rate", self.vacation_end_rate, positive=True),
        )

    @property
    def _server(self) -> Server:
        rates = (self.vacation_service_rate, self.service_rate)
        return Server(self.interarrival, rates, self.vacation_end_rate)

    @cached_property
    def _traffic(self) -> Traffic:
        return Traffic(0.0, working=(self.vacation_service_rate > 0, True), renewal=self.interarrival)

    @cached_property
    def _rules(self) -> Rules:
        return Rules(self.phases, self._moves, 2, self._clocks, resolve=self._resolve)

    def _resolve(self, n: int, phase: str) -> tuple[int, str]:
        return n, phase if n else "vacation"

    def _moves(self, n: int, phase: str) -> Iterator[tuple[int, str, float]]:
        if n and phase == "vacation":
            yield n - 1, phase, self.vacation_service_rate
            yield n, "regular", self.vacation_end_rate
        elif n:
            yield *self._resolve(n - 1, phase), self.service_rate

    def arrival_shares(self) -> ArrivalShares:
        """The long-run shares of arrivals that find each phase: the paper's p_v and p_b.

        Returns
        -------
        named tuple
            `vacation` and `regular`, which sum to 1.

        Raises
        ------
        UnstableError
            If there is no steady state.

        Examples
        --------
        >>> from transient.laws import Exponential
        >>> queue = WorkingVacationQueue(
        ...     interarrival=Exponential(1), service_rate=4, vacation_service_rate=0, vacation_end_rate=1
        ... )
        >>> round(queue.arrival_shares().regular, 9)
        0.25
        """
        self._require_stable()
        shares = steady_levels(self._server, at_arrivals=True).at(np.ones(1))
        return ArrivalShares(*shares[:, 0].real.tolist())


@dataclass(frozen=True, kw_only=True)
class GIM1(_OneServer):
    """Renewal arrivals and one exponential server: a `WorkingVacationQueue` whose rate never changes.

    It has a single phase.

    Parameters
    ----------
    interarrival : Law or frozen continuous scipy.stats law
        The law of the time between arrivals. The first arrival is one whole such time after t = 0.
    service_rate : float
        Customers served per unit of time.

    Examples
    --------
    >>> from transient.laws import Deterministic
    >>> print(GIM1(interarrival=Deterministic(1), service_rate=2).solve(1.5).p[1].round(5))
    0.36788
    """

    phases = ("open",)

    @property
    def _server(self) -> Server:
        return Server(self.interarrival, (self.service_rate,))

    @cached_property
    def _traffic(self) -> Traffic:
        return Traffic(0.0, renewal=self.interarrival)

    @cached_property
    def _rules(self) -> Rules:
        return Rules(self.phases, self._moves, 1, self._clocks)

    def _moves(self, n: int, phase: str) -> Iterator[tuple[int, str, float]]:
        if n:
            yield n - 1, phase, self.service_rate

    def _busy_period(self, empty: NDArray) -> Passage:
        """μw/(s + μw), with 1 - w the root r_0. Those who follow the first after no time at all come with it."""
        law, rate = self.interarrival, self.service_rate
        bandwidth = partial(cycle_bandwidth, steps=2, rate=rate)
        return Passage(lambda s: 1 / (1 + s / (rate * busy_root(law, rate, s))), bandwidth)
