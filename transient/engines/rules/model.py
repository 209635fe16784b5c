"""A model that states its rules alone, and has the rest worked out from them."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

from numpy.typing import NDArray

from transient.engines.rules.chains import ChainSolver, block_size
from transient.files.pickles import stored
from transient.model.base import Equilibrium, Model
from transient.model.rules import Rules
from transient.model.stability import UnstableError

_SPREADS = 30  # standard deviations above its mean that a level is taken to reach
# up to this block, or in a finite chain five times that, stages are quicker than a clock's series
_FEW_STAGES = 6
_FEW_LEVELS = 100  # solved one by one, which no cut improves on
_MANY_EVENTS = 2000  # in one duration: its series is then slower than any block that can be solved


def solver_of(rules: Rules, *, whole: bool = False) -> Model:
    """The quickest way to solve these rules. Those that are a cut already are solved `whole`."""
    finite = rules.capacity is not None
    if (finite or rules.repeats_from is not None) and (
        not rules.clocks or block_size(rules) <= _FEW_STAGES * (5 if finite else 1)
    ):
        return ChainSolver(rules)
    from transient.engines.rules.clocks import ClockSolver
    from transient.engines.rules.cuts import CutSolver, CutWhileLow

    of_cut = partial(solver_of, whole=True)
    if not finite and rules.repeats_from is None:
        return CutSolver(rules, of_cut)
    solver = ClockSolver(rules)
    if block_size(rules) <= 128 and (solver._reach > _MANY_EVENTS or solver.lower_levels == math.inf):
        return ChainSolver(rules)
    if whole or (solver.lower_levels <= _FEW_LEVELS and not solver.two_way):
        return solver
    return CutSolver(rules, of_cut) if solver.lower_levels == math.inf else CutWhileLow(rules, of_cut, solver)


class RuleModel(Model):
    """Only `_rules` is left to state. Any other member may be replaced by a formula that is quicker."""

    @property
    def _by_rules(self) -> bool:
        return type(self)._transform is RuleModel._transform

    @cached_property
    def _solver(self) -> Model:
        return solver_of(self._rules)

    @property
    def load(self) -> float:
        """The work that arrives per unit of time, over the most that can be served."""
        return self._solver.load

    @property
    def _obstacle(self) -> type[UnstableError] | None:
        return self._solver._obstacle if type(self).load is RuleModel.load else super()._obstacle

    @property
    def _fastest(self) -> float:
        return self._solver._fastest if self._by_rules else math.inf

    @property
    def _node_seconds(self) -> float:
        return self._solver._node_seconds if self._by_rules else super()._node_seconds

    @property
    def _most_steady_levels(self) -> int:
        return self._solver._most_steady_levels if self._by_rules else super()._most_steady_levels

    def _verified(self, s: NDArray, start: NDArray) -> Model:
        """The solver, once a user's rules have been read on the levels that the latest time of these nodes reaches."""
        if (verify := self._rules.verify) is not None and (s.real > 0).any():
            least = s.real[s.real > 0].min(keepdims=True)
            if not verify.covers(len(start) + 40 * (1 + self._rules.climb(len(start)) / least[0])):
                # Those times are a few means of an exponential time, at which the level has an exponential tail.
                mean, second = least[0] * self._solver._moments(least + 0j, start)[:, 0].real
                verify(len(start) + mean + _SPREADS * math.sqrt(max(second + mean - mean**2, 0)))
        return self._solver

    def _transform(self, s: NDArray, start: NDArray, n_max: int) -> NDArray:
        return self._verified(s, start)._transform(s, start, n_max)

    def _pgf(self, s: NDArray, start: NDArray, z: NDArray) -> NDArray:
        return self._verified(s, start)._pgf(s, start, z)

    def _moments(self, s: NDArray, start: NDArray) -> NDArray:
        return self._verified(s, start)._moments(s, start)

    def _roots(self, s: NDArray) -> NDArray:
        return self._solver._roots(s)

    def _equilibrium(self, n_max: int) -> Equilibrium:
        joint, mean, variance = self._solver._equilibrium(n_max)
        if self._rules.verify is not None:
            self._rules.verify(mean + _SPREADS * math.sqrt(max(variance, 0)))
        return joint, mean, variance

    def _bandwidth(self, t: NDArray, start: NDArray) -> NDArray:
        return self._solver._bandwidth(t, start)


@dataclass(frozen=True)
class Ruled(RuleModel):
    """Rules that a question has made from those of a queue."""

    rules: Rules

    @property
    def _rules(self) -> Rules:
        return self.rules


@stored
@dataclass(frozen=True)
class Staged(RuleModel):
    """A queue with each stage of its phase-type laws as a phase, so that a time under way can be continued."""

    queue: Model

    _obstacle = UnstableError  # nothing asks for a steady state by stages

    @property
    def load(self) -> float:
        return self.queue.load

    @cached_property
    def _rules(self) -> Rules:
        return self.queue._chain.as_rules()
