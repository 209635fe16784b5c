"""Transforms of a piecewise polynomial density, at a cost that does not grow with the frequency.

On a panel y = c + hu, -1 < u < 1, let the mass be q(u) du for a polynomial q. With z = xh,

    ∫ e^{-xy} q du = e^{-xc} Σ_p (-z)^p/p! ∫ u^p q du                                  (Taylor's series)
                   = Σ_n [e^{-x(c-h)} q^(n)(-1) - e^{-x(c+h)} q^(n)(1)] / z^(n+1)      (by parts).

The first is stable for small z and the second, a finite sum, for large z. Nodes whose moduli share an
octave make the same choice on every panel, so each form is one matrix product for them. The panels below
y = 2/|x| merge into one series about 0, and those beyond y = 45/Re x drop out.
"""

import math
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from transient.numerics import kernels
from transient.numerics.arithmetic import real_product
from transient.numerics.counts import DECAYED, groups, poisson_at, poisson_span
from transient.numerics.kernels.portable import Cells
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
    left: NDArray  # to q^(n)(-1)
    right: NDArray  # to -q^(n)(1)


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
    return _Rules(
        points, weights, values, analysis, times_u, taylor, slopes * np.outer(signs, signs), -slopes
    )


def growth(coefficients: NDArray) -> NDArray:
    """How large the terms of the sum by parts can get on each panel. Its rounding is in proportion."""
    return np.abs(coefficients) @ (-_rules().right[:TERMS] @ _SWITCH ** -np.arange(1.0, _POINTS + 1))


class _Octave(NamedTuple):
    """For 2^(level-1) <= |x| < 2^level, series in v = x/2^level. First axes are for the weights 1, y, y²."""

    origin: NDArray  # [weight, power of v] for the merged panels, and a last row for (1 - e^{-xy})/x
    beyond: float  # the mass of all the other panels
    starts: NDArray  # [panel]
    centres: NDArray  # [panel]
    series: NDArray  # [weight, panel, power of v]
    edges: NDArray  # [edge]
    jumps: NDArray  # [weight, edge, power of 1/v]


class Panels:
    """A measure with Legendre `coefficients` [panel, TERMS] between ascending `edges`, from 0 on."""

    def __init__(self, edges: NDArray, coefficients: NDArray) -> None:
        self.edges, self.coefficients = edges, coefficients
        self._halves = np.diff(edges) / 2
        self._centres = edges[:-1] + self._halves
        self._octaves: dict[tuple[int, int], _Octave] = {}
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
    def _weighted(self) -> NDArray:
        """[weight, panel, coefficient]: the density times 1, y and y²."""
        out = np.zeros((3, len(self._halves), _POINTS))
        out[0, :, :TERMS] = self.coefficients
        for j in (0, 1):
            out[j + 1] = self._centres[:, None] * out[j] + self._halves[:, None] * (out[j] @ _rules().times_u)
        return out

    def _octave(self, level: int, horizon: float) -> _Octave:
        """The series for one octave, of the panels up to `horizon` at least."""
        stop = min(max(1 << int(self.edges.searchsorted(horizon)).bit_length(), 64), len(self._halves))
        if (level, stop) in self._octaves:
            return self._octaves[level, stop]
        rules, top = _rules(), 2.0**level
        merged = int(self.edges[1:].searchsorted(2 / top, "right"))
        y, mass = (part[:merged].ravel() for part in self.rule)
        p = np.arange(1.0, _SERIES + 1)
        origin = (mass * powers(y, 3)) @ powers(-top * y, _SERIES).T * (p / p.cumprod())

        rest = np.arange(merged, stop)
        wide = self._halves[rest] * top >= 2 * _SWITCH
        short, long = rest[~wide], rest[wide]
        series = self._weighted[:, short] @ rules.taylor * powers(self._halves[short] * top, _SERIES).T
        scales = powers(1 / top / self._halves[long], _POINTS + 1)[1:].T
        ends = np.union1d(long, long + 1)
        jumps = np.zeros((3, len(ends), _POINTS))
        jumps[:, ends.searchsorted(long)] = self._weighted[:, long] @ rules.left * scales
        jumps[:, ends.searchsorted(long + 1)] += self._weighted[:, long] @ rules.right * scales

        beyond = 2 * self.coefficients[merged:, 0].sum()
        origin = np.vstack([origin, origin[1] / p])
        octave = _Octave(
            origin, beyond, self.edges[short], self._centres[short], series, self.edges[ends], jumps
        )
        if len(self._halves) * len(self._octaves) < 50_000:
            self._octaves[level, stop] = octave
        return octave

    def integrals(self, x: NDArray, orders: list[int]) -> NDArray:
        """[order, node]: ∫ y^order e^{-xy} dG for the orders 0, 1, 2, and ∫ (1 - e^{-xy})/x dG for -1."""
        out = np.empty((len(orders), len(x)), complex)
        weights = np.maximum(orders, 0)
        levels = np.frexp(np.clip(np.abs(x), 2.0**-400, 2.0**1000))[1]
        for level, chosen in groups(levels, max(16, 2**18 // len(self._halves))):
            part = x[chosen]
            horizon = DECAYED / max(float(part.real.min()), 1e-300)
            octave, v = self._octave(level, horizon), part * 2.0**-level
            rising = powers(v, _SERIES)
            far = np.zeros((len(orders), len(part)), complex)
            if n := octave.starts.searchsorted(horizon):
                terms = real_product(octave.series[weights, :n], rising)
                far += (terms * np.exp(-octave.centres[:n, None] * part)).sum(axis=1)
            if n := octave.edges.searchsorted(horizon):
                terms = real_product(octave.jumps[weights, :n], powers(1 / v, _POINTS + 1)[1:])
                far += (terms * np.exp(-octave.edges[:n, None] * part)).sum(axis=1)
            if orders[0] == -1 and octave.beyond:
                far[0] = (octave.beyond - far[0]) / part
            out[:, chosen] = real_product(octave.origin[orders], rising) + far
        return out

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
        return out.take(order.argsort(), axis=1)


class _Products:
    """A density, given by its `values` in cells, times each of `count` Poisson probabilities that matters there."""

    def __init__(self, rate: float, count: int, edges: NDArray, values: NDArray) -> None:
        self.rate, self.count, height = rate, count, np.abs(values).max(axis=1)
        kept = height >= 1e-20
        self.ends, self.values = np.c_[edges[:-1], edges[1:]][kept], values[kept]
        # The Re s past which a cell adds nothing.
        self.lost = np.maximum(DECAYED + np.log(height[kept]), 1) / np.maximum(self.ends[:, 0], 1e-300)
        spans: NDArray = np.array(
            [poisson_span(least, most, count) for least, most in (rate * self.ends).tolist()], np.int64
        ).reshape(-1, 2)
        self.first, self.rows = spans[:, 0], spans[:, 1] - spans[:, 0]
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
        cells = Cells(
            ends, first, begins, product @ rules.taylor, product @ np.hstack([rules.left, rules.right])
        )
        if begins[-1] < 2 * _RUN and index < _KEPT_RUNS:
            self._kept[index] = cells
        return cells
