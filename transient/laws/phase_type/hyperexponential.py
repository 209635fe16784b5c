"""Mixtures of exponential laws. Their formulas take mpmath numbers too."""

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
class HyperExponential(Law):
    """A mixture of exponential laws.

    Parameters
    ----------
    probabilities : sequence of float
        The chance of each branch. They sum to 1.
    rates : sequence of float
        The rate of each branch, above 0.

    Examples
    --------
    >>> HyperExponential(probabilities=[0.75, 0.25], rates=[3, 0.5]).mean
    0.75
    """

    probabilities: Any
    rates: Any

    _extends_left = True

    def __post_init__(self) -> None:
        chances = arguments.typed_probabilities("probabilities", self.probabilities)
        rates = arguments.non_negative("rates", self.rates)
        if rates.shape != (len(chances),):
            raise ValueError(
                f"rates must hold one rate for each of the {len(chances)} probabilities, "
                f"but has shape {rates.shape}"
            )
        if not rates.all():
            raise ValueError("rates must be above 0, but holds 0")
        object.__setattr__(self, "probabilities", chances)
        object.__setattr__(self, "rates", tuple(rates.tolist()))

    @property
    def _branches(self) -> tuple[NDArray, NDArray]:
        """The chances and rates of the branches that can be taken."""
        total = sum(self.probabilities)
        chances, rates = np.array(
            [(p / total, r) for p, r in zip(self.probabilities, self.rates, strict=True) if p]
        ).T
        return chances, rates

    @property
    def _phase_type(self) -> tuple[NDArray, NDArray]:
        chances, rates = self._branches
        return chances, np.diag(-rates)

    def _moment(self, k: int) -> float:
        pairs = zip(self.probabilities, self.rates, strict=True)
        return math.factorial(k) * sum(p / r**k for p, r in pairs) / sum(self.probabilities)

    def _transform(self, x: NDArray) -> NDArray:
        chances, rates = self._branches
        return (chances * rates) @ (1 / (x + rates[:, None]))

    def _survival_transform(self, x: NDArray) -> NDArray:
        chances, rates = self._branches
        return chances @ (1 / (x + rates[:, None]))

    def _survival_and_slope(self, x: NDArray) -> tuple[NDArray, NDArray]:
        chances, rates = self._branches
        stay = 1 / (x + rates[:, None])
        return chances @ stay, (-chances * rates) @ (stay * stay)

    def _derivative(self, x: NDArray, order: int) -> NDArray:
        chances, rates = self._branches
        return (-order * chances * rates) @ (-1 / (x + rates[:, None])) ** (order + 1)

    def _counts(self, s: NDArray, rate: float, count: int) -> NDArray:
        out = np.zeros((count, len(s)), np.result_type(s, complex))
        for chance, own in zip(*self._branches, strict=True):
            stay = 1 / (s + (rate + own))
            out += powers(stay * rate, count) * (stay * (chance * own))
        return out

    def _reach(self, rate: float) -> float:
        return gamma_reach(1, float(rate / self._branches[1].min()))

    def _bandwidth(self, t: NDArray) -> NDArray:
        return np.zeros(np.shape(t))

    def _sample(self, rng: "np.random.Generator", size: Any) -> NDArray:
        chances, rates = self._branches
        return rng.exponential(1 / rng.choice(rates, size, p=chances))

    def _survival(self, y: NDArray) -> NDArray:
        chances, rates = self._branches
        return np.exp(-np.multiply.outer(np.maximum(y, 0), rates)) @ chances
