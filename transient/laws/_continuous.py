"""The laws that stand in for those of scipy.stats.

A gamma law has the closed form d(x) = (1 + θx)^-a. A law that starts at c > 0 is a delay e^{-cx} times one
that starts at 0. Every other density is held as a piecewise polynomial, whose transform is known exactly;
for uniform, triangular, trapezoidal and histogram laws that is no approximation.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transient._numbers import real_product
from transient._ringing import law_ringing
from transient.laws._base import Law
from transient.laws._deterministic import Deterministic
from transient.laws._fit import Fit
from transient.laws._periodicity import WEAK, Ringing, lattice
from transient.laws._special import (
    MOST_COUNTS,
    gamma_counts,
    gamma_reach,
    log1p,
    poisson_band,
    poisson_reach,
)


@dataclass(frozen=True, repr=False)
class Continuous(Law):
    """A law with a density, shown as the scipy.stats call that made it."""

    label: str = field(compare=False)

    def __repr__(self) -> str:
        return self.label

    @property
    @abstractmethod
    def _median(self) -> float:
        """The median, within a factor of 2 or so."""

    @property
    def _kinks(self) -> NDArray:
        """The points above 0 at which the density is not analytic."""
        return np.empty(0)

    @property
    def _variation(self) -> float:
        """A bound on |ω d(iω)|."""
        return math.inf

    @property
    def _smooth(self) -> bool:
        return not self._kinks.size

    @cached_property
    def _lattice(self) -> float | None:
        return lattice(self._kinks, min(self.mean, 10 * self._median))

    @cached_property
    def _ringing(self) -> Ringing:
        def scan(step: float) -> NDArray:
            count = int(min(self._variation / WEAK / step, 4096)) + 3
            return self._transform(step * (1e-3 + 1j * np.arange(count)))

        return Ringing(self, self._median, scan, WEAK, math.inf)

    def _bandwidth(self, t: NDArray) -> NDArray:
        return self._ringing.bandwidth(t)


@dataclass(frozen=True, repr=False)
class Gamma(Continuous):
    """The gamma law of any shape. Left of the axis its transform is cut along x <= -1/scale."""

    shape: float
    scale: float

    _extends_left = True

    @property
    def variance(self) -> float:
        """The variance of the duration."""
        return self.shape * self.scale**2

    def transform(self, s: Any) -> Any:
        """The Laplace-Stieltjes transform; see `Law.transform`."""
        nodes = np.asarray(s)
        if nodes.dtype.kind in "ifc" and ((nodes.imag == 0) & (nodes.real <= -1 / self.scale)).any():
            raise ValueError(f"{self!r} has no transform at real s <= {-1 / self.scale:g}; keep s above that")
        return super().transform(s)

    @property
    def _median(self) -> float:
        return self.mean

    def _moment(self, k: int) -> float:
        return math.prod((self.shape + j) * self.scale for j in range(k))

    def _transform(self, x: NDArray) -> NDArray:
        return np.exp(-self.shape * log1p(x * self.scale))

    def _survival_transform(self, x: NDArray) -> NDArray:
        return self._survival_and_slope(x)[0]

    def _survival_and_slope(self, x: NDArray) -> tuple[NDArray, NDArray]:
        z = x * self.scale
        z[np.abs(z) < 1e-100] = 1e-100
        change = np.expm1(-self.shape * log1p(z))
        return change / z * -self.scale, (1 + change) / (1 + z) * -self.mean

    def _derivative(self, x: NDArray, order: int) -> NDArray:
        return np.exp(-(self.shape + order) * log1p(x * self.scale)) * ((-1) ** order * self._moment(order))

    def _counts(self, s: NDArray, rate: float, count: int) -> NDArray:
        return gamma_counts(self.shape, 1 / self.scale, s, rate, count)

    def _reach(self, rate: float) -> float:
        return gamma_reach(self.shape, rate * self.scale)

    def _bandwidth(self, t: NDArray) -> NDArray:
        return law_ringing(t, self.shape, 1 / self.scale) if self.shape > 2 else np.zeros(np.shape(t))

    def _sample(self, rng: "np.random.Generator", size: Any) -> NDArray:
        return rng.gamma(self.shape, self.scale, size)

    def _survival(self, y: NDArray) -> NDArray:
        from scipy.special import gammaincc

        return gammaincc(self.shape, np.maximum(y, 0) / self.scale)


@dataclass(frozen=True, repr=False)
class Fitted(Continuous):
    """The law of scale·(X - the lower end of its support), where `fit` describes the scipy law of X."""

    source: Any = field(compare=False)
    fit: Fit = field(compare=False)
    exact: bool = field(compare=False)
    fingerprint: bytes
    scale: float

    @property
    def variance(self) -> float:
        """The variance of the duration."""
        return self.fit.variance * self._unit**2

    @property
    def _unit(self) -> float:
        return self.fit.unit * self.scale

    @property
    def _median(self) -> float:
        return self._unit

    @property
    def _defined_left(self) -> bool:
        return self.exact

    @property
    def _kinks(self) -> NDArray:
        return np.array(self.fit.kinks) * self._unit

    @property
    def _variation(self) -> float:
        return self.fit.panels.variation / self._unit

    def _moment(self, k: int) -> float:
        return self.fit.moments[k - 1] * self._unit**k

    def _integrals(self, x: NDArray, orders: list[int]) -> NDArray:
        out = self.fit.panels.integrals(x * self._unit, orders)
        at_zero = x == 0  # Only there does the part of a heavy tail beyond the last panel matter.
        for row, order in zip(out, orders, strict=True):
            sign = -1 if order == 1 else 1
            row *= sign * self._unit ** abs(order)
            row[at_zero] = sign * self._moment(abs(order)) if order else 1
        return out

    def _transform(self, x: NDArray) -> NDArray:
        return self._integrals(x, [0])[0]

    def _survival_transform(self, x: NDArray) -> NDArray:
        return self._integrals(x, [-1])[0]

    def _survival_and_slope(self, x: NDArray) -> tuple[NDArray, NDArray]:
        survival, slope = self._integrals(x, [-1, 1])
        return survival, slope

    def _derivative(self, x: NDArray, order: int) -> NDArray:
        return self._integrals(x, [order])[0]

    def _counts(self, s: NDArray, rate: float, count: int) -> NDArray:
        return self.fit.panels.counts(s * self._unit, rate * self._unit, count)

    def _reach(self, rate: float) -> float:
        panels = self.fit.panels
        left = 2 * np.abs(panels.coefficients[::-1, 0]).cumsum()[::-1]
        return poisson_reach(rate * self._unit * float(panels.edges[np.count_nonzero(left > 5e-18)]))

    def _sample(self, rng: "np.random.Generator", size: Any) -> NDArray:
        return (self.source.rvs(size=size, random_state=rng) - self.source.support()[0]) * self.scale

    def _survival(self, y: NDArray) -> NDArray:
        with np.errstate(all="ignore"):
            return self.source.sf(np.divide(y, self.scale) + self.source.support()[0])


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
        width = min(len(late), 128)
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
