"""A law as it acts on a grid of cells in time.

On each cell a measure is held as masses at the cell's nodes: node 0 is an atom at its left end, and the others are
Gauss's points, whose masses have the moments of the rest. Delaying such a measure by a random time, and reading it
off in the same way, keeps those moments exactly, however rough the law is (a discontinuous Galerkin method).
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from transient.laws import Law

_POINTS = 16  # at which a piece of a survival function is read
_MISFIT = 1e-13  # of such a piece from a polynomial, times its share of a cell
_MOST_PIECES = 200_000  # in one round of halving; more are the law's own noise


class Nodes(NamedTuple):
    """Gauss's points and weights on a cell of length one, and the Legendre series of their Lagrange polynomials."""

    points: NDArray
    weights: NDArray
    series: NDArray

    def shares(self, u: NDArray) -> NDArray:
        """[..., node]: the masses that stand for a unit mass at u."""
        return legendre.legvander(2 * u - 1, len(self.points) - 1) @ self.series

    def passed(self, u: NDArray) -> NDArray:
        """[..., node]: the part of each node's mass that lies before u."""
        integrals = legendre.legint(self.series, lbnd=-1) / (2 * self.weights)
        return legendre.legvander(2 * u - 1, len(self.points)) @ integrals


@cache
def nodes(count: int) -> Nodes:
    x, weights = legendre.leggauss(count)
    return Nodes((x + 1) / 2, weights / 2, np.linalg.inv(legendre.legvander(x, count - 1)))


def _moments_of_density(law: Law, step: float, cells: int, count: int) -> NDArray:
    """[cell, q]: the integrals of the Legendre polynomials over dG, by parts, on pieces where 1 - G is smooth."""
    edges, rule = np.arange(cells + 1.0), nodes(_POINTS)
    survival = law._survival(edges * step)
    moments = survival[:-1, None] * (-1.0) ** np.arange(count) - survival[1:, None]
    cuts = np.union1d(edges, law._kinks[law._kinks < cells * step] / step)
    low, width, slopes = cuts[:-1], np.diff(cuts), legendre.legder(np.eye(count))
    while len(low):
        y = low[:, None] + width[:, None] * np.r_[0, rule.points, 1]
        values = law._survival(y.ravel() * step).reshape(y.shape)
        inner, cell = values[:, 1:-1], np.floor(low).astype(int)
        misfit = np.abs(inner @ rule.shares(np.array([0.0, 1.0])).T - values[:, [0, -1]]).max(axis=1)
        good = ~(misfit * width > _MISFIT) | (len(low) > _MOST_PIECES)
        basis = legendre.legvander(2 * (y[good, 1:-1] - cell[good, None]) - 1, count - 2)
        masses = inner[good] * rule.weights * (2 * width[good, None])
        np.add.at(moments, cell[good], np.einsum("pk,pkq->pq", masses, basis) @ slopes)
        width = np.tile(width[~good] / 2, 2)
        low = np.append(low[~good], low[~good] + width[: len(width) // 2])
    return moments


def span(law: Law, step: float, cells: int) -> int:
    """How many cells, up to `cells`, the law reaches into."""
    ends = np.unique(np.geomspace(1, cells, 100).round())
    return int(ends[np.count_nonzero(law._survival(ends[:-1] * (step * (1 - 1e-9))) > 1e-16)])


def delays(law: Law, step: float, cells: int, count: int) -> NDArray:
    """[m, i, j]: the mass that ends at node i, m cells later, of a unit mass that begins at node j."""
    cells, rule, fine = span(law, step, cells), nodes(count), nodes(2 * count)
    on_grid, masses = np.zeros(cells + 1), np.zeros((cells + 1, 2 * count))
    if law._has_atoms:
        y, chances, on_grid[0] = law._distinct
        place = y / step
        exact = np.abs(place - place.round()) < 1e-12 * place
        kept = np.where(exact, place.round(), place) < cells
        np.add.at(on_grid, place[exact & kept].round().astype(int), chances[exact & kept])
        place, chances = place[~exact & kept], chances[~exact & kept]
        np.add.at(masses, place.astype(int), chances[:, None] * fine.shares(place % 1))
    else:
        masses[:-1] = _moments_of_density(law, step, cells, 2 * count) @ fine.series
    # A delay by the fraction f of a cell keeps what began before 1 - f in that cell, and moves the rest to the next.
    f, out = fine.points[:, None], np.zeros((cells + 1, count + 1, count + 1))
    for later, (u, length) in enumerate([((1 - f) * rule.points, 1 - f), (1 - f + f * rule.points, f)]):
        overlaps = np.einsum(
            "fk,fki,fkj->fij", length * rule.weights, rule.shares(u + f - later), rule.shares(u)
        )
        out[later:, 1:, 1:] += np.tensordot(masses[: len(out) - later], overlaps / rule.weights, 1)
    out[:, 1:, 0] = masses @ rule.shares(fine.points)
    return out + on_grid[:, None, None] * np.eye(count + 1)
