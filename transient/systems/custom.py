"""Queues that a user defines by their rules alone. `engines.rules` works out their transforms."""

import pickle
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transient.model import Clock, Rules, arguments
from transient.model.limits import MOST_STATES
from transient.model.reach import reachable
from transient.model.reading import Continued, Reader, Verification
from transient.model.table import Row, Table
from transient.model.transitions import Events
from transient.queue import Queue

_MOST_PHASES = 10_000


@dataclass(frozen=True)
class CustomQueue(Queue):
    """Your own model: levels 0, 1, 2, … and phases, with exponential moves and clocks of any law.

    The rules are read here, so later changes to what the functions refer to have no effect. They need to make sense
    only in the states that can be reached. `load` and `steady_state` describe those that can be reached from level 0
    in the first phase.

    Parameters
    ----------
    phases : sequence
        The names of the phases. The first is the default at t = 0.
    moves : callable
        ``moves(n, phase)`` yields ``(n, phase, rate)`` for each exponential transition out of that state.
    clocks : sequence of Clock
        The general durations. No phase may have two.
    repeats_from : int, optional
        From this level on, each move and ring has a fixed rate or probability, and either a fixed jump or a fixed
        target level. By default the rules never repeat, as with retrials or abandonment.

    Examples
    --------
    M/D/1, whose server takes one vacation after another while the system is empty:

    >>> from transient import Clock
    >>> from transient.laws import Deterministic
    >>> def go_on(n, phase):
    ...     left = n - (phase == "busy")
    ...     yield left, "busy" if left else "away", 1
    >>> queue = CustomQueue(
    ...     phases=["away", "busy"],
    ...     moves=lambda n, phase: [(n + 1, phase, 0.5)],
    ...     clocks=[Clock(Deterministic(1), ["busy"], go_on), Clock(Deterministic(3), ["away"], go_on)],
    ...     repeats_from=2,
    ... )
    >>> print(round(queue.steady_state().mean, 9))
    1.5
    """

    phases: Any = field()
    moves: Events = field(compare=False)
    clocks: Sequence[Clock] = field(default=(), compare=False)
    repeats_from: int | None = None
    _table: Table = field(init=False, repr=False)
    _read_clocks: tuple[Clock, ...] = field(default=(), init=False, repr=False)  # their rings are one table

    def __post_init__(self) -> None:
        phases = _read_phases(self.phases)
        if not callable(self.moves):
            raise TypeError(f"moves must be a function of (n, phase), not {self.moves!r:.60}")
        edge = self.repeats_from
        edge = (
            edge if edge is None else arguments.whole("repeats_from", edge, most=MOST_STATES // len(phases))
        )
        self._set(phases=phases, repeats_from=edge, clocks=_checked_clocks(self.clocks, phases))
        readers = self._readers()
        tables = [reader.table() for reader in readers]
        self._keep(tables)
        errors = {state: error for reader in readers[::-1] for state, error in reader.errors.items()}
        if errors and (rows := _up_to_capacity(readers, tables, errors)):
            self._keep([Table(phases, part, ((),) * len(phases), len(part) - 1) for part in rows])
        elif (
            edge is None
            and not reachable(self._rules, np.eye(1, len(phases)), len(tables[0].lower) - 1)[-1].any()
        ):
            # no load: it never gets far
            self._keep([replace(table, patterns=((),) * len(phases)) for table in tables])
        top = len(self._table.lower) - (not self._table.repeats or self._table.capacity is not None)
        faults = tuple((n, i, str(errors[n, i])) for n, i in sorted(errors) if n <= top)
        self._keep([replace(table, faults=faults) for table in self._tables])
        if fault := self._fault_from(np.eye(1, len(phases))):
            raise errors[fault[:2]]

    def _readers(self) -> list[Reader]:
        stated = Rules(self.phases, self.moves, None, tuple(self.clocks))
        timed = frozenset(phase for clock in self.clocks for phase in clock.phases)
        readers = (
            Reader(self.phases, self.moves, self.repeats_from),
            Reader(self.phases, stated.rings, self.repeats_from, timed),
        )
        return list(readers[: 1 + bool(timed)])

    def _keep(self, tables: list[Table]) -> None:
        vars(self).pop("_rules", None)
        self._set(
            _table=tables[0], _read_clocks=tuple(replace(clock, rings=tables[1]) for clock in self.clocks)
        )

    @property
    def _tables(self) -> list[Any]:
        return [self._table, *(clock.rings for clock in self._read_clocks[:1])]

    def _fault_from(self, start: NDArray) -> tuple[int, int, str] | None:
        """The first state without sense that this start can reach."""
        if not (table := self._table).faults:
            return None
        reached = reachable(
            self._rules, start, len(table.lower) - (not table.repeats or table.capacity is not None)
        )
        return next((fault for fault in table.faults if reached[fault[:2]]), None)

    def _admit(self, start: NDArray) -> None:
        if fault := self._fault_from(start):
            raise ValueError(
                f"{fault[2]}. That state can be reached from this initial and phase; choose others, or mend the rules"
            )

    @cached_property
    def _rules(self) -> Rules:
        table, events, verify = self._table, self._tables, None
        if table.capacity is None and table.repeats:
            verify = Verification(self._readers(), events)
        elif table.capacity is None:
            events = list(map(Continued, self._readers(), events))
        clocks = tuple(replace(clock, rings=events[1]) for clock in self._read_clocks)
        edge = len(table.lower) if table.repeats else None
        return Rules(self.phases, events[0], edge, clocks, table.capacity, verify=verify, admit=self._admit)

    def __getstate__(self) -> dict[str, Any]:
        """A function that cannot be pickled, such as a lambda, is replaced by the table read from it."""
        state = super().__getstate__()
        clocks = (
            clock if _picklable(clock.rings) else read
            for clock, read in zip(self.clocks, self._read_clocks, strict=True)
        )
        return state | {
            "moves": self.moves if _picklable(self.moves) else self._table,
            "clocks": tuple(clocks),
        }

    @property
    def load(self) -> float:
        """The mean rate of jumps up over that of jumps down, in levels, from `repeats_from` on or far up.

        It is 0 with a capacity. Jumps to a fixed level are not counted, and give a steady state at any load.
        """
        return self._solver.load

    @property
    def _obstacle(self) -> Any:
        return self._solver._obstacle


@dataclass(frozen=True, kw_only=True)
class MarkovQueue(CustomQueue):
    """Your own Markov chain on levels 0, 1, 2, … and phases: a `CustomQueue` without clocks.

    Parameters
    ----------
    phases : sequence
        The names of the phases. The first is the default at t = 0.
    moves : callable
        ``moves(n, phase)`` yields ``(n, phase, rate)`` for each transition out of that state.
    repeats_from : int or None
        From this level on, each move has a fixed rate, and either a fixed jump or a fixed target level.
        Below it the moves are free. For a capacity, stop the arrivals at that level and give it here.
        None means that they never repeat.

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

    phases: Any = field()
    moves: Events = field(compare=False)
    clocks: Sequence[Clock] = field(default=(), init=False, repr=False, compare=False)
    repeats_from: int | None = field()


def _picklable(function: Callable) -> bool:
    try:
        pickle.dumps(function)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


def _up_to_capacity(readers: list[Reader], tables: list[Table], errors: dict) -> list[tuple[Row, ...]] | None:
    """Each table's rows up to a level that no move passes, if the rules make no sense above it."""
    edge, first = readers[0].edge, min(n for n, _ in errors)
    if readers[0].repeats and not any(n == edge for n, _ in errors):
        return None
    for count in (edge, edge + 1) if readers[0].repeats else (first, first + 1):
        if count > len(tables[0].lower) + 1:
            break
        rows = [
            (*table.lower, reader.row(len(table.lower)))[:count]
            for reader, table in zip(readers, tables, strict=True)
        ]
        rises = [
            move[0]
            for part in rows
            for n, row in enumerate(part)
            for moves in row
            for move in moves
            if move[0] > n
        ]
        if max(rises, default=None) == count - 1:
            if count == edge + 1:  # what is wrong with the pattern need not be wrong at this level
                for state in [state for state in errors if state[0] == edge]:
                    del errors[state]
                for reader in readers:
                    reader.errors.clear()
                    reader.row(edge)
                    errors.update(reader.errors)
            return rows
    return None


def _checked_clocks(given: Any, phases: tuple[Hashable, ...]) -> tuple[Clock, ...]:
    if not isinstance(given, Iterable):
        raise TypeError(f"clocks must be a list of Clock, not {given!r:.60}")
    clocks = tuple(arguments.limited("clocks", given, _MOST_PHASES))
    owners: dict[Hashable, int] = {}
    for i, clock in enumerate(clocks):
        if not isinstance(clock, Clock):
            raise TypeError(f"clocks[{i}] must be a Clock(law, phases, rings), not {clock!r:.60}")
        for phase in clock.phases:
            if phase not in phases:
                raise ValueError(
                    f"clocks[{i}] runs in the unknown phase {phase!r}; the phases are {phases!r}"
                )
            if owners.setdefault(phase, i) != i:
                raise ValueError(
                    f"the phase {phase!r} has two clocks, clocks[{owners[phase]}] and clocks[{i}]; only one can "
                    "run at a time, so state the other as exponential moves, with its stages as phases"
                )
    return clocks


def _read_phases(given: object) -> tuple[Hashable, ...]:
    phases = arguments.names("phases", given, _MOST_PHASES)
    if len(set(map(str, phases))) < len(phases):
        raise ValueError(
            f"phases must read differently as text, or tables and plots would merge them, unlike {phases!r}"
        )
    return phases
