"""The forward equations with general clocks, solved in time, from the rules alone and with no transform.

Let Q hold the moves, A those that keep a clock running, B those that start one, and Δ the rings. With x the rate at
which clocks start in each state and r the rate at which they ring, the Markov-renewal equations are

    p' = pQ + r (Δ - I)            x = rΔ + pB            r(t) = ∫ x(t - y) e^{Ay} dG(y).

Time is cut into `cells`. The first equation is solved by collocation at Gauss's points. For the last, the clocks
that start in a cell are referred to its left end, and then aged by e^{Ah} a cell, so that G acts as a plain
convolution. Where the laws have a lattice the cells follow it, and every jump and kink falls on an edge. The error is
the change from a coarser grid.
"""

import bisect
import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from transient.engines.forward.cells import delays, nodes, span
from transient.laws.periodicity import common_lattice
from transient.model.rules import Rules
from transient.model.transitions import Transitions
from transient.numerics.progress import Progress
from transient.numerics.series import padded

SECONDS = 10.0  # the most work on one grid, by `_Equations.seconds`

_PACE = 2.0  # the most that the fastest rate times a cell may be
_ENOUGH = 2e-7  # for a check
_MOST_GRIDS = 60
_MOST_NUMBERS = 2**25  # in the clocks' history


class Reference(NamedTuple):
    """joint[time, n, phase], its estimated error [time], and the probability that escaped the levels."""

    joint: NDArray
    error: NDArray
    escaped: float


class _Grid(NamedTuple):
    step: float
    points: int  # Gauss's, in a cell


def _pruned(matrix: Any) -> Any:
    matrix = sparse.csr_array(matrix)
    matrix.data[np.abs(matrix.data) < 1e-18] = 0
    matrix.eliminate_zeros()
    return matrix


def _quickest(matrix: Any) -> Any:
    """The matrix, dense or sparse, whichever multiplies sooner."""
    return matrix.toarray() if matrix.nnz > 0.04 * math.prod(matrix.shape) else matrix


class _History:
    """The starts of one clock, cell by cell, and what they add to its rings in later cells.

    The cells come in blocks. Within one, a slot holds the starts of a past cell, or the rings due in a coming one.
    Earlier starts are aged, and their rings worked out, once a block.
    """

    def __init__(self, weights: NDArray, ageing: Any) -> None:
        self._length, count = 2 ** max(round(math.log2(len(weights)) / 2), 1), weights.shape[1]
        self._weights = padded(weights, len(weights) + self._length)
        lags = np.arange(self._length)[:, None] + np.arange(1, len(weights))
        self._due = _quickest(_pruned(self._weights[lags].swapaxes(1, 2).reshape(self._length * count, -1)))
        self._ageing = _quickest(ageing)
        for _ in range(self._length.bit_length() - 1):
            ageing = _pruned(ageing @ ageing)
        self._leap, self._slot = _quickest(ageing), 0
        self._block = np.zeros((self._length, count, ageing.shape[0]))
        self._earlier = np.zeros((0, ageing.shape[0]))

    @property
    def rings(self) -> NDArray:
        """[node, state]: those due in this cell from the starts in earlier ones."""
        return self._block[self._slot]

    def advance(self, starts: NDArray) -> None:
        block, slot, shape = self._block, self._slot, self._block.shape
        block[slot] = starts
        block[slot + 1 :] += (self._weights[1 : self._length - slot].reshape(-1, shape[1]) @ starts).reshape(
            -1, *shape[1:]
        )
        self._block = np.ascontiguousarray(block.reshape(-1, shape[2]) @ self._ageing).reshape(shape)
        self._slot = (slot + 1) % self._length
        if not self._slot:
            recent, most = self._block[::-1].reshape(-1, shape[2]), self._due.shape[1]
            self._earlier = np.concatenate(
                [recent, self._earlier[: max(most - len(recent), 0)] @ self._leap]
            )[:most]
            due = self._due if len(self._earlier) == most else self._due[:, : len(self._earlier)]
            self._block = (due @ self._earlier).reshape(shape)


class _Equations:
    """The matrices on so many levels, to act on columns. One last state collects what escapes."""

    def __init__(self, rules: Rules, levels: int) -> None:
        self.rules, self.levels, width = rules, levels, len(rules.phases)
        self.size = size = levels * width + 1
        self.clock = clock = np.append(np.tile(rules.running, levels), -1)

        def matrix(events: Transitions) -> Any:
            source, target = events.ends(width)
            return sparse.coo_array((events.rate, (np.minimum(target, size - 1), source)), shape=(size, size))

        moves, self.rings = (
            matrix(listing.below(levels)) for listing in (rules.listed_moves, rules.listed_rings)
        )
        leaving, timed = moves.sum(axis=0), clock >= 0
        kept = clock[moves.row] == clock[moves.col]
        self.fastest, self.timed = float(leaving.max()), sparse.diags_array(1.0 * timed)
        self.moves = moves - sparse.diags_array(leaving)
        self.starting = self.timed @ sparse.coo_array((moves.data * ~kept, moves.coords), shape=moves.shape)
        self.running = self.timed @ self.moves - self.starting

    def seconds(self, grid: _Grid, horizon: float) -> float:
        """Roughly how long a run takes; infinite if it would not fit in memory."""
        cells, count, each = int(min(horizon / grid.step, 1e9)) + 1, grid.points + 1, 0.0
        live = self._live(grid)
        for i, law in enumerate(self.rules.laws):
            lags, states = span(law, grid.step, cells), int(np.count_nonzero(self.clock == i))
            if lags * live * max(states, live * math.sqrt(lags)) > _MOST_NUMBERS:
                return math.inf
            terms = min(lags, 50 * len(law._distinct[0])) if law._has_atoms else lags
            each += 1e-10 * live * states * (2 * math.sqrt(lags) * min(states, 500) + live * terms)
        band = min(self.size, 3 * len(self.rules.phases) * (1 + 8 * math.sqrt(self.fastest * grid.step)))
        return cells * (each + 6e-5 + 1e-9 * self.size * count * live * band)

    def _live(self, grid: _Grid) -> int:
        """The nodes that can hold starts: only the atoms, if all starts follow from rings on the grid."""
        places = (
            np.concatenate(
                [law._distinct[0] if law._has_atoms else [math.pi * grid.step] for law in self.rules.laws]
            )
            / grid.step
        )
        exact = (np.abs(places - places.round()) < 1e-12 * places).all()
        return 1 if exact and not self.starting.count_nonzero() else grid.points + 1

    def _ageing(self, durations: NDArray) -> list[Any]:
        """e^{Ay} for each duration y."""
        rate, power = self.fastest or 1.0, sparse.eye_array(self.size, format="csr")
        step, weights = power + self.running / rate, np.exp(-rate * durations)
        out, k = [power * weight for weight in weights], 1
        while (weights := weights * (rate * durations / k)).max() > 1e-18:
            power, k = power @ step, k + 1
            out = [total + power * weight for total, weight in zip(out, weights, strict=True)]
        return list(map(_pruned, out))

    def run(self, start: NDArray, t: NDArray, grid: _Grid) -> NDArray:
        """The probabilities [time, state] at ascending times."""
        rule, live, size, h = nodes(grid.points), self._live(grid), self.size, grid.step
        cell = np.floor(t / h * (1 + 1e-13)).astype(int)
        count, kron, cells = grid.points + 1, sparse.kron, int(cell[-1]) + 1
        *to_nodes, whole = self._ageing(h * np.r_[0, rule.points[: live - 1], 1])
        owns = [np.flatnonzero(self.clock == i) for i in range(len(self.rules.clocks))]
        weights = [delays(law, h, cells, grid.points)[:, :live, :live] for law in self.rules.laws]
        histories = [_History(w, whole[own][:, own].T.tocsr()) for w, own in zip(weights, owns, strict=True)]

        # The unknowns of a cell are its starts, referred to its left end, and p at Gauss's points.
        aged = sparse.block_diag(to_nodes, "csr")
        within = aged @ sum(
            kron(w[0], sparse.diags_array(1.0 * (self.clock == i))) for i, w in enumerate(weights)
        )
        restart = kron(np.eye(live), self.timed @ self.rings)
        change = kron(np.eye(count, live), self.rings - self.timed)
        spans = np.eye(count, grid.points, -1) * (h * rule.weights)
        gains = sparse.hstack([change @ within, kron(spans, self.moves)], "csr")  # in p, at each node
        sums = kron(np.c_[np.ones(grid.points), rule.passed(rule.points)], sparse.eye_array(size))
        system = sparse.vstack(
            [
                sparse.hstack([aged - restart @ within, -kron(spans[:live], self.starting)]),
                sparse.eye_array(grid.points * size, gains.shape[1], k=live * size) - sums @ gains,
            ]
        )
        solve, gains = splu(_pruned(system).tocsc()).solve, _pruned(gains)
        effects = _pruned(sparse.vstack([restart, sums @ change, change]) @ aged)

        out, p, due = np.empty((len(t), size)), padded(start.ravel(), size), np.zeros((live, size))
        shares, bounds = (
            np.c_[np.ones(len(t)), rule.passed(np.maximum(t / h - cell, 0))],
            cell.searchsorted(np.arange(cells + 1)),
        )
        with Progress("forward equations", "steps", cells) as progress:
            for k in range(cells):
                for own, history in zip(owns, histories, strict=True):
                    due[:, own] = history.rings
                known = (effects @ due.ravel()).reshape(-1, size)
                known[live:-count] += p
                known[0] += 0 if k else p * (self.clock >= 0)
                found = solve(known[:-count].ravel())
                increments = known[-count:] + (gains @ found).reshape(count, size)
                if bounds[k + 1] > bounds[k]:
                    out[bounds[k] : bounds[k + 1]] = p + shares[bounds[k] : bounds[k + 1]] @ increments
                p += increments.sum(axis=0)
                for own, history in zip(owns, histories, strict=True):
                    history.advance(found.reshape(-1, size)[:live, own])
                progress.advance()
        return out


def _coarsest(equations: _Equations) -> _Grid:
    """A grid that resolves the moves, and a typical duration of every law."""
    rng = np.random.default_rng(0)
    typical = (
        law.mean if law.mean < math.inf else np.median(law._sample(rng, 99)) for law in equations.rules.laws
    )
    return _Grid(min(float(min(typical)) / 2, _PACE / (equations.fastest or 1e-300)), 7)


def _halved(grid: _Grid) -> list[_Grid]:
    return [_Grid(grid.step / 2**k, 7) for k in range(1, _MOST_GRIDS)]


def _refined(
    equations: _Equations,
    start: NDArray,
    t: NDArray,
    grids: list[_Grid],
    tol: float,
    enough: float,
    *,
    aligned: bool,
) -> tuple[NDArray, NDArray]:
    """The values and errors from these ever finer grids, each at the times that need it and can afford it."""
    value, error, change = np.zeros((len(t), equations.size)), np.full(len(t), np.inf), np.zeros(len(t))
    # Off the lattice, all grids agree on the middle of a jump. The values around a time show whether it has one.
    jumps = not aligned and any(law._has_atoms for law in equations.rules.laws)
    offsets, left = np.array([0, -2, -1, 1, 2] if jumps else [0]) / 8, 2 * SECONDS
    for count, grid in enumerate(grids):
        rows = np.flatnonzero(error > tol)
        while len(rows) and (cost := equations.seconds(grid, t[rows[-1]])) > (
            left if count < 2 else left - SECONDS if error[rows[-1]] > enough else 0.3
        ):
            rows = rows[:-1] if error[rows[-1]] <= enough else rows[t[rows] < t[rows[-1]] / 1.2]
        if not len(rows):
            break
        around, back = np.unique(
            t[rows] + np.outer(offsets, np.minimum(grid.step, t[rows])), return_inverse=True
        )
        finer, *near = equations.run(start, around, grid)[back.reshape(len(offsets), -1)]
        if count:
            before, change[rows] = change[rows], np.abs(finer - value[rows]).max(axis=1)
            error[rows] = change[rows] + before / (2 if jumps else 16)  # as one change can be small by chance
            error[rows] += (
                2 * np.abs(near[0] - 2 * near[1] + 2 * near[2] - near[3]).max(axis=1) if jumps else 0
            )
        value[rows], left = finer, left - cost
    return value, error


def solve_clocks(
    rules: Rules, start: NDArray, t: NDArray, tol: float, enough: float = _ENOUGH
) -> Reference | None:
    """The probabilities at the 1-D times t, to `tol` if that can be afforded. None if not even two grids can.

    An error below `enough` is sought only where that is cheap.
    """
    times, back = np.unique(t, return_inverse=True)
    for margin in 24 * 1.5 ** np.arange(40):
        equations = _Equations(rules, int(min(len(start) + margin, (rules.capacity or math.inf) + 1)))
        grid = _coarsest(equations)
        if equations.seconds(_halved(grid)[0], times[-1]) > SECONDS:
            return None
        if abs(equations.run(start, times[-1:], grid._replace(points=4))[0, -1]) < tol / 30:
            break
    groups, early = [], 0
    if lattice := common_lattice(rules.laws):
        step = lattice / math.ceil(lattice / grid.step)
        points = [2, 3, 4, 6, 8][int(np.searchsorted([0.003, 0.03, 0.2], step / grid.step)) :]
        ladder = [_Grid(step, count) for count in points]
        early = bisect.bisect(times, SECONDS, key=partial(equations.seconds, ladder[1]))
        groups.append(
            _refined(equations, start, times[:early], ladder + _halved(ladder[0]), tol, enough, aligned=True)
        )
    groups.append(
        _refined(equations, start, times[early:], [grid, *_halved(grid)], tol, enough, aligned=False)
    )
    value, error = map(np.concatenate, zip(*groups, strict=True))
    escaped = float(np.abs(value[:, -1]).max())
    return Reference(value[back, :-1].reshape(len(t), equations.levels, -1), error[back] + escaped, escaped)
