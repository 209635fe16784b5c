"""Reading a user's moves or rings, and verifying that they repeat as declared.

A function can only be sampled. It is read at every level up to a few thousand above `repeats_from`, then
around round numbers up to 10⁹, where a forgotten capacity or a rate that depends on n shows. The levels between those
are read when an answer reaches them.
"""

import math
import numbers
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from functools import cached_property, partial
from itertools import islice
from typing import Any

import numpy as np

from transient.model.limits import MOST_LEVELS, MOST_STATES
from transient.model.table import FAR, Move, Pattern, Row, Table, applied
from transient.model.transitions import Events

MOST_MOVES = 100_000  # out of one state
MOST_VERIFIED = 1_000_000  # states above `repeats_from`
# leave nearly all levels for later, as when a queue is made for each t
BRIEFLY = ContextVar("briefly", default=False)

_DENSE = 4096  # states that are read one after another at first, on up to half as many levels
_ABOVE_JUMPS = 20_000  # levels
_SAME = 1e-13  # rates that differ by less, relatively, differ by rounding
_ROUND = sorted(
    {
        base + step
        for base in [d * 10**k for d in range(10, 100, 5) for k in range(2, 8)]
        + [2**k for k in range(11, 30)]
        for step in (-1, 0, 1)
    }
)


class _EndlessError(ValueError):
    """Too many moves. It is not excused even in a state that cannot be reached, as reading on would take too long."""


def _plain(value: Any) -> Any:
    """The one item of a 0-d array, such as `np.where` returns."""
    return value.item() if isinstance(value, np.ndarray) and not value.ndim else value


def _known(phase: Any, names: dict[Hashable, Hashable]) -> bool:
    try:
        return phase in names
    except TypeError:
        return False


def _real(value: object) -> bool:
    return type(value) in (int, float) or (isinstance(value, numbers.Real) and not isinstance(value, bool))


def _merged(moves: list[Move], n: int, phase: Hashable) -> dict[tuple[int, Any], float]:
    """The total rate to each other state."""
    rates: dict[tuple[int, Any], float] = {}
    for level, to, rate in moves:
        if (level, to) != (n, phase):
            rates[level, to] = rates.get((level, to), 0.0) + rate
    return rates


def _close(a: dict[Any, float], b: dict[Any, float]) -> bool:
    return a.keys() == b.keys() and all(math.isclose(a[key], b[key], rel_tol=_SAME) for key in a)


class Reader:
    """Reads `events`. Those of `rings` have probabilities, and occur only in these phases."""

    def __init__(
        self,
        phases: tuple[Hashable, ...],
        events: Events,
        repeats_from: int | None,
        rings: frozenset | None = None,
    ) -> None:
        self.phases, self.moves, self.timed = phases, events, rings
        self.name, self.amount = ("moves", "rate") if rings is None else ("rings", "probability")
        self.names = {phase: phase for phase in phases}
        self.dense = 16 if BRIEFLY.get() else max(_DENSE // max(len(phases), 2), 64)
        self.repeats, self.edge = repeats_from is not None, FAR if repeats_from is None else repeats_from
        self.errors: dict[tuple[int, int], Exception] = {}  # by (level, position of the phase)

    @cached_property
    def far(self) -> int:
        """A level from which every jump lands above half-way, and every fixed target lies below."""
        targets = [move[0] for moves in self.row(self.edge) for move in moves]
        return 2 * max([self.edge, *targets]) + _ABOVE_JUMPS

    @cached_property
    def levels(self) -> list[int]:
        """The levels sampled, in ascending order."""
        dense, rounds = range(self.edge, self.edge + self.dense), _ROUND[:: max(512 // self.dense, 1)]
        return [*dense, *sorted({self.far, *(n for n in rounds if n >= dense.stop)})]

    def row(self, n: int) -> Row:
        """The moves of each phase. One whose rules make no sense has none, and its error is kept."""
        return tuple(
            self._tolerantly(n, i, partial(self.read, n, phase)) for i, phase in enumerate(self.phases)
        )

    def _tolerantly(self, n: int, i: int, read: Callable[[], Iterable]) -> tuple:
        try:
            return tuple(read())
        except _EndlessError as error:
            raise ValueError(*error.args) from None
        except Exception as error:
            self.errors.setdefault((n, i), error)
            return ()

    def table(self) -> Table:
        """All that is read at first. A repeating level's error is kept under the first of them."""
        lower = tuple(map(self.row, range(self.edge if self.repeats else self.dense)))
        if self.repeats:
            patterns = tuple(
                self._tolerantly(self.edge, i, partial(self.pattern, phase))
                for i, phase in enumerate(self.phases)
            )
        else:
            patterns = tuple(self._generalised(moves, FAR) for moves in self.row(FAR))
        return Table(self.phases, lower, patterns, repeats=self.repeats)

    def raw(self, n: int, phase: Hashable) -> list[Any]:
        if self.timed is not None and phase not in self.timed:
            return []
        try:
            given = self.moves(n, phase)
            if given is None or hasattr(given, "__iter__"):
                return [] if given is None else list(islice(given, MOST_MOVES + 1))
        except Exception as error:
            if n > self.edge:
                raise ValueError(
                    f"the rules do not repeat from level {self.edge} on: {self.name}({n}, {phase!r}) raised "
                    f"{error!r}. They must hold at every level, with fixed rates from repeats_from on"
                ) from error
            error.add_note(f"This was raised by {self.name}({n}, {phase!r}).")
            raise
        raise TypeError(
            f"{self.name}({n}, {phase!r}) must yield (n, phase, {self.amount}) triples, but returned {given!r}"
        )

    def read(self, n: int, phase: Hashable) -> list[Move]:
        """The checked moves out of a state, without those of rate zero."""
        if len(items := self.raw(n, phase)) > MOST_MOVES:
            raise _EndlessError(
                f"{self.name}({n}, {phase!r}) yields more than the limit of {MOST_MOVES:,} moves; end its loop"
            )
        moves = [move for item in items if (move := self._checked(item, n, phase))]
        if self.timed is None or phase not in self.timed:
            return moves
        if abs((total := math.fsum(move[2] for move in moves)) - 1) > 1e-9:
            raise ValueError(
                f"the probabilities of rings({n}, {phase!r}) sum to {total:.12g}, not 1; yield (n, phase, probability) "
                "for every state that the ring can lead to"
            )
        return [(level, to, chance / total) for level, to, chance in moves]

    def _checked(self, item: Any, n: int, phase: Hashable) -> Move | None:
        def fault(what: str) -> str:
            return f"{self.name}({n}, {phase!r}) yields {item!r}{what}"

        try:
            level, to, rate = item
        except (TypeError, ValueError):
            raise TypeError(fault(f", but each move must be a triple (n, phase, {self.amount})")) from None
        usual = type(level) is int and type(rate) in (float, int) and 0 <= level <= MOST_LEVELS
        if usual and 0 < rate < math.inf and _known(to, self.names):  # it would pass all the checks below
            return level, self.names[to], float(rate)
        level, to, rate = _plain(level), _plain(to), _plain(rate)
        if not (_real(level) and _real(rate)):
            raise TypeError(
                fault(f", but a move must be (n, phase, {self.amount}), with numbers for n and {self.amount}")
            )
        if not 0 <= rate < math.inf:
            kind = f"a negative {self.amount}" if rate < 0 else f"a {self.amount} that is not finite"
            raise ValueError(fault(f", with {kind}; a {self.amount} must be a finite number of 0 or more"))
        if not _known(to, self.names):
            raise ValueError(fault(f", with the unknown phase {to!r}; the phases are {self.phases!r}"))
        if rate == 0:
            return None
        if level < 0:
            raise ValueError(fault(", with a negative level; leave the move out there, or end it at level 0"))
        if not float(level).is_integer():
            raise ValueError(fault(", but a level must be a whole number"))
        if n <= min(self.edge, MOST_STATES) and level > MOST_LEVELS:
            raise ValueError(fault(f", with a level past the limit of {MOST_LEVELS:,}"))
        return int(level), self.names[to], float(rate)

    @staticmethod
    def _generalised(moves: Iterable[Move], far: int) -> Pattern:
        """The pattern of the moves out of the level `far`."""
        return tuple((1, m - far, to, r) if 2 * m > far else (0, m, to, r) for m, to, r in moves)

    def _fits(self, pattern: Pattern, n: int, phase: Hashable) -> bool:
        expected = applied(pattern, n)
        return _close(_merged(self.read(n, phase), n, phase), _merged(expected, n, phase))

    def still_fits(self, pattern: Pattern, n: int, phase: Hashable) -> bool:
        try:
            return self._fits(pattern, n, phase)
        except Exception:
            return False

    def _misfits(self, pattern: Pattern, phase: Hashable, levels: Sequence[int]) -> Iterator[int]:
        """The levels that break the pattern. Most match it item by item, which is quickly seen."""
        quick = self._generalised(self.raw(self.far, phase), self.far)
        for n in levels:
            same = n > self.edge and self.raw(n, phase) == applied(quick, n)
            if not same and not self._fits(pattern, n, phase):
                yield n

    def pattern(self, phase: Hashable, levels: Sequence[int] = ()) -> Pattern:
        """The moves of a phase at every level from `repeats_from` on, verified on these or else on the sample."""
        levels = levels or self.levels
        self.read(self.edge, phase)  # its own error comes first
        pattern = self._generalised(self.read(self.far, phase), self.far)
        misfit = next(self._misfits(pattern, phase, levels), None)
        if misfit is None:
            return pattern
        # Name the first change: either the pattern breaks, or the levels before it follow another.
        holds = partial(self._fits, pattern) if misfit > self.edge else self._like_edge
        high = (
            misfit if misfit > self.edge else next((n for n in self.levels if not holds(n, phase)), self.far)
        )
        low = levels[levels.index(high) - 1]
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if holds(middle, phase) else (low, middle)
        raise ValueError(
            f"the rules do not repeat from level {self.edge} on: {self.name}({high}, {phase!r}) yields "
            f"{self.read(high, phase)!r:.200}, but {self.name}({low}, {phase!r}) yields "
            f"{self.read(low, phase)!r:.200}. From repeats_from on, each move needs a fixed rate and a fixed "
            "jump or target; raise repeats_from to the level of the last change, such as a capacity"
        )

    def _like_edge(self, n: int, phase: Hashable) -> bool:
        """Whether level n has the rates of level `repeats_from`, each with the same jump or target."""
        first, later = self.read(self.edge, phase), self.read(n, phase)
        return len(first) == len(later) and all(
            a[1] == b[1] and math.isclose(a[2], b[2], rel_tol=_SAME) and b[0] - a[0] in (0, n - self.edge)
            for a, b in zip(first, later, strict=True)
        )


class Verification:
    """Reads on from where the tables' first reading stopped, as answers reach higher levels."""

    def __init__(self, readers: Sequence[Reader], tables: Sequence[Table]) -> None:
        self._pairs, first = list(zip(readers, tables, strict=True)), readers[0]
        self._done, self._last = first.edge + first.dense, first.edge + MOST_VERIFIED // len(first.phases)

    def covers(self, level: float) -> bool:
        return level <= self._done or self._done >= self._last

    def __call__(self, level: float) -> None:
        if self.covers(level):
            return
        levels = range(self._done - 1, int(min(self._last, level + level / 4)) + 1)
        for reader, table in self._pairs:
            faulty = {i for n, i, _ in table.faults if n == reader.edge}
            for i, (phase, pattern) in enumerate(zip(table.phases, table.patterns, strict=True)):
                # A function whose variables have changed since no longer speaks for this queue.
                if i not in faulty and reader.still_fits(pattern, levels[0], phase):
                    reader.pattern(phase, levels)
        self._done = levels.stop


class Continued:
    """A table of rules that never repeat, and above it the function itself."""

    def __init__(self, reader: Reader, table: Table) -> None:
        self._reader, self._table = reader, table

    def __call__(self, n: int, phase: Hashable) -> Sequence[Move]:
        reader, table, last = self._reader, self._table, len(self._table.lower) - 1
        if n <= last or n >= FAR:
            return table(n, phase)
        if any(fault[:2] == (last, table.phases.index(phase)) for fault in table.faults):
            return ()  # this phase has had no meaning for many levels
        if tuple(reader.read(last, phase)) != table(last, phase):
            raise ValueError(
                f"{reader.name}({last}, {phase!r}) has changed since the queue was made, and level {n:,} is "
                "now needed; bind its variables with default arguments or functools.partial"
            )
        return reader.read(n, phase)
