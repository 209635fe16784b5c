"""The states of c servers with a phase-type law: how many are in each of its m phases.

A state lists the phases other than the first, which the rest of the busy servers are in. Shorter lists come first,
so that b busy servers have the first C(b + m - 1, b) states, whatever b is.
"""

import math
from bisect import bisect_right
from functools import lru_cache, partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transient.engines.forward.ladder import Rung
from transient.model import Law
from transient.model.transitions import joined

MOST_STATES = 2_000  # a level
MOST_SERVERS = 500


def count(phases: int, servers: int) -> int:
    """The states of a level at which so many servers are busy."""
    return math.comb(servers + phases - 1, servers)


def most_phases(servers: float) -> int:
    """The most phases that a law may have at so many servers."""
    if servers > MOST_SERVERS:
        return 0
    return bisect_right(range(1, MOST_STATES + 1), MOST_STATES, key=partial(count, servers=int(servers)))


class Configurations(NamedTuple):
    """The transitions of the levels 0 to c + 1, and fresh[busy, state] for services that have all just begun."""

    rungs: list[Rung]
    fresh: NDArray

    def expand(self, first: int, p: NDArray) -> NDArray:
        """[level, state] from the probabilities p of the levels from `first` on."""
        return p[:, None] * self.fresh[np.minimum(first + np.arange(len(p)), len(self.fresh) - 1)]


@lru_cache(maxsize=4)
def configurations(law: Law, servers: int) -> Configurations:
    """Those of so many servers with this law."""
    assert law._phase_type is not None
    initial, generator = law._phase_type
    m, exits = len(initial), np.array([-math.fsum(row) for row in generator])
    exits[exits < -1e-14 * generator.diagonal()] = 0
    lists = [one for busy in range(servers + 1) for one in combinations_with_replacement(range(1, m), busy)]
    index, others = {one: i for i, one in enumerate(lists)}, lists[: count(m, servers - 1)]
    # joins[rest, phase] is the state with one more server in that phase, and held[rest, phase] counts the others there.
    joins = np.array(
        [[i, *(index[tuple(sorted((*one, j)))] for j in range(1, m))] for i, one in enumerate(others)]
    )
    held = np.array([np.bincount(np.array(one, int), minlength=m) for one in others])
    (before, after), begins, ends = np.nonzero(generator > 0), np.flatnonzero(initial), np.flatnonzero(exits)
    rungs, fresh = [], np.zeros((servers + 1, len(lists)))
    fresh[0, 0] = 1
    for n in range(servers + 2):
        busy = min(n, servers)
        states, rest = (
            np.arange(count(m, busy))[:, None],
            np.arange(count(m, busy - 1) if busy else 0)[:, None],
        )
        into, there = joins[: len(rest)], held[: len(rest)] + 1
        there[:, 0] = busy - held[: len(rest)].sum(axis=1)
        parts: list[tuple] = [
            (0, into[:, before], 0, into[:, after], there[:, before] * generator[before, after])
        ]
        ending = there[:, ends] * exits[ends]
        if n > servers:
            parts.append(
                (0, into[:, ends, None], -1, into[:, None, begins], ending[..., None] * initial[begins])
            )
        else:
            parts.append((0, into[:, ends], -1, rest, ending))
        if n < servers:
            higher = joins[: len(states), begins]
            parts.append((0, states, 1, higher, initial[begins]))
            np.add.at(fresh[n + 1], higher, fresh[n, states] * initial[begins])
        else:
            parts.append((0, states, 1, states, 1.0))
        rungs.append(Rung(joined(parts), len(states)))
    return Configurations(rungs, fresh)
