"""The exponential law, d(x) = rate/(rate + x). Its formulas take mpmath numbers too."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transient.laws.base import Law
from transient.numerics import arguments
from transient.numerics.counts import gamma_reach
from transient.numerics.series import powers


@dataclass(frozen=True)
class Exponential(Law):
    """The memoryless law.

    Parameters
    ----------
    rate : float
        The reciprocal of the mean, above 0.

    Examples
    --------
    >>> Exponential(rate=4).mean
    0.25
    """

    rate: float

    _extends_left = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", arguments.number("rate", self.rate, positive=True))

    @property
    def _phase_type(self) -> tuple[NDArray, NDArray]:
        return np.ones(1), np.array([[-self.rate]])

    def _moment(self, k: int) -> float:
        return math.factorial(k) / self.rate**k

    def _transform(self, x: NDArray) -> NDArray:
        return np.divide(self.rate, x + self.rate)

    def _survival_transform(self, x: NDArray) -> NDArray:
        return 1 / (x + self.rate)

    def _survival_and_slope(self, x: NDArray) -> tuple[NDArray, NDArray]:
        stay = 1 / (x + self.rate)
        return stay, stay * -self.rate * stay

    def _derivative(self, x: NDArray, order: int) -> NDArray:
        return (-1 / (x + self.rate)) ** (order + 1) * (-order * self.rate)

    def _counts(self, s: NDArray, rate: float, count: int) -> NDArray:
        stay = 1 / (s + (rate + self.rate))
        out = powers(stay * rate, count)
        out *= stay * self.rate
        return out

    def _reach(self, rate: float) -> float:
        return gamma_reach(1, float(rate / self.rate))

    def _bandwidth(self, t: NDArray) -> NDArray:
        return np.zeros(np.shape(t))

    def _sample(self, rng: "np.random.Generator", size: Any) -> NDArray:
        return rng.exponential(1 / self.rate, size)

    def _survival(self, y: NDArray) -> NDArray:
        return np.exp(-self.rate * np.maximum(y, 0))
