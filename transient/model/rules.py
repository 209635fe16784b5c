"""How a model states its dynamics, apart from any transform.

The forward equations and the simulation are built from these rules alone, which is what makes them a check.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transient.files.pickles import stored
from transient.laws import Law
from transient.laws.convert import as_law
from transient.model.transitions import Events, Listing, Transitions, Verifier
from transient.numerics import arguments

_MOST_DELAYS = 4  # so many exponential times hide any lattice


@stored
@dataclass(frozen=True)
class Clock:
    """A duration of any law in a `CustomQueue`, such as a service, a vacation or an interarrival time.

    It starts afresh at t = 0, when one of its phases is entered from another phase, and after it rings. It keeps its
    age through moves among its phases, and is dropped by a move out of them.

    Parameters
    ----------
    law : Law or continuous scipy.stats law
        The law of the duration.
    phases : sequence
        The phases in which it runs.
    rings : callable
        ``rings(n, phase)`` yields ``(n, phase, probability)`` for each state that a ring in that state can lead to.

    Examples
    --------
    >>> from transient.laws import Deterministic
    >>> service = Clock(Deterministic(1), ["busy"], lambda n, phase: [(n - 1, "busy" if n > 1 else "idle", 1)])
    """

    law: Law
    phases: Sequence[Hashable]
    rings: Events

    def __post_init__(self) -> None:
        if not callable(self.rings):
            raise TypeError(f"rings must be a function of (n, phase), not {self.rings!r:.60}")
        vars(self).update(law=as_law("law", self.law), phases=arguments.names("phases", self.phases, 10_000))


class Timing(NamedTuple):
    """The laws of a model's clocks and, if any has atoms, how they follow one another."""

    laws: Sequence[Law] = ()
    entry: float = (
        math.inf
    )  # a bound on the rates of the moves before any clock starts; infinite if one does at t = 0
    delays: int = 1  # how many such moves there are at least
    cyclic: bool = False  # whether rings can lead back to a state, with a period longer than one duration
    settled: float = 0.0  # a time by which the start has had its effect
    blurred: bool = False  # whether the clocks at t = 0 are smooth and not all phase-type, so nothing jumps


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
    reflecting : whether it is merely held back at that second level, and goes on from there.
    verify : reads a user's functions up to a level, to see that they repeat as declared.
    admit : refuses a start[level, phase] from which the rules make no sense.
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
    reflecting: bool = False
    verify: Verifier | None = None
    admit: Callable[[NDArray], None] | None = None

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

    def keeps_clock(self, moves: Transitions) -> NDArray[np.bool_]:
        """Which of these moves leave a clock running, with its age."""
        clock = self.running[moves.state]
        return (clock >= 0) & (clock == self.running[moves.to_state])

    def rings(self, n: int, phase: Hashable) -> Iterable[tuple[int, Any, float]]:
        """Where the clock of this phase leads, if it has one."""
        return next((clock.rings(n, phase) for clock in self.clocks if phase in clock.phases), ())

    @cached_property
    def listed_moves(self) -> Listing:
        return Listing(self, self.moves, vectorised=self.vectorised)

    @cached_property
    def listed_rings(self) -> Listing:
        return Listing(self, self.rings, loops=True)

    def until(self, level: int, *, rising: bool) -> "Rules":
        """The rules of a process that stops at `level` once it has risen, or else fallen, to it or past it."""
        edge = self.repeats_from
        if rising:
            return replace(
                self, free=(self.free[0], level), capacity=level, repeats_from=None if self.capacity else edge
            )
        if edge is not None and self.capacity is None:
            falls = [*self.listed_moves.repeating[0].to_level, *self.listed_rings.repeating[0].to_level]
            edge = max(edge, level - int(min([-1, *falls])))
        return replace(self, free=(level, None), repeats_from=edge)

    def serves(self, clock: Clock) -> bool:
        """Whether the clock is a service time, and so lowers the level."""
        return all(n == 0 for n, _, _ in clock.rings(1, clock.phases[0]))

    @cached_property
    def cyclic(self) -> bool:
        """Whether a cycle of states may keep time with a period other than one duration of a clock.

        It cannot if one clock always runs, and its rings keep the phase and move the level one way.
        """
        rings = self.listed_rings.below(min(self.repeats_from or self.capacity or 100, 10_000) + 2)
        ways = set(np.sign(rings.to_level - rings.level).tolist()) - {0}
        return bool(self.running.any() or (rings.to_state != rings.state).any() or len(ways) > 1)

    def climb(self, level: int) -> float:
        """About the variance, per unit of time, of the rises from this level. It guides a first choice of levels."""

        def rises(events: Iterable[tuple[int, Any, float]]) -> float:
            return sum(rate * (n - level) ** 2 for n, _, rate in events if n > level)

        paces = [*(1 / law.mean for law in self.laws), 0]
        return max(
            rises(self.moves(level, p)) + paces[i] * rises(self.rings(level, p))
            for p, i in zip(self.phases, self.running.tolist(), strict=True)
        )

    def timing(self, start: NDArray) -> Timing:
        """What inversion must know of the clocks, from start[level, phase]."""
        if not any(law._has_atoms for law in self.laws):
            return Timing(self.laws)
        first = [self.laws[i] for i in self.running[start.any(axis=0)].tolist() if i >= 0]
        return Timing(
            self.laws,
            *((math.inf, 1) if first else self._before_clocks(start)),
            settled=20 * len(start) * max(law.mean for law in self.laws),
            blurred=any(not law._order for law in first) and all(law._smooth for law in first),
        )

    def _before_clocks(self, start: NDArray) -> tuple[float, int]:
        """The highest rate in the first few moves that must come before any clock starts, and their number."""
        states = {(n, self.phases[i]) for n, i in np.argwhere(start).tolist()}
        timed, fastest = {phase for clock in self.clocks for phase in clock.phases}, 0.0
        for count in range(1, _MOST_DELAYS + 1):  # noqa: B007
            moves = [[move for move in self.moves(*state) if move[2]] for state in states]
            fastest = max([fastest, *(sum(move[2] for move in some) for some in moves)])
            states = {move[:2] for some in moves for move in some}
            if len(states) > 100 or any(phase in timed for _, phase in states):
                break
        return fastest, count

    def leaving_rate(self, start: NDArray) -> float:
        """The highest rate at which the moves leave a state of start[level, phase]."""
        return max(
            sum(move[2] for move in self.moves(n, self.phases[i])) for n, i in np.argwhere(start).tolist()
        )
