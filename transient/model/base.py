"""What a model states about itself. Engines and questions know a system through this alone."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from numpy.typing import NDArray

from transient.files.pickles import stored
from transient.laws import Law
from transient.model.chain import Chain
from transient.model.rules import Rules, Timing
from transient.model.stability import LOAD_ROUNDING, UnstableError

Equilibrium = tuple[NDArray, float, float]  # joint[n, phase], mean, variance


class Passage(NamedTuple):
    """A time T: its transform E[e^{-sT}] at nodes, the bandwidth of its cdf, the numbers held per node, P(T = 0)."""

    transform: Callable[[NDArray], NDArray]
    bandwidth: Callable[[NDArray], NDArray]
    footprint: int = 1
    at_zero: float = 0.0


class Station(NamedTuple):
    """Poisson arrivals, served in order by identical servers that never rest while anyone waits."""

    arrival_rate: float
    service: Law
    servers: float
    abandonment_rate: float = 0.0  # of each one who waits


class Traffic(NamedTuple):
    """Who arrives, and who serves them. An array has a value for each phase."""

    rate: Any  # customers per unit of time in Poisson streams, whether or not they are let in
    servers: Any = 1
    working: Any = True  # whether the servers serve those present
    renewal: Law | None = None  # the model's one clock, if it always runs and each ring brings a customer


@stored
class Model(ABC):
    """A frozen, keyword-only dataclass of parameters.

    In its methods `s` is a 1-D complex array of nodes, the nodes are the last axis of a result, and `start` is
    [level, phase].
    """

    if TYPE_CHECKING:

        @property
        def phases(self) -> tuple[Hashable, ...]:
            """The names of the phases, in the order of a result's phase axis."""

    @property
    @abstractmethod
    def load(self) -> float:
        """The work that arrives per unit of time, over the most that can be served."""

    @property
    @abstractmethod
    def _rules(self) -> Rules:
        """The transitions, for the forward equations and the simulation."""

    @abstractmethod
    def _transform(self, s: NDArray, start: NDArray, n_max: int) -> NDArray:
        """The transforms of the probabilities, [n, phase, node]."""

    @abstractmethod
    def _pgf(self, s: NDArray, start: NDArray, z: NDArray) -> NDArray:
        """Their generating function, [phase, node], with one z per node."""

    @abstractmethod
    def _moments(self, s: NDArray, start: NDArray) -> NDArray:
        """The transforms of E[N] and E[N(N-1)], [2, node]; infinite where the moment is."""

    @abstractmethod
    def _roots(self, s: NDArray) -> NDArray:
        """The Rouché roots, [root, node]."""

    @abstractmethod
    def _equilibrium(self, n_max: int) -> Equilibrium:
        """The steady state of a stable queue."""

    @abstractmethod
    def _bandwidth(self, t: NDArray, start: NDArray) -> NDArray:
        """The highest angular frequency that can be visible at each time; see `numerics.bandwidth`.

        The engine adds those at which a law's own renewals oscillate.
        """

    def _footprint(self, start: NDArray, n_max: int) -> int:
        """About how many numbers `_transform` holds per node, which sets how many nodes it gets at once."""
        return max(len(start), n_max + 1) * start.shape[1]

    @property
    def _node_seconds(self) -> float:
        """About how long `_transform` takes at one node, apart from listing the levels."""
        return 1e-6

    @property
    def _obstacle(self) -> type[UnstableError] | None:
        """Why there is no steady state, if there is none."""
        return None if self._rules.capacity is not None or self.load < 1 - LOAD_ROUNDING else UnstableError

    @property
    def _stable(self) -> bool:
        return self._obstacle is None

    @property
    def _slack(self) -> float:
        """How far below 1 the load is, if the steady state hangs on that."""
        return 1 - self.load if self._rules.capacity is None and self.load < 1 else 1

    @property
    def _most_steady_levels(self) -> int:
        """How many levels a steady state lists by default."""
        return 2**17

    def _timing(self, start: NDArray) -> Timing:
        """What inversion must know of the clocks. A model's own formulas answer for its cycles in `_bandwidth`."""
        timing = self._rules.timing(start)
        return (
            timing._replace(cyclic=True)
            if timing.settled and self._by_rules and self._rules.cyclic
            else timing
        )

    @property
    def _fastest(self) -> float:
        """A bound Λ on the rate of leaving any state, if `_transform` is right wherever |s + Λ| > Λ."""
        return math.inf

    _exact = False  # whether, given phase-type laws, `_transform` and `_moments` also take mpmath numbers

    _arrivals_only = False  # whether a schedule can change nothing but its arrival rate

    def _require_same(self, other: object, name: str) -> None:
        """With `_arrivals_only`, refuse a later step, called `name`, that differs in more."""
        raise NotImplementedError

    @property
    def _by_rules(self) -> bool:
        """Whether `_transform` is worked out from the rules, and so is no quicker than that of other rules."""
        return False

    @property
    def _station(self) -> Station | None:
        """The model as a `Station`, if it is one."""
        return None

    @cached_property
    def _traffic(self) -> Traffic | None:
        """Its arrivals and servers, if the model knows what its transitions mean."""
        station = self._station
        return None if station is None else Traffic(station.arrival_rate, station.servers)

    def _busy_by(self, t: float) -> float:
        """About how many servers at least are busy at the time t, if the model can have very many."""
        return 0.0

    def _busy_period(self, empty: NDArray) -> Passage | list[int] | None:
        """The busy period, if it is not just a fall to level 0: a `Passage`, or the phases that end it there."""
        return None

    @cached_property
    def _chain(self) -> Chain:
        """The Markov chain of the rules, if their laws are phase-type."""
        return Chain(self._rules)

    def _set(self, **fields: object) -> None:
        """Store checked parameters from ``__post_init__``."""
        vars(self).update(fields)

    def _shown(self, **usual: object) -> str:
        """The call that makes this model, without the parameters that have their `usual` values."""
        fields = (field.name for field in dataclasses.fields(self) if field.repr)  # type: ignore[arg-type]
        shown = (
            f"{name}={getattr(self, name)!r}"
            for name in fields
            if name not in usual or getattr(self, name) != usual[name]
        )
        return f"{type(self).__qualname__}({', '.join(shown)})"

    def __getstate__(self) -> dict[str, Any]:
        """The parameters alone, without what has been cached from them."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}  # type: ignore[arg-type]
