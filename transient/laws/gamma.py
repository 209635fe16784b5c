"""The gamma law of any shape a, with the closed form d(x) = (1 + θx)^-a."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transient.laws.continuous import Continuous
from transient.numerics.bandwidth import renewal_bandwidth
from transient.numerics.counts import (
    gamma_counts,
    gamma_reach,
    log1p,
)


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
        return renewal_bandwidth(t, self.shape, 1 / self.scale) if self.shape > 2 else np.zeros(np.shape(t))

    def _sample(self, rng: "np.random.Generator", size: Any) -> NDArray:
        return rng.gamma(self.shape, self.scale, size)

    def _survival(self, y: NDArray) -> NDArray:
        from scipy.special import gammaincc

        return gammaincc(self.shape, np.maximum(y, 0) / self.scale)
