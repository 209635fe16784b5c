"""How a model states its dynamics, apart from any transform.

The forward equations and the simulation are built from these rules alone, which is what makes them a check.
"""

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transient.laws import Law

Moves = Callable[[int, Any], Iterable[tuple[int, Any, float]]]
Step = Callable[[int, Any], tuple[int, Any]]


@dataclass(frozen=True)
class Clock:
    """The one duration of a model that need not be exponential: a service or an interarrival time.

    It runs in the given `phases`, and starts afresh at t = 0, on entering them from another phase, and after
    it rings. When it rings in state (n, phase), the state becomes ``rings(n, phase)``.
    """

    law: Law
    phases: tuple[Hashable, ...]
    rings: Step

    @property
    def serves(self) -> bool:
        """Whether it is a service time, and so lowers the level."""
        return self.rings(1, self.phases[0])[0] == 0


@dataclass(frozen=True)
class Rules:
    """A queue's transitions.

    Attributes
    ----------
    phases : the names of the phases.
    moves : ``moves(n, phase)`` yields (n, phase, rate) for each exponential transition.
    repeats_from : from this level on, each transition has a fixed rate and either a fixed jump or a fixed
        target. None if that never happens.
    clock : the general duration, if there is one.
    capacity : the highest level, if there is one.
    resolve : maps a start that the rules leave at once to the state that it leads to, and others to themselves.
    """

    phases: tuple[Hashable, ...]
    moves: Moves
    repeats_from: int | None
    clock: Clock | None = None
    capacity: int | None = None
    resolve: Step | None = None

    @property
    def markovian(self) -> bool:
        """Whether the rules make a Markov chain, once the clock's stages are counted as states."""
        return self.clock is None or self.clock.law._order > 0

    @property
    def law(self) -> Law | None:
        """The clock's law, if there is a clock."""
        return None if self.clock is None else self.clock.law

    @property
    def far(self) -> int:
        """A repeating level so high that its jumps end above half of it, and its fixed targets below."""
        assert self.repeats_from is not None
        return 2 * self.repeats_from + 10**7

    def entry_rate(self, start: NDArray) -> float:
        """A bound on the rate at which the clock first starts, where a law with atoms needs one.

        It is infinite otherwise, and if the clock may run at t = 0.
        """
        if self.clock is None or not self.clock.law._has_atoms:
            return math.inf
        if any(start[:, self.phases.index(phase)].any() for phase in self.clock.phases):
            return math.inf
        return self.leaving_rate(start)

    def leaving_rate(self, start: NDArray) -> float:
        """The highest rate at which the moves leave a state of start[level, phase]."""
        return max(
            sum(move[2] for move in self.moves(n, self.phases[i])) for n, i in np.argwhere(start).tolist()
        )
