"""The moves or the rings of a model's rules, as arrays."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Events = Callable[[Any, Any], Iterable[tuple[Any, Any, Any]]]  # (n, phase) -> (n, phase, rate or probability)


class Transitions(NamedTuple):
    """Parallel arrays: from (level, state) to (to_level, to_state), at a rate or with a probability."""

    level: NDArray[np.int64]
    state: NDArray[np.int64]
    to_level: NDArray[np.int64]
    to_state: NDArray[np.int64]
    rate: NDArray[np.float64]

    def where(self, chosen: NDArray) -> "Transitions":
        return Transitions._make(column[chosen] for column in self)

    def without_loops(self) -> "Transitions":
        return self.where((self.level != self.to_level) | (self.state != self.to_state))

    def ends(self, width: int) -> tuple[NDArray, NDArray]:
        """The sources and the targets, each as level·width + state."""
        return self.level * width + self.state, self.to_level * width + self.to_state


def joined(parts: Iterable[Iterable[Any]]) -> Transitions:
    """All the parts in one. The five columns of a part broadcast against each other."""
    parts = [tuple(part) for part in parts]
    grids = [np.broadcast(*part) for part in parts]
    size = sum(grid.size for grid in grids)
    columns: list[Any] = [*np.empty((4, size), np.int64), np.empty(size)]
    done = 0
    for part, grid in zip(parts, grids, strict=True):
        for column, values in zip(columns, part, strict=True):
            column[done : done + grid.size].reshape(grid.shape)[...] = values
        done += grid.size
    return Transitions(*columns)


def far_level(repeats_from: int) -> int:
    """A repeating level so high that its jumps end above half of it, and its fixed targets below."""
    return 2 * repeats_from + 10**7


class Verifier(Protocol):
    def covers(self, level: float) -> bool:
        """Whether there is nothing more to read up to this level."""

    def __call__(self, level: float) -> None:
        """Read the rules up to this level, and raise an error if they do not repeat."""


class Listing:
    """The `events` out of each state of some `Rules`. One that leads back to its state is left out, unless `loops`.

    None leaves a level outside the open interval `rules.free`, and any that would pass an end of it stops there.
    """

    def __init__(self, rules: Any, events: Events, *, vectorised: bool = False, loops: bool = False) -> None:
        self._phases, self._edge, self._free, self._verify = (
            rules.phases,
            rules.repeats_from,
            rules.free,
            rules.verify,
        )
        self._events, self._vectorised, self._loops = events, vectorised, loops
        self._end = math.inf if rules.free[1] is None else rules.free[1] + rules.reflecting
        self._known = 0, joined([])  # those out of the first so many levels

    def _read(self, low: int, high: int) -> Transitions:
        index = {phase: i for i, phase in enumerate(self._phases)}
        rows = [
            (n, i, level, index[to], rate)
            for n in ([np.arange(low, high)] if self._vectorised else range(low, high))
            for phase, i in index.items()
            for level, to, rate in self._events(n, phase)
        ]
        found = joined(rows if self._vectorised else [np.array(rows, float).reshape(-1, 5).T])
        real = self._loops | (found.level != found.to_level) | (found.state != found.to_state)
        return found.where(real & (found.rate > 0))

    def _stopped(self, found: Transitions) -> Transitions:
        low, high = self._free
        if low < 0 and high is None:
            return found
        found = found._replace(to_level=found.to_level.clip(low, high))
        return found if self._loops or self._end == high else found.without_loops()

    def at(self, low: int, high: int) -> Transitions:
        """Those out of the levels from `low` to below `high`, each read from the rules."""
        return self._stopped(self._read(max(low, self._free[0] + 1), int(min(high, self._end))))

    @cached_property
    def repeating(self) -> tuple[Transitions, Transitions]:
        """Those of every repeating level: jumps, stated as from level 0, and those to fixed levels."""
        assert self._edge is not None
        far = far_level(self._edge)
        found = self._read(far, far + 1)
        jumps = found.to_level > far // 2
        found = found._replace(level=0 * found.level, to_level=found.to_level - far * jumps)
        fixed = found.where(~jumps)
        return found.where(jumps), fixed._replace(to_level=fixed.to_level.clip(*self._free))

    def below(self, levels: int) -> Transitions:
        """All those out of the levels below `levels`."""
        levels = int(min(levels, self._end))
        if self._verify is not None:
            self._verify(levels)
        if self._vectorised:
            return self.at(0, levels)
        edge, (known, found) = min(levels, levels if self._edge is None else self._edge), self._known
        if known < edge:
            self._known = known, found = edge, joined([found, self.at(known, edge)])
        if edge == levels:
            return found if known == edge else found.where(found.level < edge)
        n, (jumps, fixed) = np.arange(edge, levels)[:, None], self.repeating
        found = self._stopped(
            joined([found, (n, jumps.state, jumps.to_level + n, *jumps[3:]), (n, *fixed[1:])])
        )
        return found if self._loops or not len(fixed.rate) else found.without_loops()
