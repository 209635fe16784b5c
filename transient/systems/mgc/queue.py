"""`MGc`: which exact route each case takes.

    infinitely many servers     `infinite`
    a fixed service time        `fixed`
    a phase-type law            `phased`
    one server                  `MG1`
    an exponential law          `MMc`

With several general services under way at once there are no `Rules` to state, so every question is answered here.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transient.laws.phase_type.general import MOST_FITTED_PHASES
from transient.model import Clock, Equilibrium, Law, Rules, Station, arguments, as_law
from transient.model.limits import MOST_LEVELS, read_capacity
from transient.model.start import Initial, read_start
from transient.model.tolerance import tolerance
from transient.questions.answer import answer
from transient.questions.busy import NEVER
from transient.questions.check import times_to_check
from transient.questions.probabilities import METHODS
from transient.queue import Queue
from transient.results.check import Check
from transient.results.curve import Curve
from transient.results.paths import Paths
from transient.results.solution import Solution
from transient.results.totals import Totals
from transient.systems.mgc.answers import ADVICE, FIT, Case, Inquiry, Seed, needs_phases
from transient.systems.mgc.configurations import MOST_SERVERS, MOST_STATES, count, most_phases
from transient.systems.mgc.fixed import Fixed
from transient.systems.mgc.infinite import Infinite
from transient.systems.mgc.phased import Phased
from transient.systems.mgc.piecewise import constant
from transient.systems.mgc.twins import ForwardDistance, Stages, merged_check, merged_paths, merged_solution
from transient.systems.mmc import MMc
from transient.systems.startup.mg1 import MG1


@dataclass(frozen=True, kw_only=True)
class MGc(Queue):
    """Poisson arrivals to several servers with a general service law. The one phase is "open".

    It is exact for one server or infinitely many with any law, for a fixed service time without a capacity, and for
    a phase-type law. Any other case is refused; `PhaseType.fit` turns it into the last. Those present at t = 0 begin
    their service afresh.

    Parameters
    ----------
    arrival_rate : float
        Customers per unit of time.
    service : Law or continuous scipy.stats law
        The law of a service time. With m phases at c servers a level has C(c + m - 1, c) states, which must be at
        most 2,000, with c at most 500.
    servers : int or math.inf
        How many can be served at once.
    capacity : int, optional
        The most that the system holds, those in service included. Further arrivals are lost.

    Examples
    --------
    >>> from transient.laws import Deterministic
    >>> pool = MGc(arrival_rate=2.7, service=Deterministic(1), servers=3)
    >>> print(pool.solve(10).mean.round(4), round(pool.steady_state().mean, 4))
    4.6579 6.4204
    """

    arrival_rate: float
    service: Law | Any
    servers: int | float
    capacity: int | None = None

    phases = ("open",)
    _arrivals_only = True

    def __post_init__(self) -> None:
        unlimited = isinstance(self.servers, float) and self.servers == math.inf
        self._set(
            arrival_rate=arguments.number("arrival_rate", self.arrival_rate),
            service=as_law("service", self.service),
            servers=math.inf
            if unlimited
            else arguments.whole("servers", self.servers, least=1, most=MOST_LEVELS),
        )
        self._set(capacity=read_capacity(self.capacity, self.servers))
        if self._case is None and self._busiest > 1 and self.service._order != 1:
            raise ValueError(self._obstacle_to_a_case())

    @property
    def _busiest(self) -> float:
        """The most servers that can be busy."""
        return min(self.servers, self.capacity or math.inf)

    @cached_property
    def _case(self) -> Case | None:
        """The route that takes any arrival rate over time, if there is one."""
        law, servers = self.service, self._busiest
        if servers == math.inf:
            return Infinite(law)
        atoms, _, instant = law._distinct
        if len(atoms) == 1 and not instant and self.capacity is None:
            return Fixed(law, int(servers))
        if 0 < law._order <= most_phases(servers):
            return Phased(law, int(servers), self.capacity or math.inf)
        return None

    def _obstacle_to_a_case(self) -> str:
        law, servers = self.service, int(self._busiest)
        most = min(most_phases(servers), MOST_FITTED_PHASES)
        cure = f"give {FIT}, with up to {most} phases"
        if most < 2:
            cure = (
                f"give {FIT}, which takes up to {MOST_SERVERS} servers, or servers=math.inf if few ever wait"
            )
        elif most < 4:
            cure += ", or servers=math.inf if few ever wait"
        if not law._order:
            where = f"{servers:,} servers" + (" and a capacity" if self.capacity else "")
            return f"service is {law!r}, which has no exact solution here with {where}; {cure}"
        if servers > MOST_SERVERS:
            return f"servers is {servers:,}, past the limit for a law of several phases; {cure}"
        states = count(law._order, servers)
        shown = f"{states:,}" if states < 1e12 else "over 1e12"
        return (
            f"service has {law._order:,} phases, which at {servers:,} servers make "
            f"{shown} states a level, past the limit of {MOST_STATES:,}; {cure}"
        )

    @cached_property
    def _plain(self) -> Queue | None:
        """The same queue as a model with formulas of its own, if it is one."""
        if self.service._order == 1:
            rate = 1 / self.service.mean
            return MMc(
                arrival_rate=self.arrival_rate,
                service_rate=rate,
                servers=self.servers,
                capacity=self.capacity,
            )
        if self._busiest == 1:
            return MG1(arrival_rate=self.arrival_rate, service=self.service, capacity=self.capacity)
        return None

    @property
    def _own(self) -> Case | None:
        """The case, unless the plain model is as exact and quicker."""
        return None if self._plain is not None and isinstance(self._case, Phased) else self._case

    @property
    def _knows_waits(self) -> bool:
        """Whether the case gives the waits, which for one server with a capacity the plain model does not."""
        return self._own is not None or (
            self._case is not None and not (self._plain and self._plain._station)
        )

    def _require_waits(self, what: str, twin: Queue) -> None:
        if twin._station is None:
            raise ValueError(
                f"{what} with a capacity needs a phase-type law, and {self.service!r} is not; give {FIT}"
            )

    @cached_property
    def _stages(self) -> Stages:
        return Stages(self.arrival_rate, self.service, int(self._busiest), self.capacity)

    def _inquiry(self, initial: Initial, phase: Hashable | None) -> Inquiry:
        assert self._case is not None
        start = read_start(self._rules, initial, phase)[:, 0]
        return Inquiry(self, self._case, constant(self.arrival_rate), start)

    def _twin(self, what: str, initial: Initial = 0, phase: Hashable | None = None) -> tuple[Queue, NDArray]:
        """The same queue as one with rules and transforms, and its start."""
        start = read_start(self._rules, initial, phase)[:, 0]
        if self._plain is not None:
            return self._plain, start
        if not isinstance(self._case, Phased):
            needs_phases(what, self.service, self._busiest)
        return self._stages, self._stages.expand(start)

    def _require_same(self, other: object, name: str) -> None:
        """Refuse to hand the services under way to a queue that differs in more than its arrival rate."""
        if not isinstance(other, MGc):
            raise ValueError(
                f"the steps must be queues of one kind, but {name} gives {other!r:.60} after MGc"
            )
        for field in ("service", "servers", "capacity"):
            if getattr(other, field) != getattr(self, field):
                raise ValueError(
                    f"in a Schedule of MGc only arrival_rate may change, but {name} has {field}="
                    f"{getattr(other, field)!r} after {getattr(self, field)!r}; for changes in staff use MMc"
                )
        if self._case is None:
            cure = "use MMc" if self.service._order == 1 else self._obstacle_to_a_case()
            raise ValueError(f"{name} is an MGc whose arrival rate cannot change: {cure}")

    @property
    def _station(self) -> Station:
        return Station(self.arrival_rate, self.service, self.servers)

    @property
    def load(self) -> float:
        """The arrival rate times the mean service time, over the servers; 0 for infinitely many."""
        work = self.arrival_rate and self.arrival_rate * self.service.mean
        return work if work == math.inf else work / self.servers

    @cached_property
    def _rules(self) -> Rules:
        """The phase, the law and the capacity. There are no transitions among levels alone to read."""

        def unstated(n: int, phase: Hashable) -> NoReturn:
            raise ValueError(
                "this is not offered for MGc, whose services under way are more than its level tells"
            )

        return Rules(
            self.phases, unstated, None, (Clock(self.service, self.phases, unstated),), self.capacity
        )

    @property
    def _most_steady_levels(self) -> int:
        if self._own is None and self._plain is not None:
            return self._plain._most_steady_levels
        return MOST_LEVELS if self.arrival_rate * self.service.mean > 2**16 else 2**17

    def _equilibrium(self, n_max: int) -> Equilibrium:
        if self._own is not None:
            return self._own.equilibrium(self.arrival_rate, n_max)
        joint, mean, variance = self._twin("steady_state")[0]._equilibrium(n_max)
        return joint.sum(axis=1, keepdims=True), mean, variance

    def solve(
        self,
        t: ArrayLike,
        initial: Initial = 0,
        phase: Hashable | None = None,
        n_max: int | None = None,
        method: str = "auto",
        tol: float | None = None,
        *,
        digits: int | None = None,
    ) -> Solution:
        arguments.choice("method", method, METHODS)
        if self._own is not None and method == "auto" and digits is None:
            return self._inquiry(initial, phase).solve(t, n_max, tol)
        if digits is not None and self._plain is None:
            raise ValueError(
                "digits is offered for an MGc with one server or an exponential law; give tol instead"
            )
        twin, start = self._twin(f"method={method!r}", initial, phase)
        return merged_solution(twin.solve(t, start, None, n_max, method, tol, digits=digits), self)

    def check(
        self,
        t: ArrayLike,
        initial: Initial = 0,
        phase: Hashable | None = None,
        *,
        n_max: int | None = None,
        method: str = "auto",
        tol: float | None = None,
        rng: Seed = 0,
    ) -> Check:
        times = times_to_check(t, method)
        if self._own is not None and method == "auto":
            return self._inquiry(initial, phase).check(times, n_max, tol, rng)
        twin, start = self._twin(f"method={method!r}", initial, phase)
        return merged_check(twin.check(times, start, n_max=n_max, method=method, tol=tol, rng=rng), self)

    def simulate(
        self,
        t: ArrayLike,
        initial: Initial = 0,
        phase: Hashable | None = None,
        *,
        paths: int = 1,
        rng: Seed = None,
    ) -> Paths:
        if self._plain is None:
            return self._inquiry(initial, phase).simulate(t, paths, rng)
        twin, start = self._twin("simulate", initial, phase)
        return merged_paths(twin.simulate(t, start, paths=paths, rng=rng), self)

    def first_passage(
        self,
        t: ArrayLike,
        to: int,
        initial: Initial = 0,
        phase: Hashable | None = None,
        *,
        direction: str | None = None,
        tol: float | None = None,
        method: str = "auto",
    ) -> Curve:
        if self._plain is None and method == "auto":
            return self._inquiry(initial, phase).first_passage(t, to, direction, tol)
        twin, start = self._twin("first_passage", initial, phase)
        return twin.first_passage(t, to, start, direction=direction, tol=tol, method=method)

    def busy_period(self, t: ArrayLike, *, phase: Hashable | None = None, tol: float | None = None) -> Curve:
        if self._plain is not None:
            return self._twin("busy_period", 0, phase)[0].busy_period(t, tol=tol)
        if not self.arrival_rate:
            raise ValueError(NEVER)
        return replace(self.first_passage(t, 0, 1, phase, tol=tol), label="P(busy period over)")

    def waiting_cdf(
        self,
        t: ArrayLike,
        x: ArrayLike,
        initial: Initial = 0,
        phase: Hashable | None = None,
        *,
        tol: float | None = None,
    ) -> Curve:
        if self._knows_waits:
            return self._inquiry(initial, phase).waiting_cdf(t, x, tol)
        twin, start = self._twin("waiting_cdf", initial, phase)
        self._require_waits("waiting_cdf", twin)
        return twin.waiting_cdf(t, x, start, tol=tol)

    def totals(
        self,
        between: ArrayLike,
        initial: Initial = 0,
        phase: Hashable | None = None,
        *,
        within: float | None = None,
        tol: float | None = None,
    ) -> Totals:
        if self._knows_waits:
            return self._inquiry(initial, phase).totals(self, between, within, tol)
        twin, start = self._twin("totals", initial, phase)
        if within is not None:
            self._require_waits("within", twin)
        return twin.totals(between, start, within=within, tol=tol)

    def distance_to_steady_state(
        self, t: ArrayLike, initial: Initial = 0, phase: Hashable | None = None, *, tol: float | None = None
    ) -> Curve:
        if self._own is None:
            twin, start = self._twin("distance_to_steady_state", initial, phase)
            return twin.distance_to_steady_state(t, start, tol=tol)
        steady, given, tol = self.steady_state(), arguments.times("t", t), tolerance(tol)
        solution = self.solve(given.reshape(-1), initial, phase, len(steady.p) - 1, tol=tol)
        value = np.maximum(steady.p - solution.p, 0).sum(axis=1) + np.maximum(steady.tail - solution.tail, 0)
        error = solution.error + np.minimum(steady.tail, solution.tail) + steady.error
        return answer(
            given,
            value[:, None],
            error[:, None],
            tol,
            "distance to the steady state",
            (),
            cause=ADVICE,
            log=True,
        )

    def settling_time(
        self,
        within: float = 0.01,
        initial: Initial = 0,
        phase: Hashable | None = None,
        *,
        tol: float | None = None,
    ) -> float:
        twin, start = self._twin("settling_time", initial, phase)
        if twin is self._plain:
            return twin.settling_time(within, start, tol=tol)
        from transient.questions.settling import settling_time

        self.steady_state(0)  # which refuses an overload
        return settling_time(twin, within, start, tol, ForwardDistance)

    def transform(
        self, s: ArrayLike, n_max: int, initial: Initial = 0, phase: Hashable | None = None
    ) -> NDArray[np.complex128]:
        twin, start = self._twin("transform", initial, phase)
        return twin.transform(s, n_max, start).sum(axis=-1, keepdims=True)

    def pgf_transform(
        self, s: ArrayLike, z: ArrayLike, initial: Initial = 0, phase: Hashable | None = None
    ) -> NDArray[np.complex128]:
        twin, start = self._twin("pgf_transform", initial, phase)
        return twin.pgf_transform(s, z, start).sum(axis=-1, keepdims=True)

    def roots(self, s: ArrayLike) -> NDArray[np.complex128]:
        return self._twin("roots")[0].roots(s)
