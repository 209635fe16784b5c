"""Transforms of a piecewise polynomial density, at a cost that does not grow with the frequency.

On a panel y = c + hu, -1 < u < 1, let the mass be q(u) du for a polynomial q. With z = xh,

    ∫ e^{-xy} q du = e^{-xc} Σ_p (-z)^p/p! ∫ u^p q du                                  (Taylor's series)
                   = Σ_n [e^{-x(c-h)} q^(n)(-1) - e^{-x(c+h)} q^(n)(1)] / z^(n+1)      (by parts).

The first is stable for small z and the second, a finite sum, for large z. Nodes whose moduli share an
octave make the same choice on every panel. The panels below y = 2/|x| merge into one series about 0, and those
beyond y = 45/Re x drop out.
"""

import math
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from transient.numerics import kernels
from transient.numerics.counts import DECAYED, NEGLIGIBLE, groups, poisson_at, poisson_spans
from transient.numerics.kernels.portable import Cells, Octaves, Pieces
from transient.numerics.series import powers

TERMS = 18  # Legendre coefficients of a panel's density.
_POINTS = 24  # The same for its product with a smooth weight.
_SERIES = 36  # Terms of Taylor's series, enough for |z| < 2·_SWITCH.
_SWITCH = 2.5  # The least |z| at which a panel is integrated by parts.
_USUAL_COUNTS = 1024  # Requests for up to so many counts share their polynomials.
_RUN = 512  # Polynomials that are prepared at once: few enough for the cache.
_KEPT_RUNS = 16  # They take 6 MB, and serve the next nodes too.


class _Rules(NamedTuple):
    """Gauss's rule, and the matrices that act on a row of Legendre coefficients."""

    points: NDArray
    weights: NDArray
    values: NDArray  # to values at the points
    analysis: NDArray  # and back
    times_u: NDArray  # to the coefficients of u·q
    taylor: NDArray  # to (-1)^p/p! ∫ u^p q du
    by_parts: NDArray  # to q^(n)(-1) and -q^(n)(1) in turn


@cache
def _rules() -> _Rules:
    points, weights = legendre.leggauss(_POINTS)
    values = legendre.legvander(points, _POINTS - 1).T
    n = np.arange(1, _POINTS)
    times_u = np.diag(n / (2 * n - 1), 1) + np.diag(n / (2 * n + 1), -1)
    taylor = np.zeros((_POINTS, _SERIES))
    taylor[0, 0] = 2
    for p in range(1, _SERIES):
        taylor[:, p] = times_u @ taylor[:, p - 1] / -p
    slopes = np.array(
        [[math.comb(k, j) * math.perm(k + j, j) / 2**j for j in range(_POINTS)] for k in range(_POINTS)]
    )
    signs = (-1.0) ** np.arange(_POINTS)
    analysis = np.linalg.inv(values)
    weights = 2 * analysis[:, 0]
    by_parts = np.stack([slopes * np.outer(signs, signs), -slopes], axis=2).reshape(_POINTS, -1)
    return _Rules(points, weights, values, analysis, times_u, taylor, by_parts)


def growth(coefficients: NDArray) -> NDArray:
    """How large the terms of the sum by parts can get on each panel. Its rounding is in proportion."""
    return np.abs(coefficients) @ (-_rules().by_parts[:TERMS, 1::2] @ _SWITCH ** -np.arange(1.0, _POINTS + 1))


class Panels:
    """A measure with Legendre `coefficients` [panel, TERMS] between ascending `edges`, from 0 on."""

    def __init__(self, edges: NDArray, coefficients: NDArray) -> None:
        self.edges, self.coefficients = edges, coefficients
        self._halves = np.diff(edges) / 2
        self._centres = edges[:-1] + self._halves
        self._origins: dict[int, tuple[int, NDArray]] = {}
        self._products: _Products | None = None

    @cached_property
    def rule(self) -> tuple[NDArray, NDArray]:
        """Points and masses [panel, point] that integrate what is smooth on each panel."""
        rules = _rules()
        points = self._centres[:, None] + self._halves[:, None] * rules.points
        return points, self.coefficients @ rules.values[:TERMS] * rules.weights

    @cached_property
    def variation(self) -> float:
        """The density's total variation, which bounds |ω d(iω)|."""
        density = self.coefficients @ _rules().values[:TERMS] / self._halves[:, None]
        return float(np.abs(np.diff(density.ravel(), prepend=0, append=0)).sum())

    @cached_property
    def end(self) -> float:
        """The edge beyond which the mass is negligible."""
        left = 2 * np.abs(self.coefficients[::-1, 0]).cumsum()
        return float(self.edges[np.count_nonzero(left > 5e-18)])

    @cached_property
    def _pieces(self) -> Pieces:
        """The density times 1, y and y²."""
        rules, weighted = _rules(), np.zeros((3, len(self._halves), _POINTS))
        weighted[0, :, :TERMS] = self.coefficients
        for row, higher in pairwise(weighted):
            higher[:] = self._centres[:, None] * row + self._halves[:, None] * (row @ rules.times_u)
        return Pieces(self.edges, weighted @ rules.taylor, weighted @ rules.by_parts, 2 * _SWITCH)

    @cached_property
    def _beyond(self) -> NDArray:
        """[weight, edge]: the integrals of 1, y and y² from each edge on."""
        return np.c_[self._pieces.near[:, :, 0], np.zeros(3)][:, ::-1].cumsum(axis=1)[:, ::-1]

    @cached_property
    def _stops(self) -> list[int]:
        """For each weight, the panel from which on nothing counts, unless e^{-xy} grows."""
        return [int(np.flatnonzero(row >= 1e-20 * row[0])[-1]) + 1 for row in np.abs(self._beyond)]

    def _origin(self, level: int) -> tuple[int, NDArray]:
        """How many panels merge for |x| < 2^level, and their series in x/2^level for the orders 0, 1, 2 and -1."""
        if level not in self._origins:
            merged = int(self.edges[1:].searchsorted(2 / 2.0**level, "right"))
            y, mass = (part[:merged].ravel() for part in self.rule)
            p = np.arange(1.0, _SERIES + 1)
            series = (mass * powers(y, 3)) @ powers(-(2.0**level) * y, _SERIES).T * (p / p.cumprod())
            self._origins[level] = merged, np.vstack([series, series[1] / p])
        return self._origins[level]

    def integrals(self, x: NDArray, orders: list[int]) -> NDArray:
        """[order, node]: ∫ y^order e^{-xy} dG for the orders 0, 1, 2, and ∫ (1 - e^{-xy})/x dG for -1.

        The orders are consecutive, with -1 in the place of 0.
        """
        if not len(x):
            return np.empty((len(orders), 0), complex)
        level: NDArray = np.frexp(np.minimum(np.maximum(np.abs(x), 2.0**-400), 2.0**1000))[1]
        levels = np.bincount(level + 400).nonzero()[0] - 400
        of_node = levels.searchsorted(level)
        merged, series = map(np.array, zip(*map(self._origin, levels.tolist()), strict=True))
        edges, near, far, wide = self._pieces
        rows = slice(max(orders[0], 0), max(orders[-1], 0) + 1)
        stop = len(self._halves) if (x.real < 0).any() else self._stops[abs(orders[-1])]
        octaves = Octaves(of_node, merged, 2.0**levels, series[:, orders])
        first, rest = kernels.transform(x, octaves, Pieces(edges, near[rows], far[rows], wide), stop)
        if orders[0] == -1:
            beyond = (self._beyond[0, merged] * (merged < stop))[of_node]
            np.divide(beyond - rest[0], x, out=rest[0], where=beyond != 0)
        return first + rest

    def _cut(self, rate: float, end: float) -> tuple[NDArray, NDArray]:
        """Edges up to `end` between which Poisson probabilities are smooth too, and q at Gauss's points."""
        end = min(end, self.edges[-1])
        squares = np.arange(math.ceil(math.sqrt(rate * end))) ** 2 / rate
        edges = np.append(np.union1d(self.edges[self.edges < end], squares[squares < end]), end)
        parent = self.edges.searchsorted(edges[:-1], "right") - 1
        ratio = (np.diff(edges) / 2 / self._halves[parent])[:, None]
        u = ((edges[:-1] - self.edges[parent]) / self._halves[parent] - 1)[:, None]
        u = u + ratio * (_rules().points + 1)
        return edges, ratio * legendre.legval(u, self.coefficients[parent].T[:, :, None], tensor=False)

    def counts(self, s: NDArray, rate: float, count: int) -> NDArray:
        """[count, node]: a_k(s), by the same two sums with the density times each Poisson probability."""
        out = np.zeros((count, len(s)), complex)
        if rate * self.edges[-1] < 1e-30 or not out.size:
            out[:1] = self.integrals(s, [0])
            return out
        order = np.abs(s).argsort()
        s = s[order]
        sizes, damping = np.abs(s), np.minimum.accumulate(s.real[::-1])[::-1]
        most, products = max(count, _USUAL_COUNTS), self._products
        if products is None or (products.rate, products.count) != (rate, most):
            edges, values = self._cut(rate, (most + 10 * math.sqrt(most) + 45) / rate)
            self._products = products = _Products(rate, most, edges, values)
        alive = damping.searchsorted(products.lost) * (products.first < count)
        split = np.minimum(alive, sizes.searchsorted(8 / np.diff(products.ends)[:, 0]))
        for index, run in enumerate(products.runs):
            if alive[run].any():
                kernels.integrate(out, s, products.cells(index), split[run], alive[run])
        return out if (order[1:] > order[:-1]).all() else out.take(order.argsort(), axis=1)


class _Products:
    """A density, given by its `values` in cells, times each of `count` Poisson probabilities that matters there."""

    def __init__(self, rate: float, count: int, edges: NDArray, values: NDArray) -> None:
        self.rate, self.count, height = rate, count, np.abs(values).max(axis=1)
        kept = height >= 1e-20
        self.ends, self.values = np.c_[edges[:-1], edges[1:]][kept], values[kept]
        # The Re s past which a cell adds nothing.
        self.lost = np.maximum(DECAYED + np.log(height[kept]), 1) / np.maximum(self.ends[:, 0], 1e-300)
        depth = np.clip(np.log(height[kept] * 1e20), 1, NEGLIGIBLE)
        self.first, stop = poisson_spans(rate * self.ends[:, 0], rate * self.ends[:, 1], depth, count)
        self.rows = stop - self.first
        self.runs = [run for _, run in groups(self.rows.cumsum() // _RUN, _RUN)]
        self._kept: dict[int, Cells] = {}

    def cells(self, index: int) -> Cells:
        """The polynomials of one run of cells."""
        if index in self._kept:
            return self._kept[index]
        rules, run = _rules(), self.runs[index]
        ends, first, rows = self.ends[run], self.first[run], self.rows[run]
        begins = np.append(0, rows.cumsum())
        means = self.rate * (ends[:, :1] + np.diff(ends) / 2 * (rules.points + 1))
        chances = poisson_at(
            np.arange(begins[-1]) + (first - begins[:-1]).repeat(rows), means.repeat(rows, 0)
        )
        product = (chances * self.values[run].repeat(rows, 0)) @ rules.analysis
        cells = Cells(ends, first, begins, product @ rules.taylor, product @ rules.by_parts)
        if begins[-1] < 2 * _RUN and index < _KEPT_RUNS:
            self._kept[index] = cells
        return cells
