"""A user's moves or rings as plain data, so that later changes to a function's variables have no effect."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from transient.files.pickles import stored

Move = tuple[int, Any, float]
Row = tuple[tuple[Move, ...], ...]  # [phase]
Pattern = tuple[tuple[int, int, Any, float], ...]  # (slope, offset, phase, rate): to level slope·n + offset

FAR = 10**12  # rules that never repeat are read here too, for their load


@stored
@dataclass(frozen=True)
class Table:
    """It is called like the function that it was read from."""

    phases: tuple[Hashable, ...]
    lower: tuple[Row, ...]  # [level]
    patterns: tuple[Pattern, ...]  # [phase], for the levels above
    capacity: int | None = None  # if there are no rules above it
    repeats: bool = True  # if not, the patterns hold only from `FAR` on
    faults: tuple[tuple[int, int, str], ...] = ()  # (level, phase, message): states whose rules make no sense

    @cached_property
    def _index(self) -> dict[Hashable, int]:
        return {phase: i for i, phase in enumerate(self.phases)}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_index"}

    def __call__(self, n: int, phase: Hashable) -> tuple[Move, ...]:
        i = self._index[phase]
        if n < len(self.lower):
            return self.lower[n][i]
        if not self.repeats and n < FAR:
            raise ValueError(
                f"level {n:,} is needed, but this queue was pickled with only its first {len(self.lower):,} levels, as "
                "its functions could not be pickled; define them with def at the top level of a module"
            )
        return tuple(applied(self.patterns[i], n))

    def __repr__(self) -> str:
        return "<table of moves>"


def applied(pattern: Pattern, n: int) -> list[Move]:
    """The moves of a pattern at level n."""
    return [(slope * n + offset, phase, rate) for slope, offset, phase, rate in pattern]
