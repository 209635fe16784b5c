"""The transforms of any chain whose levels repeat or end: the solution x of x(sI - Q) = start.

No level is cut off. The repeating levels are solved in closed form (`tail`), which leaves a finite
system whose top block has a few more rates (`front`). Like a continued fraction, the elimination
begins lower down when the states above are shown to lie far below the last digit.
"""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from transient.engines.rules.tail import Excursions, Tail
from transient.model.chain import Chain
from transient.numerics import kernels
from transient.numerics.bandwidth import cycle_bandwidth
from transient.numerics.elimination import Front
from transient.numerics.kernels.reduction import times
from transient.numerics.series import evaluate, jet, padded, powers
from transient.numerics.wiener_hopf import inverse

_ROOM = 2**22  # numbers held at once
_UNSEEN = 1e-36  # a chance so small that it changes no digit, even of a second moment


def _by_node(matrices: NDArray) -> NDArray:
    """matrices[node, row, column] as the weights of a convolution."""
    return matrices.transpose(1, 2, 0)[None]


class Layout:
    """A chain cut into `levels` lower levels and, unless it has a capacity, the `tail` of blocks above them.

    The last of the lower levels make the tail's block 0.
    """

    def __init__(self, chain: Chain) -> None:
        rules, self.width = chain.rules, chain.width
        self.tail, self.rows, self.columns = None, np.zeros(0, int), np.zeros(0, int)
        if rules.capacity is not None:
            self.levels = rules.capacity + 1
            moves = chain.transitions(self.levels)
        else:
            assert rules.repeats_from is not None
            self.tail = tail = Tail(chain)
            moves = chain.transitions(rules.repeats_from + tail.levels)
            reached = np.append(moves.to_level[moves.level < rules.repeats_from], tail.targets // self.width)
            self.levels = max(rules.repeats_from + tail.levels, int(reached.max(initial=0)) + 1)
            if self.levels > rules.repeats_from + tail.levels:
                moves = chain.transitions(self.levels)
        self.count = self.levels * self.width
        source, target = moves.level * self.width + moves.state, moves.to_level * self.width + moves.to_state
        self.fastest = float(np.bincount(source, moves.rate, 1).max())
        self.birth_death = self.width == 1 and bool((np.abs(target - source) == 1).all())
        inside = target < (self.count if self.tail else np.inf)
        self.source, self.target, self.rate = source[inside], target[inside], moves.rate[inside]
        if self.tail:
            self.foot = self.count - tail.size
            self.birth_death &= not len(tail.targets)
            self.rows = self.foot + np.flatnonzero(tail.up.any(axis=1))
            self.entered = np.flatnonzero(tail.down.any(axis=0))
            self.columns = np.union1d(self.foot + self.entered, tail.targets)
        # What the tail adds depends on the node: from these rows and the start, to these columns and the loss.
        rows, columns = np.meshgrid(
            np.append(self.rows, -1), np.append(self.columns, self.count), indexing="ij"
        )
        added = np.arange(rows.size if self.tail else 0)
        self.front = Front(
            self.count,
            np.append(self.source, rows.flat[added]),
            np.append(self.target, columns.flat[added]),
            np.append(self.rate, np.ones(len(added))),
            np.append(np.full(len(self.rate), -1), added),
        )

    def landing(self, returns: NDArray, exits: NDArray) -> NDArray:
        """Merge rates into block 0 and to exits, [node, row, …], as [row, `columns` and the loss, node]."""
        assert self.tail
        out = np.zeros((returns.shape[1], len(self.columns) + 1, len(returns)), returns.dtype)
        out[:, self.columns.searchsorted(self.foot + self.entered)] = returns.transpose(1, 2, 0)[
            :, self.entered
        ]
        out[:, self.columns.searchsorted([*self.tail.targets, self.count])] += exits.transpose(1, 2, 0)
        return out

    def solve(self, s: NDArray, start: NDArray, levels: int, above: Excursions | None) -> NDArray:
        """x[n, state, node] for at least `levels` levels, ending with a whole block if it reaches block 0."""
        if self.tail is None or above is None:
            keep = min(levels, self.levels) * self.width
            return self.front.solve(s, start.ravel(), None, keep, self.count).reshape(-1, self.width, len(s))
        size, higher = self.tail.size, start.ravel()[self.count :]
        started, rows = -(-len(higher) // size), self.rows - self.foot
        extra = np.zeros((len(rows) + 1, len(self.columns) + 1, len(s)), s.dtype)
        extra[:-1] = self.landing(above.returns[:, rows], above.exits[:, rows])
        # The chance of reaching each block from a start in it or above, from the highest block down.
        reach = np.empty((started, 1, size, len(s)), s.dtype)
        if started:
            reach[:] = padded(higher, started * size).reshape(-1, 1, size, 1)
            forced = started - int(higher.astype(bool).argmax()) // size
            kernels.convolve(reach[::-1], None, _by_node(above.fall), 1, forced)
            first, every = (x.transpose(2, 0, 1) for x in (reach[0], reach.sum(axis=0)))
            extra[-1:] = self.landing(times(first, above.fall), times(every, above.leave))
        keep = levels * self.width if levels * self.width <= self.foot else self.count
        lower = self.front.solve(s, start.ravel()[: self.count], extra.reshape(-1, len(s)), keep, self.count)
        if levels > self.levels:
            return self.extend(lower, above.rise, levels, reach, above.stay)
        return lower.reshape(-1, self.width, len(s))

    def extend(
        self,
        lower: NDArray,
        rise: NDArray,
        levels: int,
        reach: NDArray | None = None,
        stay: NDArray | None = None,
    ) -> NDArray:
        """Continue lower[state, node] by x_j = x_{j-1}·rise + reach[j-1]·stay, as [n, state, node]."""
        size, nodes = rise.shape[1], len(rise)
        x = np.empty(
            (self.count + max(-(-(levels * self.width - self.count) // size), 0) * size, nodes), lower.dtype
        )
        x[: self.count], blocks, forced = lower, x[self.foot :].reshape(-1, 1, size, nodes), 1
        if reach is not None and stay is not None and len(reach):
            forced += len(reach)
            kernels.convolve(blocks[1:forced], reach, _by_node(stay), 0, 0)
        kernels.convolve(blocks, None, _by_node(rise), 1, forced)
        return x.reshape(-1, self.width, nodes)

    def jets(self, x: NDArray, above: Excursions | None) -> NDArray:
        """Σ_n (1, n, n(n-1))·x_n over all levels, given those up to a block that no start is above."""
        total = jet(x.sum(axis=1))
        if self.tail is None or above is None:
            return total
        block, n = x[-self.tail.levels :].reshape(self.tail.size, -1), len(x)
        mass, height, square = np.einsum("ij,jik->kj", block, above.sums)
        return total + np.array([mass, n * mass + height, n * (n - 1) * mass + (2 * n - 1) * height + square])

    def horizon(self, s: NDArray, start: NDArray, levels: int) -> int | None:
        """A level below block 0 whose moves cannot affect the first `levels` levels at these nodes, if any.

        The flow past a level at the least real part of s bounds that at every node.
        """
        least, last = s.real.min(keepdims=True), self.levels - (self.tail.levels if self.tail else 0)
        levels, top = max(levels, len(start)), 2 * max(levels, len(start)) + 64
        up = self.target > self.source
        source, target, rate = self.source[up], self.target[up] // self.width, self.rate[up]
        while least[0] > 0 and 4 * top < 3 * last:
            x = padded(self.below(least, start, top, top).ravel(), self.count)
            arriving = np.bincount(target, x[source] * rate, top + 1)
            beyond = np.cumsum(arriving[::-1])[::-1][levels : top + 1]
            if beyond[-1] <= (unseen := _UNSEEN * min(beyond[0], 1)):
                return levels + int(np.argmax(beyond <= unseen))
            top *= 2
        return None

    def below(self, s: NDArray, start: NDArray, levels: int, horizon: int) -> NDArray:
        """x[n, state, node] for the first `levels` levels, given their `horizon`."""
        x = self.front.solve(s, start.ravel(), None, levels * self.width, horizon * self.width)
        return x.reshape(levels, self.width, len(s))

    def by_parts(self, s: NDArray, levels: int, compute: Callable[[slice], NDArray]) -> NDArray:
        """Join compute(part) along the nodes, for parts small enough to bound the memory."""
        each = 3 * levels * self.width
        each += 24 * self.tail.size**2 if self.tail else 0
        parts = -(-len(s) // max(_ROOM // each, 1))
        step = -(-len(s) // parts)
        results = [compute(slice(first, first + step)) for first in range(0, len(s), step)]
        return results[0] if len(results) == 1 else np.concatenate(results, axis=-1)


_LAYOUTS: "WeakKeyDictionary[Chain, Layout]" = WeakKeyDictionary()


def layout_of(chain: Chain) -> Layout:
    """The chain's layout, which is built once."""
    if chain not in _LAYOUTS:
        _LAYOUTS[chain] = Layout(chain)
    return _LAYOUTS[chain]


def transform(chain: Chain, s: NDArray, start: NDArray, n_max: int) -> NDArray:
    """The transforms of the probabilities, [n, state, node], from start[level, state].

    Whatever goes above the capacity, if there is one, is lost.
    """
    layout = layout_of(chain)

    def compute(part: slice) -> NDArray:
        above = layout.tail.excursions(s[part]) if layout.tail else None
        x = layout.solve(s[part], start, n_max + 1, above)
        return x[: n_max + 1] if len(x) > n_max else padded(x, n_max + 1)

    if not len(s):
        return np.zeros((n_max + 1, chain.width, 0), s.dtype)
    if horizon := layout.horizon(s, start, n_max + 1):
        return layout.by_parts(s, n_max + 1, lambda part: layout.below(s[part], start, n_max + 1, horizon))
    return layout.by_parts(s, max(len(start), n_max + 1), compute)


def moments(chain: Chain, s: NDArray, start: NDArray) -> NDArray:
    """The transforms of E[N] and E[N(N-1)], [2, node]."""
    layout = layout_of(chain)
    levels = max(len(start), layout.levels)

    def compute(part: slice) -> NDArray:
        above = layout.tail.excursions(s[part], sums=True) if layout.tail else None
        return layout.jets(layout.solve(s[part], start, levels, above), above)[1:]

    if top := layout.horizon(s, start, len(start) + 2):
        return layout.by_parts(
            s, top, lambda part: jet(layout.below(s[part], start, top, top).sum(axis=1))[1:]
        )
    return layout.by_parts(s, levels, compute)


def pgf(chain: Chain, s: NDArray, start: NDArray, z: NDArray) -> NDArray:
    """Σ_n z^n x_n, [state, node], with one z per node."""
    layout = layout_of(chain)
    levels, tail = max(len(start), layout.levels), layout.tail

    def compute(part: slice) -> NDArray:
        above = tail.excursions(s[part]) if tail else None
        x = layout.solve(s[part], start, levels, above)
        if tail is None or above is None:
            return evaluate(x, z[part])
        block = x[-tail.levels :].reshape(tail.size, -1).T[:, None]
        step = powers(z[part], tail.levels + 1)[-1, :, None, None] * above.rise
        rest = times(block, inverse(np.eye(tail.size) - step))[:, 0]
        x[-tail.levels :] = rest.T.reshape(tail.levels, layout.width, -1)
        return evaluate(x, z[part])

    return layout.by_parts(s, levels, compute) if len(s) else np.zeros((chain.width, 0), s.dtype)


def roots(chain: Chain, s: NDArray) -> NDArray:
    """The roots z for which z^n·v solves the backward equations of the repeating levels, [root, node].

    They are the eigenvalues of the passage down by one level, among the states that it can end in.
    """
    tail = layout_of(chain).tail
    entered = np.flatnonzero(tail.down.any(axis=0)) if tail else np.zeros(0, int)
    if tail is None or not len(entered) or not len(s):
        return np.zeros((len(entered), len(s)), complex)
    fall = tail.excursions(np.where(s == 0, tail.almost_zero, s)).fall
    below = np.broadcast_to(np.eye(tail.size), fall.shape)
    passage = np.concatenate([below, fall], axis=1)[:, entered + tail.width][..., entered]
    found = np.isfinite(passage).all(axis=(1, 2))
    values = np.full((len(s), len(entered)), np.nan, complex)
    values[found] = np.linalg.eigvals(passage[found])
    return np.take_along_axis(values, np.abs(values).argsort(axis=1), axis=1).T


def bandwidth(chain: Chain, t: NDArray, start: NDArray) -> NDArray:
    """The highest angular frequency that can be visible at each time; see `transient.numerics.bandwidth`.

    Rules may lead through every one of the lower states in turn, or down from the start. In the repeating
    levels only the phases can keep time. A birth-and-death chain has no cycles at all.
    """
    layout = layout_of(chain)
    levels = len(start) if layout.birth_death else max(layout.levels, len(start))
    return cycle_bandwidth(t, (levels + 1) * layout.width, layout.fastest)
