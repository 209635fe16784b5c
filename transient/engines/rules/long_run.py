"""Whether a chain settles, and where, when it starts at level 0 in its first state.

Far up, the phases make a chain of their own. Each closed class of it has a mean rate of climbing and one of
falling, whose ratio is its load, and the levels come back down if that is below one (Neuts, 1981) or if the
class has a jump to a fixed level. Only classes that the queue can reach at any height count. The steady state
is then that of the lower levels, with the excursions above them censored, continued by π_j = π_{j-1} R.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transient.engines.rules.blocks import layout_of
from transient.model.base import Equilibrium
from transient.model.chain import Chain
from transient.model.stability import LOAD_ROUNDING, ManyLimitsError, UnstableError
from transient.numerics.elimination import Front
from transient.numerics.series import padded


def _graph(count: int, source: NDArray, target: NDArray) -> Any:
    from scipy.sparse import csr_array

    return csr_array(
        (np.ones(len(source)), (source.astype(np.int32), target.astype(np.int32))), shape=(count, count)
    )


def closed_classes(count: int, source: NDArray, target: NDArray) -> list[NDArray]:
    """The states of each closed class, in ascending order."""
    from scipy.sparse.csgraph import connected_components

    _, label = connected_components(_graph(count, source, target), connection="strong")
    closed = np.flatnonzero(~np.isin(label, label[source[label[source] != label[target]]]))
    closed = closed[np.argsort(label[closed], kind="stable")]
    return np.split(closed, np.flatnonzero(np.diff(label[closed])) + 1)


def _stationary(states: NDArray, source: NDArray, target: NDArray, rate: NDArray) -> NDArray:
    """The stationary distribution of the closed class `states`, which are in ascending order."""
    inside = np.isin(source, states)
    source, target = states.searchsorted(source[inside]), states.searchsorted(target[inside])
    return Front(len(states), source, target, rate[inside]).stationary()


class LongRun:
    """The `load` of a chain whose levels repeat or end, and either its steady state or the `obstacle` to one."""

    def __init__(self, chain: Chain) -> None:
        from scipy.sparse.csgraph import breadth_first_order

        self._layout = layout = layout_of(chain)
        tail, self._above, self._moves = layout.tail, None, (layout.source, layout.target, layout.rate)
        if tail is not None:
            with np.errstate(under="ignore"):
                self._above = above = tail.excursions(np.array([tail.almost_zero]), sums=True)
            rows = layout.rows - layout.foot
            extra = layout.landing(above.returns[:, rows], above.exits[:, rows])[..., 0]
            i, j = np.nonzero(extra[:, :-1])
            added = layout.rows[i], layout.columns[j], extra[i, j]
            self._moves = tuple(map(np.append, self._moves, added))  # type: ignore[assignment]
        reached = np.zeros(layout.count, bool)
        reached[breadth_first_order(_graph(layout.count, *self._moves[:2]), 0, return_predecessors=False)] = (
            True
        )
        self._closed = [
            states for states in closed_classes(layout.count, *self._moves[:2]) if reached[states[0]]
        ]
        self.load = 0.0
        self.obstacle: type[UnstableError] | None = ManyLimitsError if len(self._closed) > 1 else None
        if tail is None:
            return

        high = seen = reached[layout.foot :]
        for step in range(2 * tail.size + 1):  # to pass more blocks than a block has states takes a cycle
            high = (above.rise[0, high] > 0).any(axis=0)
            seen = high if step <= tail.size else seen | high
        loads = _loads(chain, np.flatnonzero(seen) % chain.width)
        binding = [load for load, cleared in loads if not cleared]
        self.load = max(binding or [load for load, _ in loads], default=0.0)
        trapped = (extra[:, -1] > 1e-25 * tail.up[rows].sum(axis=1))[reached[layout.rows]].any()
        if binding and self.load >= 1:
            self.obstacle = UnstableError
        elif trapped:
            self.obstacle = ManyLimitsError

    def equilibrium(self, n_max: int) -> Equilibrium:
        """The steady state as [n, state], with its mean and variance."""
        layout, states = self._layout, self._closed[0]
        lower = np.zeros((layout.count, 1))
        lower[states, 0] = _stationary(states, *self._moves)
        mass, first, second = layout.jets(lower.reshape(-1, layout.width, 1), self._above)[:, 0]
        joint, mean = (lower / mass).reshape(-1, layout.width), first / mass
        if self._above is not None:
            joint = layout.extend(lower / mass, self._above.rise, n_max + 1)[..., 0]
        return padded(joint, n_max + 1), mean, second / mass + mean - mean**2


def _loads(chain: Chain, visited: NDArray) -> list[tuple[float, bool]]:
    """For each closed class of `visited` phases, its load and whether it jumps to a fixed level."""
    jumps, fixed = chain.repeating
    loads = []
    for states in closed_classes(chain.width, jumps.state, jumps.to_state):
        if np.isin(states, visited).any():
            shares = np.zeros(chain.width)
            shares[states] = _stationary(states, jumps.state, jumps.to_state, jumps.rate)
            flow = shares[jumps.state] * jumps.rate * jumps.to_level
            up, down = float(flow[flow > 0].sum()), float(-flow[flow < 0].sum())
            load = up / down if down else math.inf if up else 0.0
            loads.append(
                (1.0 if abs(load - 1) <= LOAD_ROUNDING else load, bool(np.isin(fixed.state, states).any()))
            )
    return loads
