"""Several distributions of a count side by side, on the levels where any of them has probability to speak of."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transient.numerics.counts import poisson as poisson_chances
from transient.numerics.series import product

_NOISE = 4e-16  # of a product by FFT, relative to the largest term


def reach(variance: float) -> float:
    """How far a sum of small independent terms gets from its mean, but for a chance of 1e-17."""
    return 9 * math.sqrt(variance) + 20 * min(variance**0.1, 1) + 2 * (variance > 0)


class Counts(NamedTuple):
    """p[level, column], on the levels from `first` on."""

    first: int
    p: NDArray

    @property
    def end(self) -> int:
        """The level after the last."""
        return self.first + len(self.p)

    @property
    def levels(self) -> NDArray:
        return np.arange(self.first, self.end)

    def columns(self, chosen: NDArray | slice) -> "Counts":
        return Counts(self.first, self.p[:, chosen])

    def on(self, low: int, high: int) -> NDArray:
        """p on the levels from `low` to below `high`."""
        out, begin = np.zeros((high - low, self.p.shape[1])), min(max(low, self.first), high)
        part = self.p[max(begin - self.first, 0) : max(high - self.first, 0)]
        out[begin - low : begin - low + len(part)] = part
        return out

    def trimmed(self, least: float = _NOISE) -> "Counts":
        """Without the levels at either end whose probabilities are below `least` times the largest."""
        sizes = self.p.max(axis=1, initial=0)
        kept = np.flatnonzero(sizes > least * sizes.max())
        return Counts(self.first + int(kept[0]), self.p[kept[0] : kept[-1] + 1]) if len(kept) else self

    def plus(self, other: "Counts") -> "Counts":
        """The sum of two independent counts. One column stands for as many as the other has."""
        (a, b), columns = (self.p, other.p), max(self.p.shape[1], other.p.shape[1])
        a, b = (np.broadcast_to(p, (len(p), columns)) for p in (a, b))
        return Counts(self.first + other.first, product(a, b, len(a) + len(b) - 1))

    def less(self, count: int) -> "Counts":
        """The count less so many, or else 0."""
        if (cut := count - self.first) <= 0:
            return Counts(-cut, self.p)
        return Counts(0, np.vstack([self.p[: cut + 1].sum(axis=0), self.p[cut + 1 :]]))

    @property
    def moments(self) -> tuple[NDArray, NDArray]:
        """The means and the variances."""
        n, mass = np.arange(len(self.p)), self.p.sum(axis=0)
        mean = n @ self.p / mass
        return self.first + mean, np.einsum("nc,nc->c", self.p, (n[:, None] - mean) ** 2).clip(0) / mass


Part = tuple[NDArray, Counts, NDArray]  # some columns, their distributions, and their errors


def gathered(parts: Iterable[tuple[NDArray | slice, Counts]], columns: int) -> Counts:
    """The sum of some counts, each in its own columns."""
    parts = list(parts)
    low, high = min(part.first for _, part in parts), max(part.end for _, part in parts)
    p = np.zeros((high - low, columns))
    for chosen, part in parts:
        p[part.first - low : part.end - low, chosen] += part.p
    return Counts(low, p)


def _range(means: NDArray) -> tuple[int, int]:
    least, most = float(means.min()), float(means.max())
    return int(max(least - 9 * math.sqrt(least), 0)), int(most + reach(most)) + 1


def poisson(means: NDArray) -> Counts:
    """Poisson counts. Equal means make one column."""
    low, high = _range(means := means[:1] if means.min() == means.max() else means)
    return Counts(low, poisson_chances(low, high, means))


def binomial(n: int, chances: NDArray) -> Counts:
    """Binomial counts: a Poisson count, given the sum of it and another."""
    (low, high), (fewest, most) = _range(n * chances), _range(n * (1 - chances))
    low, high = max(low, n + 1 - most), min(high, n + 1 - fewest)
    p = (
        poisson_chances(low, high, n * chances)
        * poisson_chances(n + 1 - high, n + 1 - low, n * (1 - chances))[::-1]
    )
    return Counts(low, p / p.sum(axis=0))


def thinned(start: Counts, chances: NDArray) -> Counts:
    """Those of one count that are left, if each is with these chances.

    Its pgf at 1 - q + qz is built from those of its halves, the upper of which gains a binomial count.
    """
    size, columns = 1 << (len(start.p) - 1).bit_length(), len(chances)
    # [level, block, column]
    blocks = np.repeat(start.on(start.first, start.first + size), columns, axis=1)[None]
    while blocks.shape[1] > 1:
        half = len(blocks)
        gain = np.tile(binomial(half, chances).on(0, half + 1), blocks.shape[1] // 2)
        joined = product(blocks[:, 1::2].reshape(half, -1), gain, 2 * half).reshape(2 * half, -1, columns)
        joined[:half] += blocks[:, ::2]
        blocks = joined
    return Counts(0, blocks[: len(start.p), 0]).trimmed().plus(binomial(start.first, chances))
