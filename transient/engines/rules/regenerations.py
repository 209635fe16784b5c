"""Rules with general clocks, seen at the moments when a clock starts or none runs.

Let A hold the moves that keep a clock running, B the moves that drop it, and Δ its rings. With g the transform of its
law, X = sI - A and h(X) = X⁻¹(I - g(X)), the rows of its states are

    K(s) = g(X) Δ + h(X) B        the transform of the time to the next such moment, and where it lands
    E(s) = h(X)                   the transform of being in each state until then.

For P = I + A/Λ, g(X) = Σ_k a_k(s) P^k, where a_k is the transform of k Poisson events at the rate Λ in one duration;
likewise h(X) with weights b_k. So the entries of the P^k are listed once, and a matrix product gives K and E at all
nodes. A state without a clock keeps its rates for K, and has E = 1.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from transient.laws import Law
from transient.model.rules import Rules
from transient.model.transitions import Transitions
from transient.numerics.counts import NEGLIGIBLE
from transient.numerics.series import accumulate

MOST_ENTRIES = 10_000_000  # of all the powers of P

_NEGLIGIBLE = 1e-19  # an entry of P^k, times the chance of k events or more


class TooLargeError(ValueError):
    """The powers of P pass their limit."""

    def __init__(self) -> None:
        super().__init__(
            f"so much can happen while a clock runs that listing it passes the limit of {MOST_ENTRIES:,} entries. "
            "The cause is a heavy tail over a long horizon, a long jump, or rates far above the clock's; lower t or "
            "n_max, or put PhaseType.fit(law, phases) in place of the law"
        )


class Entries(NamedTuple):
    """A sparse matrix whose entry from `row` to `column` is that row of `terms` times the weights."""

    row: NDArray
    column: NDArray
    terms: Any

    def at(self, weights: NDArray) -> NDArray:
        """The values [entry, node]."""
        return (self.terms @ weights.view(float)).view(complex)

    def where(self, chosen: NDArray) -> "Entries":
        return Entries(self.row[chosen], self.column[chosen], self.terms[chosen])


def _entries(parts: Sequence[tuple[NDArray, ...]], size: int, weights: int) -> Entries:
    """Gather (row, column, weight, factor), with one entry for each pair of a row and a column."""
    keys = [row.astype(np.int64) * size + column for row, column, _, _ in parts]
    pairs = np.unique(np.concatenate([np.unique(key) for key in keys]))
    if 10 * sum(map(len, keys)) > len(pairs) * weights:
        terms = np.zeros((len(pairs), weights))
        for key, (_, _, weight, factor) in zip(keys, parts, strict=True):
            terms[pairs.searchsorted(key), weight] = factor
    else:
        weight, factor = (np.concatenate([part[i] for part in parts]) for i in (2, 3))
        terms = sparse.csr_array(
            (factor, (pairs.searchsorted(np.concatenate(keys)), weight)), shape=(len(pairs), weights)
        )
    return Entries(*np.divmod(pairs, size), terms)


def leaving_rates(rules: Rules, levels: int) -> NDArray:
    """[level, phase]: the rate at which moves leave each state of so many levels."""
    moves, width = rules.listed_moves.below(levels), len(rules.phases)
    return np.bincount(moves.ends(width)[0], moves.rate, levels * width).reshape(levels, width)


def paces(rules: Rules, levels: int) -> list[float]:
    """For each clock, Λ: the highest rate of leaving a state in which it runs, on so many levels."""
    leaving = leaving_rates(rules, levels).max(axis=0)
    return [
        float(leaving[rules.running == i].max()) or 1e-30 / min(law.mean, 1e30)
        for i, law in enumerate(rules.laws)
    ]


def _with_moments(counts: NDArray, law: Law, pace: float) -> NDArray:
    """The a_k(0) that are listed, with the last few changed so that they have the finite moments of them all."""
    k, orders = (
        np.arange(len(counts), dtype=float),
        [j for j in range(4) if not j or law._moment(j) < math.inf],
    )
    falling = np.cumprod([k**0, *((k - j) / len(k) for j in orders[:-1])], axis=0)
    lacking = [(pace / len(k)) ** j * law._moment(j) if j else 1 for j in orders] - falling @ counts
    points = len(k) - 1 - len(k) // 8 * np.array(orders)
    counts[points] += np.linalg.solve(falling[:, points], lacking)
    return counts


def damped_terms(s: NDArray, pace: float) -> NDArray:
    """How many terms of any law's series the damping at each node leaves."""
    with np.errstate(all="ignore"):
        return np.where(s.real <= 0, np.inf, 2 + NEGLIGIBLE / np.log1p(s.real / pace))


def _weights(law: Law, pace: float, s: NDArray, count: int, *, whole: bool) -> tuple[NDArray, NDArray]:
    """a_k(s) and b_k(s) for k < count. Unless these are the `whole` series, the last term stands for the rest."""
    counts, stay = law._counts(s, pace, count), 1 / (s + pace)
    if not s.any():
        counts = counts if whole else _with_moments(counts[:, 0], law, pace)[:, None]
        stays = np.zeros_like(counts)
        stays[:-1] = counts[:0:-1].cumsum(axis=0)[::-1] / pace
        stays[0] = law._survival_transform(s + pace)
        return counts, stays
    stays = counts * -stay
    stays[0] = law._survival_transform(s + pace)
    accumulate(stays, pace * stay)
    if not whole:
        # elsewhere it is rounding alone, which the moments would magnify
        rest = damped_terms(s, pace) > count
        counts[-1] += rest * (law._transform(s) - counts.sum(axis=0))
        stays[-1] += rest * (law._survival_transform(s) - stays.sum(axis=0))
    return counts, stays


class Regenerations:
    """K and E for chosen rows of the rules, with up to `most` terms for each clock, at the rates Λ in `rates`.

    Unless `pruned`, entries are kept however unlikely they are, as the weights need not be small left of the axis.
    """

    def __init__(self, rules: Rules, rates: list[float], most: int, *, pruned: bool) -> None:
        self._rules, self._rates, self._pruned = rules, rates, pruned
        reaches = [
            law._reach(rate) + 1 if pruned else math.inf for law, rate in zip(rules.laws, rates, strict=True)
        ]
        self.counts = [int(min(reach, most)) for reach in reaches]
        self._whole = [reach <= most for reach in reaches]
        self._firsts = np.cumsum([1, *(2 * count for count in self.counts)]).tolist()

    def weights(self, s: NDArray, *, rings: bool = False) -> NDArray:
        """[weight, node]: 1, then each clock's a_k and b_k. With `rings`, such that E gives g(X) instead."""
        parts = [np.full((1, len(s)), 0j + (not rings))]
        for law, rate, count, whole in zip(
            self._rules.laws, self._rates, self.counts, self._whole, strict=True
        ):
            counts, stays = _weights(law, rate, s, count, whole=whole)
            parts += [counts, counts if rings else stays]
        return np.concatenate(parts)

    def listed(self, rows: NDArray, levels: int) -> tuple[Entries, Entries]:
        """The entries of K and of E in these rows, which lead no further than so many levels."""
        rules, width = self._rules, len(self._rules.phases)
        if (
            rules.repeats_from is not None
            and rules.capacity is None
            and levels * len(rules.listed_moves.repeating[0].rate) > MOST_ENTRIES
        ):
            raise TooLargeError
        size = levels * width

        def matrix(events: Transitions) -> Any:
            source, target = events.ends(width)
            return sparse.csr_array((events.rate, (source, np.minimum(target, size - 1))), shape=(size, size))

        moves, rings = matrix(rules.listed_moves.below(levels)), matrix(rules.listed_rings.below(levels))
        # none where the rules stop
        clock = np.where(np.diff(rings.indptr) > 0, np.tile(rules.running, levels), -1)
        free = rows[clock[rows] < 0]
        plain, none = moves[free].tocoo(), np.zeros(len(free), int)
        jumps = [(free[plain.row], plain.col, 0 * plain.row, plain.data)]
        stays = [(free, free, none, none + 1.0)]
        for i, (rate, count, first) in enumerate(zip(self._rates, self.counts, self._firsts, strict=False)):
            if not len(own := rows[clock[rows] == i]):
                continue
            inside = sparse.diags_array(1.0 * (clock == i))
            kept = inside @ moves @ inside
            step = kept / rate + inside @ sparse.diags_array((1 - moves.sum(axis=1) / rate).clip(0))
            powers = self._powers(own, step.tocsr(), self._tails(i), count)
            for found, matrix_, offset in (
                (jumps, rings, 0),
                (jumps, moves - kept, count),
                (stays, None, count),
            ):
                entries = (powers if matrix_ is None else powers @ matrix_).tocoo()
                k, row = np.divmod(entries.row, len(own))
                found.append((own[row], entries.col, first + offset + k, entries.data))
        return _entries(jumps, size, self._firsts[-1]), _entries(stays, size, self._firsts[-1])

    def farthest(self, jumps: Transitions) -> int:
        """How far these jumps, which keep a clock running, raise the level in any entry of a P^k that is kept.

        Long jumps are rare, so Chernoff's bound is far below k times the longest.
        """
        longest = int(jumps.to_level.max(initial=0))
        if longest <= 1 or not self._pruned:
            return max(self.counts) * longest
        tilts, found = np.geomspace(0.1, 300, 40) / longest, 0.0
        for i, rate in enumerate(self._rates):
            own, tails = jumps.where(self._rules.running[jumps.state] == i), self._tails(i)
            gains = [
                np.bincount(own.state, own.rate * np.expm1(tilt * own.to_level.clip(0)), 1) for tilt in tilts
            ]
            growth = np.outer(np.log1p(np.max(gains, axis=1) / rate), np.arange(len(tails)))
            found = max(found, ((growth + np.log(tails / _NEGLIGIBLE)).max(axis=1) / tilts).min())
        return min(max(self.counts) * longest, math.ceil(found))

    def _tails(self, i: int) -> NDArray:
        """The chance of k events or more while the i-th clock runs."""
        if not (self._pruned and self._whole[i]):
            return np.ones(self.counts[i])
        counts = self._rules.laws[i]._counts(np.zeros(1, complex), self._rates[i], self.counts[i])[:, 0]
        return np.abs(counts[::-1]).cumsum()[::-1] + 1e-17

    @staticmethod
    def _powers(rows: NDArray, step: Any, tails: NDArray, count: int) -> Any:
        """The rows of P^k for k < count, one below another."""
        step.eliminate_zeros()
        block = sparse.csr_array(
            (np.ones(len(rows)), (np.arange(len(rows)), rows)), shape=(len(rows), step.shape[0])
        )
        if (
            np.diff(step.indptr).max() <= 1 and count * len(rows) <= MOST_ENTRIES
        ):  # a plain shift, which squares for free
            while block.shape[0] < count * len(rows):
                block, step = sparse.vstack([block, block @ step], "csr"), step @ step
            return block[: count * len(rows)]
        blocks, held = [block], 0
        for tail in tails[1:]:
            block = block @ step
            block.data[block.data * tail < _NEGLIGIBLE] = 0
            block.eliminate_zeros()
            blocks.append(block)
            if (held := held + block.nnz + len(rows)) > MOST_ENTRIES:
                raise TooLargeError
        return sparse.vstack(blocks, "csr")
