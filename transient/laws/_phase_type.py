"""Phase-type laws: the time until a Markov chain with initial law α and generator T leaves its phases.

With exit rates t = -T·1 and the resolvent R(x) = (xI - T)^{-1},

    d(x) = α R(x) t,      (1 - d(x))/x = α R(x) 1,      a_k(s) = α (λR)^k R t  with R = R(s + λ).

These are rational, so they hold in the whole plane. They are written with the four operations alone, and so
also serve object arrays of mpmath numbers, on a copy of the law made by `transient._numbers.exactly`.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inversion._fourier import powers
from transient import _arguments
from transient._ringing import law_ringing
from transient.laws._base import Law
from transient.laws._special import gamma_counts, gamma_reach, log1p

# Up to here plain powers are accurate, and neither they nor the binomial coefficients leave the float range.
_FEW_STAGES = 16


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
        object.__setattr__(self, "rate", _arguments.number("rate", self.rate, positive=True))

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
        object.__setattr__(self, "stages", _arguments.whole("stages", self.stages, least=1, most=10_000))
        object.__setattr__(self, "mean", _arguments.number("mean", self.mean, positive=True))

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
        return law_ringing(t, self.stages, float(self._rate)) if self.stages > 1 else np.zeros(np.shape(t))

    def _sample(self, rng: "np.random.Generator", size: Any) -> NDArray:
        return rng.gamma(self.stages, 1 / self._rate, size)

    def _survival(self, y: NDArray) -> NDArray:
        from scipy.special import gammaincc

        return gammaincc(self.stages, self._rate * np.maximum(y, 0))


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
        chances = stored_probabilities("probabilities", self.probabilities)
        rates = _arguments.non_negative("rates", self.rates)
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


def stored_probabilities(name: str, values: object) -> tuple[float, ...]:
    """Check a sequence of probabilities, and keep them as typed: they are rescaled on use."""
    if _arguments.probabilities(name, values).ndim != 1:
        raise ValueError(f"{name} must be a 1-D sequence of probabilities, such as [0.3, 0.7]")
    return tuple(_arguments.real_array(name, values).tolist())
