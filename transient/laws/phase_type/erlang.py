"""Erlang's law, d(x) = (rate/(rate + x))^stages. Its formulas take mpmath numbers too."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transient.laws.base import Law
from transient.numerics import arguments
from transient.numerics.bandwidth import renewal_bandwidth
from transient.numerics.counts import gamma_counts, gamma_reach, log1p
from transient.numerics.series import powers

# Up to here plain powers are accurate, and neither they nor the binomial coefficients leave the float range.
_FEW_STAGES = 16


@dataclass(frozen=True)
class Erlang(Law):
    """The sum of several equal exponential stages.

    Parameters
    ----------
    stages : int
        The number of stages, from 1 to 10,000.
    mean : float
        The mean of the whole duration, not of one stage.

    Examples
    --------
    >>> Erlang(stages=4, mean=2).variance
    1.0
    """

    stages: int
    mean: float = field()

    _extends_left = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "stages", arguments.whole("stages", self.stages, least=1, most=10_000))
        object.__setattr__(self, "mean", arguments.number("mean", self.mean, positive=True))

    @property
    def variance(self) -> float:
        """The variance of the duration."""
        return self.mean**2 / self.stages

    @property
    def _rate(self) -> float:
        return self.stages / self.mean

    @property
    def _order(self) -> int:
        return self.stages  # without the generator, which may be huge

    @property
    def _fastest(self) -> float:
        return float(self._rate)

    @cached_property
    def _phase_type(self) -> tuple[NDArray, NDArray]:
        generator = np.zeros((self.stages, self.stages), np.asarray(self._rate).dtype)
        generator.flat[:: self.stages + 1] = -self._rate
        generator.flat[1 :: self.stages + 1] = self._rate
        generator.flags.writeable = False
        return np.eye(1, self.stages)[0], generator

    def _moment(self, k: int) -> float:
        return self.mean**k * math.prod(range(self.stages, self.stages + k)) / self.stages**k

    def _passage(self, x: NDArray, stages: int) -> NDArray:
        """The transform of so many stages."""
        if self.stages <= _FEW_STAGES or x.dtype == object:
            return np.divide(self._rate, x + self._rate) ** stages
        return np.exp(-stages * log1p(x / self._rate))

    def _transform(self, x: NDArray) -> NDArray:
        return self._passage(x, self.stages)

    def _survival_transform(self, x: NDArray) -> NDArray:
        # S_n = (1 - u^n)/x for one stage's u, by S_2n = S_n (2 - x S_n) and S_n+1 = S_n + S_1 (1 - x S_n).
        total = stay = 1 / (x + self._rate)
        for bit in bin(self.stages)[3:]:
            total = total * (2 - x * total)
            if bit == "1":
                total = total + stay * (1 - x * total)
        return total

    def _derivative(self, x: NDArray, order: int) -> NDArray:
        return self._passage(x, self.stages + order) * ((-1) ** order * self._moment(order))

    def _counts(self, s: NDArray, rate: float, count: int) -> NDArray:
        if self.stages > _FEW_STAGES and s.dtype != object:
            return gamma_counts(self.stages, self._rate, s, rate, count)
        stay = 1 / (s + (rate + self._rate))
        ways = np.ones(count, object if s.dtype == object else float)
        for _ in range(self.stages - 1):
            ways = ways.cumsum()
        out = powers(stay * rate, count)
        out *= ways[:, None]
        out *= (stay * self._rate) ** self.stages
        return out

    def _reach(self, rate: float) -> float:
        return gamma_reach(self.stages, float(rate / self._rate))

    def _bandwidth(self, t: NDArray) -> NDArray:
        return (
            renewal_bandwidth(t, self.stages, float(self._rate)) if self.stages > 1 else np.zeros(np.shape(t))
        )

    def _sample(self, rng: "np.random.Generator", size: Any) -> NDArray:
        return rng.gamma(self.stages, 1 / self._rate, size)

    def _survival(self, y: NDArray) -> NDArray:
        from scipy.special import gammaincc

        return gammaincc(self.stages, self._rate * np.maximum(y, 0))
