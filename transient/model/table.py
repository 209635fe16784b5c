"""Reading a user's transition rules into a table, and verifying that they repeat as declared.

A function can only be sampled. It is read at every level up to a few thousand above `repeats_from`, then
around round numbers up to 10⁹, where a forgotten capacity or a rate that depends on n shows.
"""

import math
import numbers
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from transient.files.pickles import stored
from transient.model.limits import MOST_LEVELS
from transient.model.transitions import Events

Move = tuple[int, Any, float]
Pattern = tuple[tuple[int, int, Any, float], ...]  # (slope, offset, phase, rate): to level slope·n + offset

_DENSE = 2048
_FAR = 20_000
_SAME = 1e-13  # rates that differ by less, relatively, differ by rounding
_ROUND = sorted(
    {
        base + step
        for base in [d * 10**k for d in range(10, 100, 5) for k in range(2, 8)]
        + [2**k for k in range(11, 30)]
        for step in (-1, 0, 1)
    }
)


@stored
@dataclass(frozen=True)
class Table:
    """The rules as plain data, called like the function that they were read from."""

    phases: tuple[Hashable, ...]
    lower: tuple[tuple[tuple[Move, ...], ...], ...]  # [level][phase]
    patterns: tuple[Pattern, ...]  # [phase]
    capacity: int | None = None  # if there are no rules above it

    def __call__(self, n: int, phase: Hashable) -> tuple[Move, ...]:
        i = self.phases.index(phase)
        return self.lower[n][i] if n < len(self.lower) else tuple(_apply(self.patterns[i], n))

    def __repr__(self) -> str:
        return "<table of moves>"


def _apply(pattern: Pattern, n: int) -> list[Move]:
    return [(slope * n + offset, phase, rate) for slope, offset, phase, rate in pattern]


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


class _Reader:
    def __init__(self, phases: tuple[Hashable, ...], moves: Events, repeats_from: int) -> None:
        self.phases, self.moves, self.edge = phases, moves, repeats_from
        self.names = {phase: phase for phase in phases}

    @cached_property
    def far(self) -> int:
        """A level from which every jump lands above half-way, and every fixed target lies below."""
        targets = [move[0] for phase in self.phases for move in self.read(self.edge, phase)]
        return 2 * max([self.edge, *targets]) + _FAR

    @cached_property
    def levels(self) -> list[int]:
        """The levels sampled, in ascending order."""
        dense = range(self.edge, self.edge + _DENSE)
        return [*dense, *sorted({self.far, *(n for n in _ROUND if n >= dense.stop)})]

    def row(self, n: int) -> tuple[tuple[Move, ...], ...]:
        return tuple(tuple(self.read(n, phase)) for phase in self.phases)

    def raw(self, n: int, phase: Hashable) -> list[Any]:
        try:
            given = self.moves(n, phase)
            if given is None or hasattr(given, "__iter__"):
                return [] if given is None else list(given)
        except Exception as error:
            if n > self.edge:
                raise ValueError(
                    f"the rules do not repeat from level {self.edge} on: moves({n}, {phase!r}) raised "
                    f"{error!r}. They must hold at every level, with fixed rates from repeats_from on"
                ) from error
            error.add_note(f"This was raised by moves({n}, {phase!r}).")
            raise
        raise TypeError(f"moves({n}, {phase!r}) must yield (n, phase, rate) triples, but returned {given!r}")

    def read(self, n: int, phase: Hashable) -> list[Move]:
        """The checked moves out of a state, without those of rate zero."""
        return [move for item in self.raw(n, phase) if (move := self._checked(item, n, phase))]

    def _checked(self, item: Any, n: int, phase: Hashable) -> Move | None:
        def fault(what: str) -> str:
            return f"moves({n}, {phase!r}) yields {item!r}{what}"

        try:
            level, to, rate = item
        except (TypeError, ValueError):
            raise TypeError(fault(", but each move must be a triple (n, phase, rate)")) from None
        level, to, rate = _plain(level), _plain(to), _plain(rate)
        if not (_real(level) and _real(rate)):
            raise TypeError(fault(", but a move must be (n, phase, rate), with numbers for n and rate"))
        if not 0 <= rate < math.inf:
            kind = "a negative rate" if rate < 0 else "a rate that is not finite"
            raise ValueError(fault(f", with {kind}; a rate must be a finite number of 0 or more"))
        if not _known(to, self.names):
            raise ValueError(fault(f", with the unknown phase {to!r}; the phases are {self.phases!r}"))
        if rate == 0:
            return None
        if level < 0:
            raise ValueError(fault(", with a negative level; leave the move out there, or end it at level 0"))
        if not float(level).is_integer():
            raise ValueError(fault(", but a level must be a whole number"))
        if n <= self.edge and level > MOST_LEVELS:
            raise ValueError(fault(f", with a level past the limit of {MOST_LEVELS:,}"))
        return int(level), self.names[to], float(rate)

    def _generalised(self, moves: list[Move]) -> Pattern:
        """The pattern of the moves out of the level `far`."""
        return tuple((1, m - self.far, to, r) if 2 * m > self.far else (0, m, to, r) for m, to, r in moves)

    def _fits(self, pattern: Pattern, n: int, phase: Hashable) -> bool:
        expected = _apply(pattern, n)
        return _close(_merged(self.read(n, phase), n, phase), _merged(expected, n, phase))

    def _misfits(self, pattern: Pattern, phase: Hashable) -> Iterator[int]:
        """The sampled levels that break the pattern. Most match it item by item, which is quickly seen."""
        quick = self._generalised(self.raw(self.far, phase))
        for n in self.levels:
            same = n > self.edge and self.raw(n, phase) == _apply(quick, n)
            if not same and not self._fits(pattern, n, phase):
                yield n

    def pattern(self, phase: Hashable) -> Pattern:
        """The moves of a phase at every level from `repeats_from` on."""
        pattern = self._generalised(self.read(self.far, phase))
        misfit = next(self._misfits(pattern, phase), None)
        if misfit is None:
            return pattern
        # Name the first change: either the pattern breaks, or the levels before it follow another.
        holds = partial(self._fits, pattern) if misfit > self.edge else self._like_edge
        high = (
            misfit if misfit > self.edge else next((n for n in self.levels if not holds(n, phase)), self.far)
        )
        low = self.levels[self.levels.index(high) - 1]
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if holds(middle, phase) else (low, middle)
        raise ValueError(
            f"the rules do not repeat from level {self.edge} on: moves({high}, {phase!r}) yields "
            f"{self.read(high, phase)!r:.200}, but moves({low}, {phase!r}) yields "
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


def _closed(rows: tuple[tuple[tuple[Move, ...], ...], ...]) -> bool:
    """Whether the moves out of these lowest levels lead up to the last of them, and no further."""
    rises = (move[0] for n, row in enumerate(rows) for moves in row for move in moves if move[0] > n)
    return max(rises, default=None) == len(rows) - 1


def read_table(phases: tuple[Hashable, ...], moves: Events, repeats_from: int) -> Table:
    """Read and verify the rules. An error names the state at fault.

    Above a capacity the rules need not make sense, and if they do not, they are left out.
    """
    reader = _Reader(phases, moves, repeats_from)
    lower = tuple(map(reader.row, range(repeats_from)))
    try:
        return Table(phases, lower, tuple(map(reader.pattern, phases)))
    except ValueError:
        rows = lower if _closed(lower) else (*lower, reader.row(repeats_from))
        if not _closed(rows):
            raise
        return Table(phases, rows, ((),) * len(phases), capacity=len(rows) - 1)
