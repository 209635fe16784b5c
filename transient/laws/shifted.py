"""A law that starts at c > 0: a delay e^{-cx} times one that starts at 0."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transient.laws.continuous import Continuous
from transient.laws.deterministic import Deterministic
from transient.numerics.arithmetic import real_product
from transient.numerics.counts import (
    MOST_COUNTS,
    poisson_band,
)


@dataclass(frozen=True, repr=False)
class Shifted(Continuous):
    """A fixed `delay` followed by a duration with the law `rest`."""

    delay: Deterministic
    rest: Continuous

    @property
    def variance(self) -> float:
        """The variance of the duration."""
        return self.rest.variance

    def transform(self, s: Any) -> Any:
        """The Laplace-Stieltjes transform; see `Law.transform`."""
        return self.rest.transform(s) * self.delay.transform(s)

    @property
    def _median(self) -> float:
        return self.delay.value + self.rest._median

    @property
    def _kinks(self) -> NDArray:
        return self.delay.value + np.r_[0, self.rest._kinks]

    @property
    def _variation(self) -> float:
        return self.rest._variation

    def _moment(self, k: int) -> float:
        c = self.delay.value
        return c**k + sum(math.comb(k, j) * c ** (k - j) * self.rest._moment(j) for j in range(1, k + 1))

    def _transform(self, x: NDArray) -> NDArray:
        return self.delay._transform(x) * self.rest._transform(x)

    def _survival_transform(self, x: NDArray) -> NDArray:
        return self._survival_and_slope(x)[0]

    def _survival_and_slope(self, x: NDArray) -> tuple[NDArray, NDArray]:
        # x = 0 is set apart, as an infinite moment would turn into nan in a complex product.
        survival, slope = np.full(len(x), self.mean, complex), np.full(len(x), -self.mean, complex)
        moving = x != 0
        x = x[moving]
        lag = self.delay._transform(x)
        late, late_slope = self.rest._survival_and_slope(x)
        survival[moving] = self.delay._survival_transform(x) + lag * late
        slope[moving] = lag * (late_slope - self.delay.value * (1 - x * late))
        return survival, slope

    def _derivative(self, x: NDArray, order: int) -> NDArray:
        out = np.full(len(x), (-1) ** order * self._moment(order), complex)
        moving = x != 0
        x, c = x[moving], -self.delay.value
        total = c**order * self.rest._transform(x)
        for j in range(1, order + 1):
            total += math.comb(order, j) * c ** (order - j) * self.rest._derivative(x, j)
        out[moving] = total * self.delay._transform(x)
        return out

    def _counts(self, s: NDArray, rate: float, count: int) -> NDArray:
        # The events of the two parts add up, so their counts are convolved: a banded Toeplitz product.
        out = np.zeros((count, len(s)), complex)
        band, chances = poisson_band(np.array([rate * self.delay.value]), count)
        if not chances.size:
            return out
        late = self.rest._counts(s, rate, int(min(count - band.start, self.rest._reach(rate))))
        late *= self.delay._transform(s)
        width = min(len(late), max(len(chances), 16), 128)
        toeplitz = np.zeros((len(chances) + width - 1, width))
        for j in range(width):
            toeplitz[j : j + len(chances), j] = chances[:, 0]
        for start in range(0, len(late), width):
            block, rows = late[start : start + width], out[band.start + start :][: len(toeplitz)]
            rows += real_product(toeplitz[: len(rows), : len(block)], block)
        return out

    def _reach(self, rate: float) -> float:
        reach = self.delay._reach(rate) + self.rest._reach(rate)
        return reach if reach <= MOST_COUNTS else math.inf

    def _sample(self, rng: "np.random.Generator", size: Any) -> NDArray:
        return self.delay.value + self.rest._sample(rng, size)

    def _survival(self, y: NDArray) -> NDArray:
        return self.rest._survival(np.subtract(y, self.delay.value))
