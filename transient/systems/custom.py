"""A queue defined by its transition rules alone.

The state is a level n and a phase, and the transforms are the solution x of x(sI - Q) = start for the
generator Q that the rules define. See `engines.rules` for how it is found on infinitely many levels.
"""

import pickle
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from transient.model import Rules, arguments
from transient.model.chain import Chain
from transient.model.limits import MOST_STATES
from transient.model.table import Table, read_table
from transient.model.transitions import Events
from transient.queue import Queue


@dataclass(frozen=True, kw_only=True)
class MarkovQueue(Queue):
    """Your own model: a Markov chain on levels 0, 1, 2, … and phases, given by its transitions.

    The rules are read and verified once, here, so later changes to what `moves` refers to have no effect.
    `load` and `steady_state` describe the states that can be reached from level 0 in the first phase.

    Parameters
    ----------
    phases : sequence
        The names of the phases. The first is the default at t = 0.
    moves : callable
        ``moves(n, phase)`` yields ``(n, phase, rate)`` for each transition out of that state.
    repeats_from : int
        From this level on, each move has a fixed rate, and either a fixed jump or a fixed target level.
        Below it the moves are free. For a capacity, stop the arrivals at that level and give it here.

    Examples
    --------
    A single server whose queue is wiped out now and then:

    >>> def moves(n, phase):
    ...     yield n + 1, phase, 2.0
    ...     if n > 0:
    ...         yield n - 1, phase, 1.5
    ...         yield 0, phase, 0.5
    >>> queue = MarkovQueue(phases=["up"], moves=moves, repeats_from=1)
    >>> print(round(queue.steady_state().mean, 9))
    2.0
    """

    phases: tuple[Hashable, ...] = field()
    moves: Events = field(compare=False)
    repeats_from: int
    _table: Table = field(init=False, repr=False)

    def __post_init__(self) -> None:
        phases = _read_phases(self.phases)
        if not callable(self.moves):
            raise TypeError(f"moves must be a function of (n, phase), not {self.moves!r:.60}")
        edge = arguments.whole("repeats_from", self.repeats_from, most=MOST_STATES // len(phases))
        self._set(phases=phases, repeats_from=edge, _table=read_table(phases, self.moves, edge))

    def __getstate__(self) -> dict[str, Any]:
        """A function that cannot be pickled, such as a lambda, is replaced by the table read from it."""
        state = super().__getstate__()
        try:
            pickle.dumps(self.moves)
        except (pickle.PicklingError, AttributeError, TypeError):
            state["moves"] = self._table
        return state

    @property
    def load(self) -> float:
        """The mean rate of jumps up over that of jumps down, in levels, from `repeats_from` on.

        It is 0 with a capacity. Jumps to a fixed level are not counted, and give a steady state at any load.
        """
        return self._long_run.load

    @cached_property
    def _rules(self) -> Rules:
        return Rules(self.phases, self._table, len(self._table.lower), capacity=self._table.capacity)

    @cached_property
    def _chain(self) -> Chain:
        return Chain(replace(self._rules, capacity=None))  # the long run is worked out with a tail


def _read_phases(given: object) -> tuple[Hashable, ...]:
    if isinstance(given, str | bytes | set | frozenset) or not isinstance(given, Iterable):
        raise TypeError(f"phases must be a list or tuple of names, such as ['up', 'down'], not {given!r}")
    phases = tuple(given)
    try:
        distinct = len(set(phases))
    except TypeError:
        raise TypeError(f"phases must be hashable, such as strings or tuples, not {phases!r}") from None
    if not phases or distinct < len(phases):
        raise ValueError(f"phases must hold at least one name, and each only once, not {phases!r}")
    return phases
