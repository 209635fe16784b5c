"""A Markov chain whose levels repeat or end, as a model: `blocks` gives its transforms, `long_run` its steady state."""

import math
from dataclasses import dataclass
from functools import cached_property

from numpy.typing import NDArray

from transient.engines.rules import blocks
from transient.engines.rules.long_run import LongRun
from transient.model.base import Equilibrium, Model
from transient.model.rules import Rules
from transient.model.stability import UnstableError


@dataclass(frozen=True, eq=False)
class Solver(Model):
    """One way to work out the members of a `Model` from these rules."""

    rules: Rules

    @property
    def _rules(self) -> Rules:
        return self.rules


class ChainSolver(Solver):
    @cached_property
    def _long_run(self) -> LongRun:
        return LongRun(self._chain)

    @property
    def load(self) -> float:
        return self._long_run.load

    @property
    def _obstacle(self) -> type[UnstableError] | None:
        return self._long_run.obstacle

    @property
    def _fastest(self) -> float:
        return blocks.layout_of(self._chain).fastest or math.inf

    @property
    def _node_seconds(self) -> float:
        block, levels = block_size(self.rules), (self.rules.capacity or self.rules.repeats_from or 0) + 1
        return (
            1e-9
            * (levels * self._chain.width * (block**2 + 30) + 80 * block**3 * (self.rules.capacity is None))
            + 3e-6
        )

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


def block_size(rules: Rules) -> float:
    """The states of a level times the longest repeating jump; infinite unless the laws are phase-type."""
    if rules.general_law:
        return math.inf
    width = sum(rules.laws[i]._order if i >= 0 else 1 for i in rules.running.tolist())
    if rules.repeats_from is None or rules.capacity is not None:
        return width
    listings = rules.listed_moves, rules.listed_rings
    return width * max(int(abs(listing.repeating[0].to_level).max(initial=1)) for listing in listings)
