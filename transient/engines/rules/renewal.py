"""The transforms of any rules with general clocks whose levels repeat or end: p(s) = start·(I - K(s))⁻¹·E(s).

No level is cut off. From some level on, K is block Toeplitz, and its Wiener-Hopf factors say where an excursion above
that level comes back down. That leaves a finite system, which `Front` solves. The loss of a row, 1 - K1 = sE1, is
known without subtraction, so the solution keeps its relative accuracy as s → 0.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from transient.engines.rules.regenerations import Entries, Regenerations, paces
from transient.model.rules import Rules
from transient.numerics import kernels
from transient.numerics.elimination import Front
from transient.numerics.series import evaluate, jet, padded
from transient.numerics.wiener_hopf import Factors, factorise, inverted, times

MOST_UNKNOWNS = 600  # in the shorter factor

_FOREVER = 1e-150  # s for the steady state, over the fastest rate


class TooWideError(ValueError):
    """Both Wiener-Hopf factors are too long to find."""


def _summing(groups: NDArray, count: int) -> Any:
    """The matrix that sums entries by their group."""
    return sparse.csr_array(
        (np.ones(len(groups)), (groups, np.arange(len(groups)))), shape=(count, len(groups))
    )


def _sum(matrix: Any, values: NDArray) -> NDArray:
    return (matrix @ np.ascontiguousarray(values).view(float)).view(complex)


def _factorial(n: NDArray) -> NDArray:
    return np.array([n**0, n, n * (n - 1.0)])


class _Band:
    """The entries out of a repeating level: blocks by their jump, from -`below` on, and those to fixed states."""

    def __init__(self, entries: Entries, far: int, fixed_below: int, high: NDArray, width: int) -> None:
        place, (level, phase) = np.full(width, -1), np.divmod(entries.column, width)
        place[high] = np.arange(len(high))
        self._entries, self._jump, row = entries, level >= fixed_below, place[entries.row % width]
        jumps = level[self._jump] - far
        self.below, self.above = -int(jumps.min(initial=0)), int(jumps.max(initial=0))
        self.targets, which = np.unique(entries.column[~self._jump], return_inverse=True)
        self._blocks, self._fixed = (
            (jumps + self.below, row[self._jump], place[phase[self._jump]]),
            (row[~self._jump], which),
        )
        self._size = len(high)

    def at(self, weights: NDArray) -> tuple[NDArray, NDArray]:
        """The blocks [jump, phase, phase, node], and the fixed part [phase, target, node]."""
        values, size, nodes = self._entries.at(weights), self._size, weights.shape[1]
        blocks = np.zeros((self.below + self.above + 1, size, size, nodes), complex)
        fixed = np.zeros((size, len(self.targets), nodes), complex)
        blocks[self._blocks], fixed[self._fixed] = values[self._jump], values[~self._jump]
        return blocks, fixed


class _Above(NamedTuple):
    """The repeating levels at each node."""

    factors: Factors
    total: NDArray  # the inverse of I - R(1)
    exits: NDArray  # [phase, fixed target or the loss, node]
    stays: NDArray  # the blocks of E
    fixed_stays: NDArray


class Solved(NamedTuple):
    """x = start·(I - K)⁻¹ on the lower levels, and above them the series x(z)·(I - R(z)) in its place."""

    lower: NDArray
    stays: NDArray  # the lower entries of E
    source: NDArray | None = None  # [level, 1, phase, node]
    above: _Above | None = None


class Renewal:
    """The system for rules on the first `levels` levels or, if `high` names the phases that occur there, on all."""

    def __init__(self, rules: Rules, levels: int, high: NDArray | None, terms: int, *, pruned: bool) -> None:
        self.width = width = len(rules.phases)
        self.high, self._rates = high, paces(rules, levels + (high is not None))
        self._series = Regenerations(rules, self._rates, terms, pruned=pruned)
        self.levels, self._window = (
            (levels, levels) if high is None else self._list_repeating(rules, levels, high)
        )
        self.count = self.levels * width

    def prepared(self) -> "Renewal":
        """Itself, with the lower levels listed for `solve`. That is most of the work."""
        if hasattr(self, "_front"):
            return self
        series, levels, window, count = self._series, self.levels, self._window, self.count
        high, width = self.high, self.width
        jumps, self._stays = series.listed(np.arange(count), window)
        self._rows, self._columns = (
            _summing(self._stays.row, count),
            _summing(self._stays.column, window * width),
        )
        self._jumps = inside = jumps.where(jumps.column < count)
        sources, targets = [inside.row, np.arange(count)], [inside.column, np.full(count, count)]
        # held per node
        self.numbers = len(jumps.row) + 3 * len(self._stays.row) + 2 * sum(series.counts) + 3 * count
        if high is not None:
            self._leaps = leaps = jumps.where((jumps.column >= count) & np.isin(jumps.column % width, high))
            self._crossing, row = np.unique(leaps.row, return_inverse=True)
            self._leap_places = leaps.column // width - levels, row, high.searchsorted(leaps.column % width)
            self._leap_shape = int(self._leap_places[0].max(initial=0)) + 1, len(self._crossing), len(high)
            landing = (levels - 1 - np.arange(self._band.below))[:, None] * width + high
            ends = np.meshgrid(
                np.append(self._crossing, -1),
                np.r_[landing.ravel(), self._band.targets, count],
                indexing="ij",
            )
            sources, targets = [*sources, ends[0].ravel()], [*targets, ends[1].ravel()]
            shortest = min(self._band.below, self._band.above)
            self.numbers += (
                3 * ends[0].size + 2 * int(np.prod(self._leap_shape)) + 4 * (shortest * len(high) ** 2) ** 2
            )
            self.numbers += 8 * (self._band.below + self._band.above) * len(high) ** 2
        source, target = np.concatenate(sources), np.concatenate(targets)
        self._front = Front(count, source, target, np.ones(len(source)), np.arange(len(source)))
        return self

    def _list_repeating(self, rules: Rules, edge: int, high: NDArray) -> tuple[int, int]:
        """List a level far above the boundary. Returns the number of lower levels, and of those that they can reach."""
        (moves, fixed), (rings, fixed_rings) = rules.listed_moves.repeating, rules.listed_rings.repeating
        timed = rules.keeps_clock(moves)
        every, terms = np.r_[0, moves.to_level, rings.to_level], max(self._series.counts)
        rise = self._series.farthest(moves.where(timed)) + int(every.max())
        fall = -terms * int(moves.to_level[timed].min(initial=0)) - int(every.min())
        lower = (listing.below(edge).to_level for listing in (rules.listed_moves, rules.listed_rings))
        fixed_below = int(np.r_[edge, fixed.to_level, fixed_rings.to_level, *lower].max()) + rise + 1
        far = fixed_below + fall
        self._band, self._band_stays = bands = [
            _Band(entries, far, fixed_below, high, self.width)
            for entries in self._series.listed(far * self.width + high, far + rise + 1)
        ]
        if min(self._band.below, self._band.above) * len(high) ** 2 > MOST_UNKNOWNS:
            raise TooWideError(
                "the level can both rise and fall too far while a clock runs, for its repeating rules to be solved; "
                "give repeats_from=None, which cuts the levels instead"
            )
        targets = int(np.r_[0, bands[0].targets, bands[1].targets].max()) // self.width
        levels = max(edge + self._band_stays.below, self._band.below, targets + 1)
        return levels, max(levels + rise, fixed_below) + 1

    def _repeating(self, weights: NDArray, lost: NDArray) -> _Above:
        (blocks, exits), (stays, fixed_stays) = self._band.at(weights), self._band_stays.at(weights)
        exits = np.concatenate(
            [exits, (lost * (stays.sum(axis=(0, 2)) + fixed_stays.sum(axis=1)))[:, None]], axis=1
        )
        leaving, each = exits.sum(axis=1), np.arange(len(exits))
        blocks[self._band.below, each, each] = 0
        blocks[self._band.below, each, each] = -leaving - blocks.sum(axis=(0, 2))
        rise, stay, fall = factors = factorise(-blocks, self._band.below)
        identity = np.eye(len(each))[..., None]
        gap, escape = identity - rise.sum(axis=0), 1 - fall.sum(axis=(0, 2))
        total = inverted(gap)
        # In overload I - R(1) is all but singular, so (I - R(1))·D·escape = leaving replaces one column.
        if len(nodes := np.flatnonzero(~(np.abs(escape).max(axis=0) * np.abs(total).max(axis=(0, 1)) < 1))):
            u, swap = (inverted(stay) * escape).sum(axis=1)[:, nodes], identity + 0 * gap
            column = np.abs(u).argmax(axis=0)
            gap[:, column, nodes], swap[:, column, nodes] = leaving[:, nodes], u
            total[..., nodes] = times(swap[..., nodes], inverted(gap[..., nodes]))
        return _Above(factors, total, exits, stays, fixed_stays)

    def _descend(self, y: NDArray, above: _Above) -> NDArray:
        """Divide y[level, row, phase, node] by I - G(z) in place. Returns where each row leaves those levels."""
        _, stay, fall = above.factors
        kernels.convolve(y[::-1], None, fall, 1, len(y))
        landing = np.empty((len(fall), *y.shape[1:]), complex)
        kernels.convolve(landing, y[::-1], fall, 1 - len(y), 0)
        leaving = times(times(times(y.sum(axis=0), stay), above.total), above.exits)
        return np.concatenate(
            [landing.swapaxes(0, 1).reshape(y.shape[1], len(fall) * y.shape[2], y.shape[3]), leaving], axis=1
        )

    def solve(self, s: NDArray, start: NDArray) -> Solved:
        """The solution from start[level, phase]. At s = 0 it is the limit of s times that."""
        weights = self._series.weights(s)
        lost = s if s.any() else s + _FOREVER * max(self._rates)
        start = start if s.any() else start * lost[0].real
        stays = self._stays.at(weights)
        values = [self._jumps.at(weights), lost * _sum(self._rows, stays)]
        if self.high is not None:
            above = self._repeating(weights, lost)
            leaps = np.zeros((*self._leap_shape, len(s)), complex)
            leaps[self._leap_places] = self._leaps.at(weights)
            source = (
                padded(start[self.levels :, None, self.high, None], max(len(start) - self.levels, len(leaps)))
                + 0 * s
            )
            values += [self._descend(y, above).reshape(-1, len(s)) for y in (leaps, source)]
        lower = self._front.solve(
            0 * s, start.ravel()[: self.count], np.concatenate(values), self.count, self.count
        )
        if self.high is None:
            return Solved(lower, stays)
        source[: len(leaps), 0] += np.einsum("rs,mris->mis", lower[self._crossing], leaps)
        return Solved(lower, stays, times(source, above.factors.stay), above)

    def _lower_part(self, solved: Solved) -> NDArray:
        """p[n, phase, node] as far as it comes from the lower rows and from fixed targets."""
        p = _sum(self._columns, solved.stays * solved.lower[self._stays.row])
        if solved.source is not None and solved.above is not None and len(self._band_stays.targets):
            total = times(solved.source.sum(axis=0), solved.above.total)
            p[self._band_stays.targets] += times(total, solved.above.fixed_stays)[0]
        return p.reshape(-1, self.width, p.shape[1])

    def levels_of(self, solved: Solved, n_max: int) -> NDArray:
        """p[n, phase, node]."""
        p = padded(self._lower_part(solved), n_max + 1)
        if (
            solved.source is not None
            and solved.above is not None
            and (count := n_max + 1 - (first := self.levels - self._band_stays.below)) > 0
        ):
            x = padded(solved.source, count)
            kernels.convolve(x, None, solved.above.factors.rise, 1, count)
            higher = np.empty_like(x)
            kernels.convolve(higher, x, solved.above.stays, 0, 0)
            p[first:, self.high] += higher[:, 0]
        return p

    def pgf_of(self, solved: Solved, z: NDArray) -> NDArray:
        """Σ_n z^n p_n, as [phase, node]."""
        total = evaluate(self._lower_part(solved), z)
        if solved.source is not None and solved.above is not None:
            rise = solved.above.factors.rise
            gap = np.eye(rise.shape[1])[..., None] - (z * evaluate(rise, z) if len(rise) else 0 * z)
            x = times(evaluate(solved.source, z), inverted(gap))
            total[self.high] += times(x, evaluate(solved.above.stays, z))[0] * z ** (
                self.levels - self._band_stays.below
            )
        return total

    def moments_of(self, solved: Solved) -> NDArray:
        """The sums of n and of n(n-1) times p_n, as [2, node]."""
        total = jet(self._lower_part(solved).sum(axis=1))
        if solved.source is not None and solved.above is not None:
            rise, stays, inverse = (
                solved.above.factors.rise,
                solved.above.stays.sum(axis=2),
                solved.above.total,
            )
            (_, slope, curve), source = (
                np.tensordot(_factorial(np.arange(1, len(rise) + 1)), rise, 1),
                jet(solved.source),
            )
            x = [times(source[0], inverse)]
            x.append(times(source[1] + times(x[0], slope), inverse))
            x.append(times(source[2] + 2 * times(x[1], slope) + times(x[0], curve), inverse))
            e = np.tensordot(
                _factorial(np.arange(len(stays)) + self.levels - self._band_stays.below), stays, 1
            )
            total[1] += (x[1] * e[0] + x[0] * e[1]).sum(axis=(0, 1))
            total[2] += (x[2] * e[0] + 2 * x[1] * e[1] + x[0] * e[2]).sum(axis=(0, 1))
        return total[1:]

    def rings_of(self, solved: Solved) -> NDArray:
        """In a finite steady state, the rate of rings in each state, as [n, phase, 1]."""
        stays = self._stays.at(self._series.weights(np.zeros(1, complex), rings=True))
        return self._lower_part(solved._replace(stays=stays))

    def roots_of(self, solved: Solved) -> NDArray:
        """The Rouché roots [root, node]: the zeros in the unit disc of the shorter factor, by ascending modulus."""
        if solved.above is None:
            return np.zeros((0, solved.lower.shape[1]), complex)
        rise, _, fall = solved.above.factors
        short = fall if len(fall) <= len(rise) else rise.swapaxes(1, 2)
        width, nodes = short.shape[1], short.shape[3]
        companion = np.tile(np.eye(len(short) * width, k=-width, dtype=complex), (nodes, 1, 1))
        companion[:, :width] = short.transpose(3, 1, 0, 2).reshape(nodes, width, -1)[:, : companion.shape[1]]
        used = np.flatnonzero(companion.any(axis=(0, 1)))
        good, roots = np.isfinite(companion).all(axis=(1, 2)), np.full((nodes, len(used)), np.nan, complex)
        roots[good] = np.linalg.eigvals(companion[good][:, used][..., used])
        return np.take_along_axis(roots, np.abs(roots).argsort(axis=1), axis=1).T
