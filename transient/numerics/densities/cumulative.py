"""The survival function of a piecewise polynomial density, and its inverse."""

from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from transient.numerics.densities.panels import Panels

_KNOTS = 2**17
_BLOCK = 2**13  # points at a time, which keeps their coefficients in the cache


class Cumulative:
    """The integral of the density that `panels` hold."""

    def __init__(self, panels: Panels) -> None:
        self._edges, self._masses = panels.edges, 2 * panels.coefficients[:, 0]
        self._beyond = -legendre.legint(panels.coefficients.T, lbnd=1)  # [coefficient, panel]
        self._beyond[0, :-1] += self._masses[:0:-1].cumsum()[::-1]

    def survival(self, y: NDArray) -> NDArray:
        """P(Y > y), as accurate as the fit."""
        edges = self._edges
        flat = np.clip(y, 0, edges[-1]).ravel()
        out = np.empty(len(flat))
        for start in range(0, len(flat), _BLOCK):
            part = flat[start : start + _BLOCK]
            panel = edges[1:-1].searchsorted(part, "right")
            u = 2 * (part - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1
            out[start : start + _BLOCK] = legendre.legval(u, self._beyond.take(panel, axis=1), tensor=False)
        out[flat == 0], out[flat == edges[-1]] = 1, 0
        return out.clip(0, 1).reshape(np.shape(y))

    @cached_property
    def _table(self) -> tuple[NDArray, NDArray]:
        """A chord's error goes as the panel's mass over the square of its knots, so these go as its root."""
        shares = np.sqrt(np.abs(self._masses))
        places = np.r_[0, (np.ceil(_KNOTS * shares / shares.sum()) + 8).cumsum()]
        y = np.interp(np.arange(places[-1] + 1), places, self._edges)
        return np.maximum.accumulate(1 - self.survival(y)), y

    def quantile(self, share: NDArray) -> NDArray:
        """The y at which P(Y <= y) is `share`, to about 1e-8 in the share. It is quick for one share, too."""
        return np.interp(share, *self._table)
