"""How high the transform of a few atoms rises again at high frequencies, and how long that shows in a curve.

The k-th sum of durations has the transform d^k, so an oscillation at ω shrinks by |d(iω)| with each duration. A few
atoms bring |d(iω)| close to one again and again. One FFT gives it at every frequency of a lattice.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from transient.laws.base import Law

_FINEST = 2e4  # points of the FFT's grid to one mean; a finer lattice is treated as none
_MOST_POINTS = 2**21
_BAND = 1.15  # the ratio of the ends of a band of frequencies


class Revivals:
    """The largest |d(iω)| in each band from `lows` to `highs`. Off a lattice, the last band stands for all beyond."""

    def __init__(self, law: Law) -> None:
        y, chances, _ = law._distinct
        # a duration of 0 only repeats a renewal
        self._y, self._chances = y, chances = (
            y,
            chances / chances.sum(),
        )
        self.mean = float(chances @ y)
        exact = (law._lattice or 0) * _FINEST >= self.mean
        step = law._lattice if law._lattice and exact else self.mean / _FINEST
        spread = max(math.sqrt(chances @ (y - self.mean) ** 2), self.mean / 4)
        size = min(2 ** math.ceil(math.log2(max(16 * spread / step, 1024 * exact))), _MOST_POINTS)
        cells, share = np.divmod(np.rint(y / step) if exact else y / step, 1)
        grid = sum(
            np.bincount((cells % size + k).astype(int) % size, chances * w, size)
            for k, w in enumerate((1 - share, share))
        )
        power = np.abs(np.fft.rfft(grid)) ** 2
        if not exact:  # undo the sharing between two points, and keep the part that it has hardly aliased
            power = power[: size // 8] / np.sinc(np.arange(size // 8) / size) ** 4
        # The top of a parabola through three points finds a peak that lies between them.
        before, after = np.r_[power[1], power[:-1]], np.r_[power[1:], power[-2]]
        peak = (power >= before) & (power > after)
        power[peak] += (after - before)[peak] ** 2 / (8 * (2 * power - before - after)[peak])
        spacing = 2 * math.pi / (size * step)
        first = min(max(1 / (self.mean * spacing), 1), len(power) - 1)
        edges = np.unique((first * _BAND ** np.arange(math.log(len(power) / first, _BAND))).astype(int))
        self.lows, self.highs = edges * spacing, np.append(edges[1:], len(power)) * spacing
        self.heights = np.sqrt(np.maximum.reduceat(power, edges)).clip(1e-9, 1)
        if not exact:
            self.highs[-1], self.heights[-1] = math.inf, self.heights[-5:].max()

    def _growth(self, rates: NDArray) -> NDArray:
        """E[e^{αY}] for each rate α."""
        return np.exp(np.minimum(np.outer(rates, self._y), 600)) @ self._chances

    def bandwidth(self, t: NDArray, depth: float) -> NDArray:
        """A frequency above which every oscillation has shrunk by e^{-depth} at each time.

        It decays at least at any rate α for which |d(iω - α)| < 1, and that is at most |d(iω)| + E[e^{αY}] - 1.
        """
        lasting = self.heights > 2 - self._growth(depth / t)[:, None]
        return np.where(lasting, self.highs, 0).max(axis=1)

    def remaining(self, t: NDArray) -> NDArray:
        """[time, band]: about the share of an oscillation that is left, for which |d(iω)|·E[e^{αY}] = 1."""
        rates = np.r_[0, np.geomspace(1e-6, 30, 40) / self.mean]
        decays = np.interp(-np.log(self.heights), np.log(self._growth(rates)).clip(0), rates)
        return np.minimum(self.heights, np.exp(-np.outer(t, decays)))


@lru_cache(maxsize=4)
def revivals(law: Law) -> Revivals:
    return Revivals(law)
