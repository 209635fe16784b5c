"""Sums Σ_i w_i e^{-x y_i} over many atoms, at many complex nodes.

Spread each atom over a grid of step h with a Gaussian of variance 2τh². For |x|h <= 1.05 the grid values
g_b then give

    Σ_i w_i e^{-x y_i} = e^{-τ(xh)²} Σ_b g_b e^{-xhb}

to 1e-16, as in a non-uniform FFT. The right side is a polynomial in e^{-xh}; with its coefficients laid out
as a square it is one real matrix product, some hundred times cheaper a term than an exponential. The step
is a power of 2, so that no exponent is rounded. Atoms on a lattice are their own grid, and those too far
apart to be worth a grid are summed directly.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transient.numerics.arithmetic import real_product
from transient.numerics.counts import DECAYED, decays, groups, mean_decay

_TAU = 1.4
_HALF = 15  # The Gaussian is cut off so many steps from its atom.
_EXPONENTIAL = 250  # The cost of a complex exponential, in terms of the polynomial.
_FEW = 24  # Fewer atoms than this are never worth a grid.
_ROOM = 2**21  # The most entries in any one array.


class _Grid(NamedTuple):
    values: NDArray  # [column, b], at the points (first + b)·step
    first: int
    step: float
    tau: float
    atoms: int  # It holds so many of the smallest atoms.

    def sums(self, values: NDArray, x: NDArray, horizon: float) -> NDArray:
        """[column, node]: the deconvolved polynomial with the coefficients `values`."""
        size = int(min(values.shape[1], max(1, horizon / self.step - self.first + 2 * _HALF)))
        width = 2 ** math.ceil(math.log2(min(size, 2 * math.sqrt(size * len(values)))))
        height = -(-size // width)
        square = np.zeros((len(values), height * width))
        square[:, :size] = values[:, :size]
        square = square.reshape(-1, height, width)
        out = np.empty((len(values), len(x)), complex)
        for part in _slices(len(x), max(64, 2**16 // max(width, height * len(values)))):
            z = x[part] * self.step
            terms = real_product(square, decays(z, 0, width))
            terms *= decays(z * width, 0, height)
            out[:, part] = terms.sum(axis=1) * np.exp(-z * (self.first + self.tau * z))
        return out


def _slices(size: int, most: int) -> Iterator[slice]:
    return (slice(start, start + most) for start in range(0, size, most))


def _spread(y: NDArray, weights: NDArray, step: float) -> _Grid:
    from scipy.sparse import csc_array

    nearest = np.rint(y / step)
    first = int(nearest[0]) - _HALF
    values = np.zeros((int(nearest[-1]) + _HALF + 1 - first, len(weights)))
    offsets = np.arange(-_HALF, _HALF + 1)
    for part in _slices(len(y), 512):
        kernel = (y[part] / step - nearest[part])[:, None] - offsets
        kernel *= kernel / (-4 * _TAU)
        rows = (nearest[part] - first).astype(int)[:, None] + offsets
        low, high = rows[0, 0], rows[-1, -1] + 1
        layout = np.exp(kernel).ravel(), rows.ravel() - low, np.arange(0, rows.size + 1, len(offsets))
        values[low:high] += csc_array(layout, shape=(high - low, len(rows))) @ weights[:, part].T
    return _Grid(values.T / math.sqrt(4 * math.pi * _TAU), first, step, _TAU, len(y))


def direct_sums(y: NDArray, weights: NDArray, x: NDArray, *, survival: bool = False) -> NDArray:
    """[column, node]: the sums term by term. With `survival`, of (1 - e^{-xy})/(xy) in place of e^{-xy}."""
    out = np.empty((len(weights), len(x)), complex)
    for part in _slices(len(x), max(1, 2**16 // max(1, len(y)))):
        z = y[:, None] * x[part]
        out[:, part] = real_product(weights, mean_decay(z) if survival else np.exp(-z))
    return out


def folded(x: NDArray, period: float) -> tuple[NDArray, NDArray]:
    """The nodes less those that differ from a lower one by whole periods i·`period`, and the place of each among them.

    Sums over a lattice repeat with that period.
    """
    turns = np.rint(x.imag / period)
    if not turns.any():
        return x, np.arange(len(x))
    rest = x.imag - period * turns
    order = np.lexsort((rest, x.real))
    rounding = 4 * np.spacing(np.abs(x.imag[order]))
    same = (np.diff(rest[order]) <= rounding[1:] + rounding[:-1]) & (np.diff(x.real[order]) == 0)
    back = np.empty(len(x), int)
    back[order] = np.append(0, np.cumsum(~same))
    lowest_first = np.abs(turns).argsort(kind="stable")
    return x[lowest_first[np.unique(back[lowest_first], return_index=True)[1]]], back


class Atoms:
    """Ascending points `y` with `weights` [column, atom]. They may be multiples of a `lattice` step."""

    def __init__(self, y: NDArray, weights: NDArray, lattice: float | None) -> None:
        self._y, self._weights, self._lattice = y, weights, lattice
        self._grids: dict[tuple[float, int], _Grid] = {}

    def _grid(self, step: float, horizon: float) -> _Grid | None:
        """A grid for those atoms up to `horizon`, or a little beyond, that are worth one."""
        y, columns = self._y, len(self._weights)
        exact = self._lattice is not None and self._lattice >= step / 2
        step = self._lattice if self._lattice is not None and exact else step
        key = step, int(y.searchsorted(4.0 ** math.ceil(math.log(min(horizon, y[-1]), 4)), "right"))
        if key in self._grids:
            return self._grids[key]
        if key[1] < _FEW:
            return None
        entries = ((y[: key[1]] - y[0]) / step + 2 * _HALF) * columns
        saved = np.arange(key[1]) * (_EXPONENTIAL + columns) - entries
        atoms = int(np.where(entries < _ROOM, saved, -np.inf).argmax()) + 1
        if atoms < _FEW:
            return None
        if exact:
            places = np.rint(y[:atoms] / step).astype(int)
            values = np.array([np.bincount(places - places[0], row[:atoms]) for row in self._weights])
            grid = _Grid(values, int(places[0]), step, 0.0, atoms)
        else:
            grid = _spread(y[:atoms], self._weights[:, :atoms], step)
        if sum(kept.values.size for kept in list(self._grids.values())) < 2 * _ROOM:
            self._grids[key] = grid
        return grid

    def sums(self, x: NDArray, columns: slice) -> NDArray:
        """[column, node]: the sums, for Re x >= 0."""
        y, weights = self._y, self._weights[columns]
        out = np.zeros((len(weights), len(x)), complex)
        # Slow nodes share one grid, fine enough that using it costs about as much as making another would.
        points = min(max(200 * len(y) / (len(x) + 1), 128), 2048)
        size = np.maximum(np.maximum(np.abs(x), 4 * x.real), points / max(y[-1] - y[0], y[-1] / 100))
        for level, chosen in groups(np.frexp(size / 1.05)[1], len(x) + 1):
            part = x[chosen]
            horizon = DECAYED / max(float(part.real.min()), 1e-300)
            needed, done = int(y.searchsorted(horizon)), 0
            if needed and len(part) >= 4 and (grid := self._grid(2.0**-level, horizon)):
                out[:, chosen], done = grid.sums(grid.values[columns], part, horizon), grid.atoms
            if done < needed:
                out[:, chosen] += direct_sums(y[done:needed], weights[:, done:needed], part)
        return out


class SurvivalSums:
    """Σ_i w_i (1 - e^{-x y_i})/x for |x| <= 1/mean, where 1 - d(x) would cancel.

    Summation by parts turns the grid of the atoms, less that of an atom at 0, into its tail sums.
    """

    def __init__(self, y: NDArray, weights: NDArray) -> None:
        self._y, self._lengths = y, (weights * y)[None]
        self._grid = None
        if len(y) >= _FEW:
            step = 2.0 ** math.floor(math.log2(weights @ y / weights.sum() / 4))
            grid = _spread(np.r_[0, y], np.r_[-weights.sum(), weights][None], step)
            self._grid = grid._replace(values=grid.values[:, :0:-1].cumsum(axis=1)[:, ::-1] * step)

    def __call__(self, x: NDArray) -> NDArray:
        if self._grid is None:
            return direct_sums(self._y, self._lengths, x, survival=True)[0]
        return self._grid.sums(self._grid.values, x, math.inf)[0] * mean_decay(x * self._grid.step)
