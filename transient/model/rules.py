"""How a model states its dynamics, apart from any transform.

The forward equations and the simulation are built from these rules alone, which is what makes them a check.
"""

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transient.laws import Law
from transient.model.transitions import Events, Listing


@dataclass(frozen=True)
class Clock:
    """A duration that need not be exponential, such as a service or an interarrival time.

    It runs in the given `phases`, and starts afresh at t = 0, on entering them from another phase, and after
    it rings. ``rings(n, phase)`` yields (n, phase, probability) for each state that a ring can lead to.
    """

    law: Law
    phases: tuple[Hashable, ...]
    rings: Events


@dataclass(frozen=True)
class Rules:
    """A queue's transitions.

    Attributes
    ----------
    phases : the names of the phases.
    moves : ``moves(n, phase)`` yields (n, phase, rate) for each exponential transition.
    repeats_from : from this level on, each move and ring has a fixed rate or probability, and either a fixed
        jump or a fixed target. None if that never happens.
    clocks : the general durations. No phase has two.
    capacity : the highest level, if there is one.
    resolve : maps a start that the rules leave at once to the state that it leads to, and others to themselves.
    vectorised : whether `moves` also takes an array of levels, which lists many of them at once.
    drains_excess : whether the rules go on above the capacity, where a schedule can leave a backlog.
    free : the process stops at or below the first of these levels, and at or above the second.
    """

    phases: tuple[Hashable, ...]
    moves: Events
    repeats_from: int | None
    clocks: tuple[Clock, ...] = ()
    capacity: int | None = None
    resolve: Callable[[int, Any], tuple[int, Any]] | None = None
    vectorised: bool = False
    drains_excess: bool = False
    free: tuple[int, int | None] = (-1, None)

    @property
    def laws(self) -> tuple[Law, ...]:
        return tuple(clock.law for clock in self.clocks)

    @property
    def general_law(self) -> Law | None:
        """A law that is not phase-type. Without one the rules make a Markov chain, with stages as states."""
        return next((law for law in self.laws if not law._order), None)

    @cached_property
    def running(self) -> NDArray[np.int64]:
        """For each phase, the position of its clock, or -1."""
        owner = {phase: i for i, clock in enumerate(self.clocks) for phase in clock.phases}
        return np.array([owner.get(phase, -1) for phase in self.phases])

    def rings(self, n: int, phase: Hashable) -> Iterable[tuple[int, Any, float]]:
        """Where the clock of this phase leads, if it has one."""
        return next((clock.rings(n, phase) for clock in self.clocks if phase in clock.phases), ())

    @cached_property
    def listed_moves(self) -> Listing:
        return Listing(self.phases, self.moves, self.repeats_from, self.free, vectorised=self.vectorised)

    @cached_property
    def listed_rings(self) -> Listing:
        return Listing(self.phases, self.rings, self.repeats_from, self.free, loops=True)

    def until(self, level: int, *, rising: bool) -> "Rules":
        """The rules of a process that stops at `level` once it has risen, or else fallen, to it or past it."""
        edge = self.repeats_from
        if rising:
            return replace(
                self, free=(-1, level), capacity=level, repeats_from=None if self.capacity else edge
            )
        if edge is not None and self.capacity is None:
            falls = [*self.listed_moves.repeating[0].to_level, *self.listed_rings.repeating[0].to_level]
            edge = max(edge, level - int(min([-1, *falls])))
        return replace(self, free=(level, None), repeats_from=edge)

    def serves(self, clock: Clock) -> bool:
        """Whether the clock is a service time, and so lowers the level."""
        return all(n == 0 for n, _, _ in clock.rings(1, clock.phases[0]))

    def entry_rate(self, start: NDArray) -> float:
        """A bound on the rate at which a clock first starts, where a law with atoms needs one.

        It is infinite otherwise, and if a clock may run at t = 0.
        """
        if not any(law._has_atoms for law in self.laws) or start[:, self.running >= 0].any():
            return math.inf
        return self.leaving_rate(start)

    def leaving_rate(self, start: NDArray) -> float:
        """The highest rate at which the moves leave a state of start[level, phase]."""
        return max(
            sum(move[2] for move in self.moves(n, self.phases[i])) for n, i in np.argwhere(start).tolist()
        )
