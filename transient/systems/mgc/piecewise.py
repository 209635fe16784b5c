"""A function of time as a polynomial on each of some panels: an arrival rate, or the survival function of a law."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike, NDArray

_TERMS = 13
_POINTS = (1 - np.cos(np.linspace(0, np.pi, _TERMS))) / 2  # with both ends, so that no jump hides beside one
_TO_COEFFICIENTS = np.linalg.inv(legendre.legvander(2 * _POINTS - 1, _TERMS - 1)).T
_MOST_HALVED = 20_000  # panels, in one fit
_ROOM = 2**18  # points at a time


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Legendre coefficients[panel, term] between the `edges`, and the integral of the `misfit` on each panel.

    The last edge is infinite only after a constant.
    """

    edges: NDArray
    coefficients: NDArray
    misfit: NDArray

    @classmethod
    def steps(cls, edges: ArrayLike, values: ArrayLike) -> Self:
        """A constant on each panel."""
        heights = np.asarray(values, float)
        return cls(np.asarray(edges, float), heights[:, None], np.zeros(len(heights)))

    @classmethod
    def fit(cls, function: Callable[[NDArray], NDArray], edges: NDArray, negligible: NDArray | float) -> Self:
        """Halve the panels until each follows `function` to its rounding, or misses a `negligible` area."""
        low, high, kept, halved = edges[:-1], edges[1:], [], 0
        least = negligible + 0 * low
        while len(low):
            width = high - low
            points = np.minimum(low[:, None] + width[:, None] * _POINTS, np.nextafter(high, 0)[:, None])
            values = function(points.ravel()).reshape(points.shape)
            terms = (values - values[:, :1]) @ _TO_COEFFICIENTS
            terms[:, 0] += values[:, 0]
            rest, spread = np.abs(terms[:, -3:]).sum(axis=1), np.ptp(values, axis=1)
            rough = rest > 1e-4 * spread
            misfit = width * np.where(rough, spread, rest)
            noise = 4e-15 * np.abs(values).max(axis=1) + 1e-15 * high / width * spread * ~rough
            done = (rest <= noise) | (misfit <= least) | (width <= 4 * np.spacing(high))
            done |= (halved := halved + int(np.count_nonzero(~done))) > _MOST_HALVED
            terms[rough, 1:] = 0
            kept.append((low[done], terms[done], misfit[done]))
            middle, least = (low + width / 2)[~done], np.tile(least[~done], 2)
            low, high = np.append(low[~done], middle), np.append(middle, high[~done])
        low, terms, misfit = map(np.concatenate, zip(*kept, strict=True))
        order = np.argsort(low)
        return cls(np.append(low[order], edges[-1]), terms[order], misfit[order])

    def merged(self) -> "Piecewise":
        """The same, with one panel for each run of equal constants."""
        flat, terms = self.flat, self.coefficients
        new = np.flatnonzero(np.append(True, ~(flat[1:] & flat[:-1] & (terms[1:, 0] == terms[:-1, 0]))))
        edges = np.append(self.edges[new], self.edges[-1])
        return Piecewise(edges, terms[new, : 1 if flat.all() else None], np.add.reduceat(self.misfit, new))

    @cached_property
    def corners(self) -> NDArray:
        """Time 0, and the edges at which the value, the slope or the curvature jumps."""
        widths, k = np.diff(self.edges).clip(0, 1e300), np.arange(self.coefficients.shape[1])
        near, size = np.minimum(widths[1:], widths[:-1]), np.maximum(self.highest[1:], self.highest[:-1])
        found, at_end = np.zeros(len(near), bool), np.ones(len(k))
        for order in range(3):
            before = self.coefficients[:-1] @ at_end * (near / widths[:-1]) ** order
            after = self.coefficients[1:] @ (at_end * (-1.0) ** (k + order)) * (near / widths[1:]) ** order
            found |= np.abs(after - before) > 1e-11 * 300**order * size
            at_end = at_end * (k - order) * (k + order + 1) / (order + 1)
        return np.append(0, self.edges[1:-1][found])

    @cached_property
    def flat(self) -> NDArray:
        """Whether each panel has a constant."""
        return np.count_nonzero(self.coefficients[:, 1:], axis=1) == 0

    @cached_property
    def highest(self) -> NDArray:
        """A bound on each panel."""
        return np.abs(self.coefficients).sum(axis=1)

    def panel(self, t: NDArray | float) -> NDArray:
        return self.edges[1:-1].searchsorted(t, "right")

    def _series(self, terms: NDArray, panel: NDArray, t: NDArray) -> NDArray:
        low, high = self.edges[panel], self.edges[panel + 1]
        return legendre.legval(2 * (t - low) / (high - low) - 1, terms.T[:, panel], tensor=False)

    def __call__(self, t: NDArray) -> NDArray:
        panel = self.panel(t)
        return self.coefficients[panel, 0] if self.flat.all() else self._series(self.coefficients, panel, t)

    @cached_property
    def _sums(self) -> tuple[NDArray, NDArray]:
        """The integral up to each panel, and the coefficients of that of each panel less its mean."""
        widths, varying = np.diff(self.edges), self.coefficients.copy()
        before = np.append(0, (widths[:-1] * varying[:-1, 0]).cumsum(dtype=np.longdouble))
        varying[:, 0] = 0
        return before, legendre.legint(varying, lbnd=-1, axis=1) * np.where(self.flat, 0, widths / 2)[:, None]

    def integral(self, end: NDArray, length: NDArray | float) -> NDArray:
        """The integral over so long before `end`, or from 0 if that is later."""
        end = np.maximum(end, 0)
        length = np.clip(length, 0, end)
        (before, varying), means, begin = self._sums, self.coefficients[:, 0], end - length
        i, j = self.panel(begin), self.panel(end)
        across = (
            (before[j] - before[i]).astype(float)
            + means[j] * (end - self.edges[j])
            - means[i] * (begin - self.edges[i])
        )
        total = np.where(i == j, means[j] * length, across)
        if not self.flat.all():
            total += self._series(varying, j, end) - self._series(varying, i, begin)
        return total.clip(0)

    def doubt(self, t: NDArray) -> NDArray:
        """The total variation up to t between Poisson streams at this rate and at the one that it was fitted to.

        Where many arrive, Hellinger's distance is the better bound.
        """
        panel, count = (
            self.panel(t),
            np.diff(self.edges).clip(0, 1e300) * self.coefficients[:, 0].clip(0, 1e8),
        )
        many = (count > 1) & (self.misfit < 1e-6 * count)
        squares = np.where(many, self.misfit**2 / np.maximum(count, 1), 0)
        return ((self.misfit * ~many).cumsum()[panel] + np.sqrt(squares.cumsum()[panel])) * (t > 0)

    def convolved(self, other: "Piecewise", t: NDArray) -> NDArray:
        """∫_0^t self(y)·other(t - y) dy."""
        flat = [one for one in (self, other) if one.flat.all()]
        steps = min(flat, key=lambda one: len(one.edges), default=None)
        size = len(steps.edges) if steps else _TERMS * (len(self.edges) + len(other.edges))
        out = []
        for part in np.array_split(t[:, None], min(-(-len(t) * size // _ROOM), len(t)) or 1):
            if steps:
                count = int(steps.panel(part.max(initial=0))) + 1
                edges, rest = steps.edges[: count + 1], other if steps is self else self
                out.append(rest.integral(part - edges[:-1], np.diff(edges)) @ steps.coefficients[:count, 0])
                continue
            own = self.edges[: self.panel(part.max()) + 2]
            others = other.edges[other.panel(part.min() - own[-1]) : other.panel(part.max()) + 1]
            count = (self.coefficients.shape[1] + other.coefficients.shape[1]) // 2
            edges = np.sort(np.hstack([own + 0 * part, part - others]).clip(0, np.minimum(part, own[-1])))
            (nodes, weights), half = legendre.leggauss(count), np.diff(edges) / 2
            y = edges[:, :-1, None] + half[..., None] * (1 + nodes)
            out.append(((self(y) * other(part[..., None] - y)) @ weights * half).sum(axis=1))
        return np.concatenate(out).clip(0)


def constant(value: float) -> Piecewise:
    """The same value for ever."""
    return Piecewise.steps([0, math.inf], [value])
