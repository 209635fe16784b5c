"""A model that states its rules alone, and has the rest worked out from them."""

import math
from dataclasses import dataclass
from functools import cached_property

from numpy.typing import NDArray

from transient.engines.rules import blocks
from transient.engines.rules.long_run import LongRun
from transient.files.pickles import stored
from transient.model.base import Equilibrium, Model
from transient.model.rules import Rules
from transient.results.steady import UnstableError


class RuleModel(Model):
    """Only `_rules` is left to state. Any other member may be replaced by a formula that is quicker."""

    @property
    def _by_rules(self) -> bool:
        return type(self)._transform is RuleModel._transform

    @cached_property
    def _long_run(self) -> LongRun:
        return LongRun(self._chain)

    @property
    def load(self) -> float:
        """The work that arrives per unit of time, over the most that can be served."""
        return self._long_run.load

    @property
    def _obstacle(self) -> type[UnstableError] | None:
        """Why there is no steady state, if there is none."""
        if self._by_rules or type(self).load is RuleModel.load:
            return self._long_run.obstacle
        return None if super()._stable else UnstableError

    @property
    def _stable(self) -> bool:
        return self._obstacle is None

    @property
    def _fastest(self) -> float:
        return (self._by_rules and blocks.layout_of(self._chain).fastest) or math.inf

    @property
    def _node_seconds(self) -> float:
        rules, chain = self._rules, self._chain
        if not self._by_rules or rules.repeats_from is None:
            return super()._node_seconds
        block = chain.width * int(abs(chain.repeating[0].to_level).max(initial=1))
        return 2e-9 * ((rules.repeats_from + 1) * chain.width * (block**2 + 30) + 40 * block**3) + 3e-6

    def _transform(self, s: NDArray, start: NDArray, n_max: int) -> NDArray:
        return self._chain.collapse(blocks.transform(self._chain, s, self._chain.expand(start), n_max), 1)

    def _pgf(self, s: NDArray, start: NDArray, z: NDArray) -> NDArray:
        return self._chain.collapse(blocks.pgf(self._chain, s, self._chain.expand(start), z), 0)

    def _moments(self, s: NDArray, start: NDArray) -> NDArray:
        return blocks.moments(self._chain, s, self._chain.expand(start))

    def _roots(self, s: NDArray) -> NDArray:
        return blocks.roots(self._chain, s)

    def _equilibrium(self, n_max: int) -> Equilibrium:
        joint, mean, variance = self._long_run.equilibrium(n_max)
        return self._chain.collapse(joint), mean, variance

    def _bandwidth(self, t: NDArray, start: NDArray) -> NDArray:
        return blocks.bandwidth(self._chain, t, start)


@dataclass(frozen=True)
class Ruled(RuleModel):
    """Rules that a question has made from those of a queue."""

    rules: Rules

    _stable = False  # nothing asks for their steady state

    @property
    def _rules(self) -> Rules:
        return self.rules


@stored
@dataclass(frozen=True)
class Staged(RuleModel):
    """A queue with each stage of its phase-type laws as a phase, so that a time under way can be continued."""

    queue: Model

    _stable = False  # nothing asks for a steady state by stages

    @property
    def load(self) -> float:
        return self.queue.load

    @cached_property
    def _rules(self) -> Rules:
        return self.queue._chain.as_rules()
