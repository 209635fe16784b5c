"""Whether a chain settles, and where, when it starts at level 0 in its first state.

Far up, the phases make a chain of their own. Each closed class of it has a mean rate of climbing and one of
falling, whose ratio is its load, and the levels come back down if that is below one (Neuts, 1981) or if the
class has a jump to a fixed level. Only classes that the queue can reach at any height count. The steady state
is then that of the lower levels, with the excursions above them censored, continued by π_j = π_{j-1} R.
"""

import math

import numpy as np
from numpy.typing import NDArray

from transient.engines.rules.blocks import layout_of
from transient.model.base import Equilibrium
from transient.model.chain import Chain
from transient.numerics.elimination import Front
from transient.numerics.series import padded
from transient.results.steady import ManyLimitsError, UnstableError

_NONE = np.zeros(0, int)
_ROUNDING = 1e-14  # a load so close to one is one


def _classes(count: int, source: NDArray, target: NDArray) -> tuple[NDArray, list[NDArray]]:
    """Which states can be reached from state 0, and the states of each closed class."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    ends = source.astype(np.int32), target.astype(np.int32)
    graph = csr_array((np.ones(len(source)), ends), shape=(count, count))
    reached = np.zeros(count, bool)
    reached[breadth_first_order(graph, 0, return_predecessors=False)] = True
    _, label = connected_components(graph, connection="strong")
    closed = np.flatnonzero(~np.isin(label, label[source[label[source] != label[target]]]))
    closed = closed[np.argsort(label[closed], kind="stable")]
    return reached, np.split(closed, np.flatnonzero(np.diff(label[closed])) + 1)


def _stationary(states: NDArray, source: NDArray, target: NDArray, rate: NDArray) -> NDArray:
    """The stationary distribution of the closed class `states`, which are in ascending order."""
    inside = np.isin(source, states)
    source, target = states.searchsorted(source[inside]), states.searchsorted(target[inside])
    return Front(len(states), source, target, rate[inside], _NONE, _NONE).stationary()


class LongRun:
    """The `load` of a chain with repeating levels, and either its steady state or the `obstacle` to one."""

    def __init__(self, chain: Chain) -> None:
        self._layout = layout = layout_of(chain)
        tail = layout.tail
        assert tail is not None
        with np.errstate(under="ignore"):
            self._above = above = tail.excursions(np.array([tail.almost_zero]), sums=True)
        rows = layout.rows - layout.foot
        extra = layout.landing(above.returns[:, rows], above.exits[:, rows])[..., 0]
        i, j = np.nonzero(extra[:, :-1])
        source, target = np.append(layout.source, layout.rows[i]), np.append(layout.target, layout.columns[j])
        self._moves = source, target, np.append(layout.rate, extra[i, j])
        reached, closed = _classes(layout.count, source, target)
        self._closed = [states for states in closed if reached[states[0]]]

        high = seen = reached[layout.foot :]
        for step in range(2 * tail.size + 1):  # to pass more blocks than a block has states takes a cycle
            high = (above.rise[0, high] > 0).any(axis=0)
            seen = high if step <= tail.size else seen | high
        loads = _loads(chain, np.flatnonzero(seen) % chain.width)
        binding = [load for load, cleared in loads if not cleared]
        self.load = max(binding or [load for load, _ in loads], default=0.0)
        trapped = (extra[:, -1] > 1e-25 * tail.up[rows].sum(axis=1))[reached[layout.rows]].any()
        self.obstacle: type[UnstableError] | None = None
        if binding and self.load >= 1:
            self.obstacle = UnstableError
        elif trapped or len(self._closed) > 1:
            self.obstacle = ManyLimitsError

    def equilibrium(self, n_max: int) -> Equilibrium:
        """The steady state as [n, state], with its mean and variance."""
        layout, states = self._layout, self._closed[0]
        lower = np.zeros((layout.count, 1))
        lower[states, 0] = _stationary(states, *self._moves)
        mass, first, second = layout.jets(lower.reshape(-1, layout.width, 1), self._above)[:, 0]
        rise, mean = self._above.rise, first / mass
        joint = layout.extend(lower / mass, rise, rise[:, :0], n_max + 1)[..., 0]
        return padded(joint, n_max + 1), mean, second / mass + mean - mean**2


def _loads(chain: Chain, visited: NDArray) -> list[tuple[float, bool]]:
    """For each closed class of `visited` phases, its load and whether it jumps to a fixed level."""
    jumps, fixed = chain.repeating
    loads = []
    for states in _classes(chain.width, jumps.state, jumps.to_state)[1]:
        if np.isin(states, visited).any():
            shares = np.zeros(chain.width)
            shares[states] = _stationary(states, jumps.state, jumps.to_state, jumps.rate)
            flow = shares[jumps.state] * jumps.rate * jumps.to_level
            up, down = float(flow[flow > 0].sum()), float(-flow[flow < 0].sum())
            load = up / down if down else math.inf if up else 0.0
            loads.append(
                (1.0 if abs(load - 1) < _ROUNDING else load, bool(np.isin(fixed.state, states).any()))
            )
    return loads
