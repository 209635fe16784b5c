"""The Markov chain that a model's rules define, with each stage of a phase-type clock as a state."""

import math
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from transient.model.rules import Rules
from transient.model.transitions import Transitions, joined


class Chain:
    """States are pairs (level, state), where state < `width` stands for a phase and a stage of its clock."""

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        laws = [rules.clocks[i].law._phase_type if i >= 0 else None for i in rules.running.tolist()]
        assert rules.general_law is None
        self._entry = [np.ones(1) if law is None else law[0] for law in laws]
        self._stages = {i: law[1] for i, law in enumerate(laws) if law is not None}
        sizes = [len(entry) for entry in self._entry]
        self.width = sum(sizes)
        self._first = np.cumsum([0, *sizes[:-1]])
        self.phase_of = np.repeat(np.arange(len(sizes)), sizes)

    def expand(self, joint: NDArray) -> NDArray:
        """Spread [..., phase] over [..., state], with the clocks started afresh."""
        return joint[..., self.phase_of] * np.concatenate(self._entry)

    def collapse(self, states: NDArray, axis: int = -1) -> NDArray:
        """Sum the states along this axis into phases."""
        return states if self.width == len(self._entry) else np.add.reduceat(states, self._first, axis=axis)

    def _staged(self, moves: Transitions, rings: Transitions, levels: NDArray) -> Transitions:
        """The transitions among states that these among phases make, with the stages' own at these levels."""
        parts, running = [], self.rules.running
        for events in (moves, rings):
            pairs = events.state * len(running) + events.to_state
            for pair in np.unique(pairs).tolist():
                (i, j), chosen = divmod(pair, len(running)), events.where(pairs == pair)
                leaving = -self._stages[i].sum(axis=1) if events is rings else np.ones(len(self._entry[i]))
                if events is moves and running[i] == running[j]:
                    k = m = np.arange(len(leaving))
                    shares = leaving
                else:
                    k, m = np.flatnonzero(leaving > 0)[:, None, None], np.flatnonzero(self._entry[j])[:, None]
                    shares = leaving[k] * self._entry[j][m]
                level, _, to_level, _, rate = (column[:, None] if k is m else column for column in chosen)
                parts.append((level, self._first[i] + k, to_level, self._first[j] + m, rate * shares))
        for i, stages in self._stages.items():
            (k, m), n = np.nonzero(stages > 0), levels[:, None]
            parts.append((n, self._first[i] + k, n, self._first[i] + m, stages[k, m]))
        return joined(parts)

    @cached_property
    def repeating(self) -> tuple[Transitions, Transitions]:
        """The transitions of every repeating level: jumps, stated as from level 0, and those to fixed levels."""
        (jumps, fixed), rules = self.rules.listed_moves.repeating, self.rules
        if not rules.clocks:
            return jumps, fixed
        rung, zero = rules.listed_rings.repeating, np.zeros(1, int)
        return self._staged(jumps, rung[0], zero).without_loops(), self._staged(fixed, rung[1], zero[:0])

    def transitions(self, levels: int) -> Transitions:
        """Every transition out of the levels below `levels`."""
        moves = self.rules.listed_moves.below(levels)
        if not self.rules.clocks:
            return moves
        return self._staged(moves, self.rules.listed_rings.below(levels), np.arange(levels)).without_loops()

    def ceiling(self, started: int) -> float:
        """The number of levels that can be reached from the first `started`; it may be infinite."""
        rules = self.rules
        if rules.capacity is not None:
            return max(rules.capacity + 1, started)
        if rules.repeats_from is None or rules.vectorised or (self.repeating[0].to_level > 0).any():
            return math.inf
        return max(started, int(self.transitions(rules.repeats_from + 1).to_level.max(initial=0)) + 1)

    def as_rules(self) -> Rules:
        """The same chain as rules without clocks, whose phases are the states 0, 1, 2, …"""
        rules = self.rules

        @lru_cache(maxsize=1)
        def leaving(n: int) -> list[tuple]:
            events = (listing.at(n, n + 1) for listing in (rules.listed_moves, rules.listed_rings))
            found = self._staged(next(events), next(events), np.array([n]))
            return list(zip(*(column.tolist() for column in found[1:]), strict=True))

        def moves(n: int, state: int) -> list[tuple]:
            return [move[1:] for move in leaving(n) if move[0] == state]

        return Rules(
            tuple(range(self.width)),
            moves,
            rules.repeats_from,
            capacity=rules.capacity,
            free=rules.free,
            verify=rules.verify,
        )
