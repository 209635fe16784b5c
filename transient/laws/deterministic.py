"""A fixed duration D, whose transform is the pure delay d(x) = e^{-xD}."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transient.laws.base import Law
from transient.numerics import arguments
from transient.numerics.counts import mean_decay, poisson, poisson_reach


@dataclass(frozen=True)
class Deterministic(Law):
    """A duration that is always the same.

    Parameters
    ----------
    value : float
        The duration, above 0.

    Examples
    --------
    >>> law = Deterministic(2)
    >>> law.mean, law.variance
    (2.0, 0.0)
    """

    value: float

    _defined_left = True
    _has_atoms = True
    _smooth = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", arguments.number("value", self.value, positive=True))

    @property
    def _lattice(self) -> float:
        return self.value

    @property
    def _distinct(self) -> tuple[NDArray, NDArray, float]:
        return np.array([self.value]), np.ones(1), 0.0

    def _moment(self, k: int) -> float:
        return self.value**k

    def _transform(self, x: NDArray) -> NDArray:
        return np.exp(x * -self.value)

    def _survival_transform(self, x: NDArray) -> NDArray:
        return mean_decay(x * self.value) * self.value

    def _derivative(self, x: NDArray, order: int) -> NDArray:
        return self._transform(x) * (-self.value) ** order

    def _counts(self, s: NDArray, rate: float, count: int) -> NDArray:
        return poisson(0, count, rate * self.value) * self._transform(s)

    def _reach(self, rate: float) -> float:
        return poisson_reach(rate * self.value)

    def _bandwidth(self, t: NDArray) -> NDArray:
        return np.zeros(np.shape(t))  # It rings at the lattice's own harmonics only.

    def _sample(self, rng: "np.random.Generator", size: Any) -> NDArray:
        return np.full(size, self.value)

    def _survival(self, y: NDArray) -> NDArray:
        return np.less(y, self.value).astype(float)
