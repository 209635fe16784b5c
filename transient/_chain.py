"""The Markov chain that a model's rules define, with each stage of a phase-type clock as a state."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transient._rules import Rules

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Transitions(NamedTuple):
    """Parallel arrays: from (level, state) to (to_level, to_state) at `rate`. None leads back to itself."""

    level: NDArray[np.int64]
    state: NDArray[np.int64]
    to_level: NDArray[np.int64]
    to_state: NDArray[np.int64]
    rate: NDArray[np.float64]


class Chain:
    """States are pairs (level, state), where state < `width` stands for a phase and a stage of the clock."""

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self._entry = [np.ones(1)] * len(rules.phases)
        self._running = [rules.clock is not None and phase in rules.clock.phases for phase in rules.phases]
        if rules.clock is not None:
            if rules.clock.law._phase_type is None:
                raise ValueError(
                    f"{rules.clock.law!r} is not phase-type, so this queue has no forward equations; "
                    "use Exponential, Erlang, HyperExponential or PhaseType"
                )
            initial, self._stages = map(np.asarray, rules.clock.law._phase_type)
            self._entry = [initial if runs else np.ones(1) for runs in self._running]
        sizes = [len(entry) for entry in self._entry]
        self.width = sum(sizes)
        self._first = np.cumsum([0, *sizes[:-1]]).tolist()
        self._index = {phase: i for i, phase in enumerate(rules.phases)}

    def expand(self, joint: NDArray) -> NDArray:
        """Spread [..., phase] over [..., state], with the clock started afresh."""
        return np.concatenate([joint[..., i, None] * entry for i, entry in enumerate(self._entry)], axis=-1)

    def collapse(self, states: NDArray) -> NDArray:
        """Sum [..., state] into [..., phase]."""
        return np.add.reduceat(states, self._first, axis=-1)

    def _enter(self, i: int) -> Iterator[tuple[int, float]]:
        return ((self._first[i] + k, share) for k, share in enumerate(self._entry[i].tolist()) if share)

    def _leaving(self, n: int, i: int) -> Iterator[tuple[int, int, int, float]]:
        """Yield (state, to_level, to_state, rate) for level n and the i-th phase."""
        phase, first, stages = self.rules.phases[i], self._first[i], len(self._entry[i])
        for level, to_phase, rate in self.rules.moves(n, phase):
            j = self._index[to_phase]
            for k in range(stages):
                if self._running[i] and self._running[j]:
                    yield first + k, level, self._first[j] + k, rate
                else:
                    yield from ((first + k, level, to, rate * share) for to, share in self._enter(j))
        if self.rules.clock is not None and self._running[i]:
            level, to_phase = self.rules.clock.rings(n, phase)
            for k, row in enumerate(self._stages):
                yield from ((first + k, n, first + m, row[m]) for m in np.flatnonzero(row > 0))
                if (end := -row.sum()) > 0:
                    entered = self._enter(self._index[to_phase])
                    yield from ((first + k, level, to, end * share) for to, share in entered)

    def _listed(self, levels: range) -> Transitions:
        rows = [(n, *move) for n in levels for i in range(len(self._entry)) for move in self._leaving(n, i)]
        table = np.array([row for row in rows if row[4] > 0 and row[:2] != row[2:4]], float).reshape(-1, 5)
        level, state, to_level, to_state = table[:, :4].T.astype(np.int64)
        return Transitions(level, state, to_level, to_state, table[:, 4])

    @cached_property
    def repeating(self) -> tuple[Transitions, Transitions]:
        """The transitions of every repeating level: jumps, stated as from level 0, and those to fixed levels."""
        far = self.rules.far
        moves = self._listed(range(far, far + 1))
        jumps = moves.to_level > far // 2
        moves = moves._replace(level=0 * moves.level, to_level=moves.to_level - far * jumps)
        return Transitions._make(x[jumps] for x in moves), Transitions._make(x[~jumps] for x in moves)

    def transitions(self, levels: int) -> Transitions:
        """Every transition out of the levels below `levels`."""
        edge = self.rules.repeats_from
        if edge is None or levels <= edge:
            return self._listed(range(levels))
        parts = [self._listed(range(edge))]
        n = np.arange(edge, levels)[:, None]
        for moves, offset in zip(self.repeating, (n, 0 * n), strict=True):
            copies = np.broadcast_arrays(n, moves.state, moves.to_level + offset, moves.to_state, moves.rate)
            real = (copies[0] != copies[2]) | (copies[1] != copies[3])
            parts.append(Transitions(*(x[real] for x in copies)))
        return Transitions(*map(np.concatenate, zip(*parts, strict=True)))

    def generator(self, levels: int) -> "csr_array":
        """The generator on the levels below `levels`, with one last state that collects whatever escapes.

        State (n, state) has the index n·width + state.
        """
        from scipy.sparse import csr_array

        moves, sink = self.transitions(levels), levels * self.width
        rows = moves.level * self.width + moves.state
        columns = np.minimum(moves.to_level * self.width + moves.to_state, sink)
        entries = np.append(moves.rate, -moves.rate), (np.append(rows, rows), np.append(columns, rows))
        return csr_array(entries, shape=(sink + 1, sink + 1))
